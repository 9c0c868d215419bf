"""The module that takes CuPy's place. Names that it does not define go to NumPy, once checked."""

from contextlib import contextmanager
from types import ModuleType, SimpleNamespace

import numpy as np
import scipy.special

from .array import call, machine, ndarray, wrap
from .kernel import RawKernel
from .signatures import check_call, check_name

DEVICES = 2


def checked(path, function):
    def wrapper(*arguments, **keywords):
        check_call(path, arguments, keywords)
        return function(*arguments, **keywords)

    return wrapper


def forwarded(path, function):
    return checked(path, lambda *arguments, **keywords: wrap(call(function, arguments, keywords)))


def group(prefix, **members):
    return SimpleNamespace(
        **{
            name: checked(f"{prefix}.{name}", member) if callable(member) else member
            for name, member in members.items()
        }
    )


@contextmanager
def current(name, value):
    before = getattr(machine, name)
    setattr(machine, name, value)
    try:
        yield value
    finally:
        setattr(machine, name, before)


def empty(shape, dtype=float):
    return ndarray(np.full(shape, 77777, dtype))  # a value that shows if it is left unwritten


def asarray(a, dtype=None, blocking=False):
    if isinstance(a, ndarray):
        return a if dtype is None else a.astype(dtype, copy=False)
    machine.uploads += 1
    return ndarray(np.array(a, dtype))


def synchronize():
    check_name("cuda.Stream.synchronize")
    machine.syncs += 1


def generator(seed):
    draw = np.random.default_rng(seed).standard_normal

    def standard_normal(*arguments, **keywords):
        check_call("random.Generator.standard_normal", (None, *arguments), keywords)
        return wrap(call(draw, arguments, keywords))

    return SimpleNamespace(standard_normal=standard_normal)


class Module(ModuleType):
    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        check_name(name)
        member = getattr(np, name)
        return (
            member if isinstance(member, type) or not callable(member) else forwarded(name, member)
        )


def modules():
    cupy = Module("cupy")
    cupy.__version__ = "stand-in"
    cupy.ndarray, cupy.RawKernel = ndarray, RawKernel
    cupy.empty, cupy.asarray = checked("empty", empty), checked("asarray", asarray)
    cupy.asnumpy = checked("asnumpy", lambda a: a.get())
    cupy.cuda = group(
        "cuda",
        Device=lambda device: current("device", device),
        Stream=lambda non_blocking=False: current("stream", object()),
        get_current_stream=lambda: SimpleNamespace(synchronize=synchronize),
        nvrtc=group("cuda.nvrtc", getVersion=lambda: (13, 0)),
        runtime=group(
            "cuda.runtime",
            getDevice=lambda: machine.device,
            getDeviceCount=lambda: DEVICES,
            getDeviceProperties=lambda _: {"name": b"host stand-in", "major": 0, "minor": 0},
        ),
    )
    cupy.random = group("random", default_rng=generator)
    special = ModuleType("cupyx.scipy.special")
    special.ndtri = forwarded("cupyx.scipy.special.ndtri", scipy.special.ndtri)
    return {"cupy": cupy, "cupyx.scipy.special": special}
