"""A PTX module as a shared library."""

import ctypes
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ..building import build
from . import instructions, ptx
from .instructions import bits, identifier
from .weights import weight

HERE = Path(__file__).parent
_HEADER = (HERE / "runtime.h").read_text().replace("#pragma once\n", "")
_FLAGS = ("-shared", "-fPIC", "-fwrapv", "-fno-strict-aliasing", "-ffp-contract=off")
_DYNAMIC_SHARED_BYTES = 48 * 1024  # they come first, and static variables after them


@cache
def runtime():
    """It holds the allocations and runs the threads. Modules find it by their undefined symbols."""
    source = (HERE / "runtime.cpp").read_text().replace('#include "runtime.h"', _HEADER)
    source = source.replace('#include "counting.h"', (HERE / "counting.h").read_text())
    library = ctypes.CDLL(
        build(source, (*_FLAGS, "-O2", "-U_FORTIFY_SOURCE", "-fcf-protection=none")),
        ctypes.RTLD_GLOBAL,
    )
    library.launch.restype = ctypes.c_char_p
    library.allocate.restype = ctypes.c_void_p
    library.take_peak_bytes.restype = library.bytes_allocated.restype = ctypes.c_size_t
    return library


@dataclass
class Kernel:
    name: str
    parameters: list[ptx.Variable]
    most_threads: int
    waits: bool  # whether its threads ever wait for each other
    entry: int


def _stretches(body):
    """A function's statements, cut after each label and each branch."""
    stretch = []
    for statement in body:
        stretch.append(statement)
        is_label = isinstance(statement, str) and statement.endswith(":")
        if is_label or getattr(statement, "name", None) == "bra":
            yield stretch
            stretch = []
    yield stretch


def _counted(stretch):
    weights = [weight(each) for each in stretch if isinstance(each, ptx.Instruction)]
    sums = ", ".join(str(round(sum(column))) for column in zip(*weights, strict=True))
    return f"if (is_counting) count_stretch({sums});" if weights else ""


class _Writer:
    def __init__(self):
        self.shared_bytes, self.globals = _DYNAMIC_SHARED_BYTES, []

    def variable(self, variable):
        """Its storage, and its name as a number: the address."""
        name = identifier(variable.name)
        if variable.space == "shared":
            offset = self.shared_bytes if variable.count else 0
            self.shared_bytes += -(-variable.size // 16) * 16
            return f"const u64 {name} = {offset};"
        values = ", ".join(bits(re.sub(r"generic\((.*)\)", r"\1", x)) for x in variable.values)
        storage = f"u{variable.type[1:]} {name}_data[{variable.count}]"
        if variable.space in ("global", "const"):
            self.globals.append(f"{name}_data")
            storage = f"static {storage} = {{{values}}}"
        return f"alignas(16) {storage}; const u64 {name} = u64({name}_data);"

    def statement(self, statement):
        if isinstance(statement, ptx.Instruction):
            return instructions.translate(statement)
        if isinstance(statement, ptx.Registers):
            kind = "pred" if statement.type == "pred" else f"u{statement.type[1:]}"
            return f"{kind} {', '.join(map(identifier, statement.names))};"
        if isinstance(statement, ptx.Variable):
            return self.variable(statement)
        return statement if statement in "{}" else f"{identifier(statement[:-1])}:;"

    def function(self, function):
        name = identifier(function.name)
        parameters = ", ".join(f"u64 {identifier(p.name)}" for p in function.parameters)
        head = f"static void {name}({parameters})"
        if function.body is None:
            return f"{head};"
        lines = [f"{head} {{ bool carry = false;"]
        for stretch in _stretches(function.body):
            lines += [_counted(stretch), *map(self.statement, stretch)]
        lines.append("}")
        if function.is_kernel:
            passed = ", ".join(f"arguments[{k}]" for k in range(len(function.parameters)))
            lines.append(
                f'extern "C" void run_{name}(const u64* arguments) {{ {name}({passed}); }}'
            )
        return "\n".join(lines)

    def module(self, items):
        parts = [
            self.function(x) if isinstance(x, ptx.Function) else self.variable(x) for x in items
        ]
        notes = "".join(f"note_global({name}, sizeof {name});" for name in self.globals)
        return "\n".join([_HEADER, *parts, f'extern "C" void note_globals() {{ {notes} }}'])


def load(text):
    """The module's kernels, by name."""
    runtime()
    items = ptx.parse(text)
    functions = [item for item in items if isinstance(item, ptx.Function) and item.body is not None]
    statements = [statement for function in functions for statement in function.body]
    waits = any(
        getattr(statement, "name", None) in instructions.WAITING for statement in statements
    )
    has_fma = " fma " in Path("/proc/cpuinfo").read_text()
    flags = (*_FLAGS, "-Og", "-fno-math-errno", "-Wno-narrowing", *["-mfma"] * has_fma)
    library = ctypes.CDLL(build(_Writer().module(items), flags))
    library.note_globals()

    def entry(name):
        return ctypes.cast(library[f"run_{identifier(name)}"], ctypes.c_void_p).value

    return {
        f.name: Kernel(f.name, f.parameters, f.most_threads, waits, entry(f.name))
        for f in functions
        if f.is_kernel
    }
