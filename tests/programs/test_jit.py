"""Compiled code outlives neither its context nor a fork's locks."""

import gc
import os
import subprocess
import sys

import pytest
import sympy

import levygpu
from levygpu._loops import launchers

FORKED_WHILE_HELD = """
import os, signal, threading, time
import sympy, levygpu
from levygpu._programs import jit
from levygpu._programs.program import Program
from levygpu._analysis.structure import brackets
x, y = sympy.symbols("x y")
levygpu.Model(x, -x, 1).estimate(x, 0, 1, error=0.1)
model = levygpu.Model([x, y], [0, 0], [[1, 0], [0, x]])
inside = threading.Event()
def slowly(*_):
    inside.set()
    time.sleep(1)
    return ""
def in_llvm():
    with jit._llvm().ffi.lib._lock:
        slowly()
def in_a_cached_property():
    hash(Program((type("Slow", (), {{"__repr__": slowly}})(),), ()))
def in_a_bracket():
    with brackets.brackets_of(model._equation)._lock:
        slowly()
threading.Thread(target={holder}).start()
inside.wait()
if not (child := os.fork()):
    signal.alarm(20)
    model.estimate(y**2, 0, 1, error=0.1, scheme="milstein")
    os._exit(0)
print(os.waitpid(child, 0)[1])
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("holder", ["in_llvm", "in_a_cached_property", "in_a_bracket"])
def test_a_child_that_is_forked_during_a_compile_can_compile(holder):
    program = FORKED_WHILE_HELD.format(holder=holder)
    assert subprocess.check_output([sys.executable, "-c", program]) == b"0\n"


@pytest.mark.slow
def test_an_engine_closes_before_its_context_even_in_a_cycle(monkeypatch):
    binding = pytest.importorskip("llvmlite.binding")
    launchers._machine_code.cache_clear()
    gc.collect()
    closed, real_compile = [], launchers.jit.compile_programs
    for kind in (binding.ExecutionEngine, binding.ContextRef):
        real = kind._dispose
        monkeypatch.setattr(kind, "_dispose", lambda self, f=real: closed.append(self) or f(self))

    def in_a_cycle(*arguments):
        compiled = real_compile(*arguments)
        compiled.functions.append(compiled)
        return compiled

    monkeypatch.setattr(launchers.jit, "compile_programs", in_a_cycle)
    x = sympy.Symbol("x")
    levygpu.Model(x, -x, 1).solve(0, [0, 1])
    launchers._machine_code.cache_clear()
    gc.collect()
    assert [*map(type, closed)] == [binding.ExecutionEngine, binding.ContextRef]
