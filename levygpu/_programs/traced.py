"""An array that behaves as NumPy's and holds a program's values: using it writes the program."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .._base.types import Array, DType
from .functions import FUNCTIONS
from .graph import MOST_OPERATIONS, Graph, TooLargeError, Value

# Filled by traced_functions.py: what stands in for each of NumPy's functions.
ARRAY_FUNCTIONS: dict[Any, Callable[..., Any]] = {}

_ON_CONDITIONS = {
    **dict.fromkeys(("add", "maximum", "bitwise_or"), "logical_or"),
    **dict.fromkeys(("multiply", "minimum", "bitwise_and"), "logical_and"),
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}
_METHODS = (
    *("sum", "prod", "mean", "var", "std", "max", "min", "any", "all", "cumsum", "cumprod"),
    *("round", "dot", "trace", "diagonal", "swapaxes", "squeeze", "ravel", "repeat", "take"),
)
# Products with zeros cost time though they leave no line, so even they have a limit.
_MOST_ELEMENTS = 20 * MOST_OPERATIONS

_PLAIN_ARRAY = (
    "It puts a traced value into a plain array of numbers. Make the array with np.zeros_like(y), "
    "or np.zeros_like(y, shape=(len(y), n, d)) for another shape, or build it with np.stack. "
    "Leave out np.asarray(..., dtype=float)."
)
_PYTHON_NUMBER = (
    "It needs a Python number, and a traced value has none yet. Use NumPy's functions (np.sin for "
    "math.sin). To fill an array, make it with np.zeros_like(y, shape=...) and not np.zeros."
)
_BRANCH = (
    "It branches on a value that is not known until the run. Write np.where(condition, a, b) for "
    "`if`, np.maximum and np.minimum for max and min, and & and | for `and` and `or`. Join traced "
    "arrays with np.stack, not np.array."
)
_SELECTION = "It picks elements by a traced value. Write np.where(condition, a, b) instead."


class UntraceableError(TypeError):
    """An operation that tracing cannot record. The message says what to write instead."""


def check_size(elements: int) -> None:
    if elements > _MOST_ELEMENTS:
        raise TooLargeError


def check_work(graph: Graph, operations: int) -> None:
    """Refuse before the work is done. A trace is of two paths, and only one leaves lines."""
    if operations > 2 * graph.allowance:
        raise TooLargeError


def leaves_lines(values: Array) -> Array:
    """Return where an operation on these values would not simply vanish."""
    trivial = (value.number in (0, 1) for value in values.flat)
    return ~np.fromiter(trivial, bool, values.size).reshape(values.shape)


def _check_elementwise(graph: Graph, arrays: list[Array]) -> None:
    if (size := np.broadcast(*arrays).size) > graph.allowance:
        check_size(size)
        masks = np.broadcast_arrays(*map(leaves_lines, arrays))
        check_work(graph, int(np.count_nonzero(np.all(masks, axis=0))))


def _is_condition(values: Array) -> bool:
    return bool(values.size) and all(value.truth for value in values.flat)


def values_of(graph: Graph, array: Any) -> Array:
    """Return anything array-like as an array of values, as a view if it is one already."""
    if isinstance(array, Traced):
        return array.values
    plain = np.asarray(array)
    if plain.dtype.kind not in "biufO":
        raise UntraceableError(f"A model's numbers must be real, and these are {plain.dtype}.")
    check_size(plain.size)
    if plain.dtype != object:
        check_work(graph, int(np.count_nonzero(plain)))
        numbers, positions = np.unique(plain, return_inverse=True)
        literals = np.array([graph.literal(number) for number in numbers], object)
        return literals[positions.ravel()].reshape(plain.shape)
    if all(type(item) is Value for item in plain.flat):
        return plain

    def value(item: Any) -> Value:
        if isinstance(item, Traced):
            return item.values.item()
        return item if isinstance(item, Value) else graph.literal(item)

    return np.asarray(np.frompyfunc(value, 1, 1)(plain), object)


def _in_place(name: str) -> Callable[..., Any]:
    """Return an in-place operator that leaves a scalar alone, so that Python makes a new one."""
    inherited = getattr(np.lib.mixins.NDArrayOperatorsMixin, f"__i{name}__")
    return lambda self, other: inherited(self, other) if self.ndim else NotImplemented


class Traced(np.lib.mixins.NDArrayOperatorsMixin):
    __iadd__, __isub__, __imul__, __itruediv__ = map(_in_place, ("add", "sub", "mul", "truediv"))
    __ifloordiv__, __imod__, __ipow__ = map(_in_place, ("floordiv", "mod", "pow"))
    __iand__, __ior__, __ixor__ = map(_in_place, ("and", "or", "xor"))

    def __init__(self, graph: Graph, array: Any) -> None:
        self.graph = graph
        self.values = values_of(graph, array)

    def map(self, function: Callable[..., Value], *others: Any) -> Traced:
        arrays = [self.values, *(values_of(self.graph, other) for other in others)]
        check_size(np.broadcast(*arrays).size)
        return Traced(self.graph, np.frompyfunc(function, len(arrays), 1)(*arrays))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Traced:
        (out,) = options.pop("out", (None,))[:1]
        where = options.pop("where", True)
        if out is not None and not isinstance(out, Traced):
            raise UntraceableError(_PLAIN_ARRAY)
        options.pop("dtype", None)
        arrays = [values_of(self.graph, array) for array in inputs]
        name = ufunc.__name__
        if ufunc in ARRAY_FUNCTIONS:
            result = ARRAY_FUNCTIONS[ufunc](self.graph, *inputs, **options)
        else:
            if method == "__call__":
                _check_elementwise(self.graph, arrays)
                name = _ON_CONDITIONS.get(name, name) if all(map(_is_condition, arrays)) else name
            if name not in FUNCTIONS or method == "at" or (where is not True and out is None):
                shown = name if method == "__call__" else f"{name}.{method}"
                raise UntraceableError(
                    f"Tracing does not cover this use of {shown}. Write it in arithmetic, np.where "
                    "and the elementary functions."
                )
            identity = {"add": 0.0, "multiply": 1.0}.get(name)
            each = np.frompyfunc(partial(self._call, name), ufunc.nin, 1, identity=identity)
            result = Traced(self.graph, getattr(each, method)(*arrays, **options))
        if out is None:
            return result
        out[...] = (
            result if where is True else Traced(self.graph, where).map(Value.choose, result, out)
        )
        return out

    def _call(self, name: str, *items: Value | float) -> Value:
        return FUNCTIONS[name](
            *(x if isinstance(x, Value) else self.graph.literal(x) for x in items)
        )

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function not in ARRAY_FUNCTIONS:
            raise UntraceableError(
                f"Tracing does not cover {function.__module__}.{function.__name__}. Write it in "
                "arithmetic, indexing, np.where, sums and products."
            )
        out = options.pop("out", None)
        result = ARRAY_FUNCTIONS[function](self.graph, *arguments, **options)
        return result if out is None else np.positive(result, out=out)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """Return an array of objects for ``np.array([a, b])``, whose arithmetic is still traced."""
        if dtype is not None and np.dtype(dtype) != object:
            raise UntraceableError(_PLAIN_ARRAY)
        objects = np.empty(self.shape, object)
        for index in np.ndindex(self.shape):
            objects[index] = self[index]
        return objects

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS or name in FUNCTIONS:  # NumPy calls x.sin() on an array's objects
            return partial(getattr(np, name), self)
        raise AttributeError(f"a traced array has no attribute {name!r}")

    def __getitem__(self, index: Any) -> Traced:
        if any(isinstance(part, Traced) for part in (index if type(index) is tuple else [index])):
            raise UntraceableError(_SELECTION)
        return Traced(self.graph, self.values[index])

    def __setitem__(self, index: Any, new: Any) -> None:
        mask, *rest = (index or (...,)) if type(index) is tuple else [index]
        if any(isinstance(part, Traced) for part in rest):
            raise UntraceableError(_SELECTION)
        if isinstance(mask, Traced):
            if mask.dtype != bool:
                raise UntraceableError(_SELECTION)
            index = (*[slice(None)] * mask.ndim, *rest)
            old = self[index]
            new = mask[(..., *[None] * (old.ndim - mask.ndim))].map(Value.choose, new, old)
        if not self.values.flags.writeable:
            raise UntraceableError("It writes to an array that is read-only. Write to a copy.")
        values = values_of(self.graph, new)
        self.values[index] = values if values.ndim else values.item()

    def __bool__(self) -> bool:
        raise UntraceableError(_BRANCH)

    def __float__(self) -> float:
        raise UntraceableError(_PYTHON_NUMBER)

    __int__ = __complex__ = item = tolist = __float__

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Traced]:
        return iter([self[index] for index in range(len(self))])

    def __repr__(self) -> str:
        return f"<traced array of shape {self.shape}>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def ndim(self) -> int:
        return self.values.ndim

    @property
    def size(self) -> int:
        return self.values.size

    @property
    def dtype(self) -> DType:
        return np.dtype(bool if _is_condition(self.values) else np.float64)

    @property
    def T(self) -> Traced:
        return self.transpose()

    @property
    def mT(self) -> Traced:
        return Traced(self.graph, self.values.mT)

    @property
    def real(self) -> Traced:
        return self

    def transpose(self, *axes: Any) -> Traced:
        return Traced(self.graph, self.values.transpose(*axes))

    def reshape(self, *shape: Any, **options: Any) -> Traced:
        return Traced(self.graph, self.values.reshape(*shape, **options))

    def flatten(self) -> Traced:
        return Traced(self.graph, self.values.flatten())

    def copy(self, order: str = "C") -> Traced:
        return Traced(self.graph, self.values.copy())

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return np.clip(self, min, max)

    def fill(self, value: Any) -> None:
        self[...] = value

    def astype(self, dtype: Any, **options: Any) -> Traced:
        """Convert to conditions, whole numbers or reals. Every real type is the run's own."""
        kind = np.dtype(dtype).kind
        if kind not in "biuf":
            raise UntraceableError(f"A model's numbers must be real, not {np.dtype(dtype)}.")
        return self.map(
            {"b": self.graph.condition, "f": self.graph.number}.get(kind, FUNCTIONS["trunc"])
        )
