"""A device array: NumPy inside, but as strict as CuPy about host data, and watched."""

from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np

from .signatures import check_call, check_name


@dataclass
class Machine:
    device: int = 0
    stream: object = None
    syncs: int = 0
    uploads: int = 0
    launches: list = field(default_factory=list)
    compiled: list = field(default_factory=list)


machine = Machine()


def unwrap(value):
    if isinstance(value, np.ndarray):
        raise TypeError("CuPy does not mix its arrays with NumPy's")
    if isinstance(value, list | tuple):
        return type(value)(map(unwrap, value))
    return value.memory if isinstance(value, ndarray) else value


def wrap(value, device=None):
    if isinstance(value, list | tuple):
        return type(value)(wrap(item, device) for item in value)
    return (
        ndarray(np.asarray(value), device) if isinstance(value, np.ndarray | np.generic) else value
    )


def call(function, arguments, keywords):
    with np.errstate(all="ignore"):  # a GPU raises no floating-point warnings
        return function(*unwrap(arguments), **{k: unwrap(v) for k, v in keywords.items()})


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, memory, device=None):
        if not memory.dtype.isnative:
            raise TypeError("a GPU reads one byte order")
        self.memory = memory
        self.device = SimpleNamespace(id=machine.device if device is None else device)

    def __array__(self, *arguments, **keywords):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __array_ufunc__(self, ufunc, method, *arguments, **keywords):
        return wrap(call(getattr(ufunc, method), arguments, keywords))

    @property
    def flags(self):
        return SimpleNamespace(c_contiguous=self.memory.flags.c_contiguous)

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        check_name(f"ndarray.{name}")
        member = getattr(self.memory, name)
        if not callable(member):
            return wrap(member, self.device.id)

        def method(*arguments, **keywords):
            check_call(f"ndarray.{name}", (self, *arguments), keywords)
            return wrap(call(member, arguments, keywords), self.device.id)

        return method

    def __getitem__(self, index):
        return wrap(self.memory[unwrap(index)], self.device.id)

    def __setitem__(self, index, value):
        self.memory[unwrap(index)] = unwrap(value)

    def __len__(self):
        return len(self.memory)

    def __repr__(self):
        return f"<device array {self.shape} {self.dtype}>"

    def get(self):
        machine.syncs += 1
        return self.memory.copy()

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())
