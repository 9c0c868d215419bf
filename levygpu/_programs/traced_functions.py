"""NumPy's array functions on traced arrays. Each takes the graph, then NumPy's own arguments."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._base.types import Floats
from .graph import Graph, Value
from .lookups import MOST_ENTRIES, TableCell, TableEntry
from .traced import (
    ARRAY_FUNCTIONS,
    Traced,
    UntraceableError,
    check_size,
    check_work,
    leaves_lines,
    values_of,
)

__all__ = ["Traced", "UntraceableError"]

_FEW_KNOTS = 16  # up to here, comparing with each knot is quicker than reading a table

# These only move, add and multiply elements, so NumPy's own serve on arrays of values.
_ON_OBJECTS = (
    *(np.stack, np.concatenate, np.hstack, np.vstack, np.dstack, np.column_stack, np.block),
    *(np.reshape, np.ravel, np.squeeze, np.expand_dims, np.transpose, np.swapaxes, np.moveaxis),
    *(np.atleast_1d, np.atleast_2d, np.atleast_3d, np.broadcast_to, np.broadcast_arrays),
    *(np.roll, np.flip, np.fliplr, np.flipud, np.tile, np.repeat, np.take, np.pad, np.copy),
    *(np.split, np.array_split, np.hsplit, np.append, np.insert, np.delete, np.matrix_transpose),
    *(np.diag, np.diagonal, np.trace, np.tril, np.triu, np.diff, np.cumsum, np.cumprod, np.real),
    *(np.cross, np.linalg.cross),
)
_REDUCTIONS: dict[Any, Any] = {
    np.sum: np.add,
    np.prod: np.multiply,
    np.any: np.logical_or,
    np.all: np.logical_and,
}
_REDUCTIONS |= {np.max: np.maximum, np.amax: np.maximum, np.min: np.minimum, np.amin: np.minimum}


def _stands_for(*functions: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(ours: Callable[..., Any]) -> Callable[..., Any]:
        ARRAY_FUNCTIONS.update(dict.fromkeys(functions, ours))
        return ours

    return register


def _unwrap(argument: Any) -> Any:
    if type(argument) in (list, tuple):
        return type(argument)(map(_unwrap, argument))
    return argument.values if isinstance(argument, Traced) else argument


def _call_on_objects(function: Any, graph: Graph, *arguments: Any, **options: Any) -> Any:
    options.pop("dtype", None)
    result = function(*_unwrap(arguments), **{k: _unwrap(v) for k, v in options.items()})
    if type(result) in (list, tuple):
        return type(result)(Traced(graph, array) for array in result)
    return Traced(graph, result)


def _reduce(ufunc: Any, graph: Graph, a: Traced, axis: Any = None, **options: Any) -> Traced:
    return ufunc.reduce(a, axis=axis, **options)


def _fill(
    graph: Graph, a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None, **layout: Any
) -> Traced:
    result = Traced(graph, np.broadcast_to(values_of(graph, fill_value), _shape(a, shape))).copy()
    return result if dtype is None else result.astype(dtype)


def _fill_with(number: float, graph: Graph, a: Any, *arguments: Any, **options: Any) -> Traced:
    return _fill(graph, a, number, *arguments, **options)


def _shape(a: Any, shape: Any) -> Any:
    """Return the shape to fill, where ``a`` is an array to copy or, with ``like=``, a shape."""
    return shape if shape is not None else a.shape if isinstance(a, Traced) else a


ARRAY_FUNCTIONS.update({function: partial(_call_on_objects, function) for function in _ON_OBJECTS})
ARRAY_FUNCTIONS.update({name: partial(_reduce, ufunc) for name, ufunc in _REDUCTIONS.items()})
_stands_for(np.full_like, np.full)(_fill)
_stands_for(np.zeros_like, np.zeros)(partial(_fill_with, 0.0))
_stands_for(np.ones_like, np.ones)(partial(_fill_with, 1.0))
_stands_for(np.empty_like, np.empty)(partial(_fill_with, math.nan))
_stands_for(np.array, np.asarray)(lambda graph, a, dtype=None: Traced(graph, a).copy())
_stands_for(np.astype)(lambda graph, a, dtype, **options: a.astype(dtype))
_stands_for(np.shape)(lambda graph, a: a.shape)
_stands_for(np.ndim)(lambda graph, a: a.ndim)
_stands_for(np.size)(lambda graph, a, axis=None: np.size(a.values, axis))


def _contract(function: Any, graph: Graph, *operands: Any, **options: Any) -> Traced:
    """Trace a sum of products, after counting its terms by the same sum on numbers."""
    first, second = arrays = [values_of(graph, operand) for operand in operands]
    check_size(int(function(np.ones(first.shape), np.ones(second.shape), **options).sum()))
    check_work(graph, 2 * int(function(*(1.0 * leaves_lines(a) for a in arrays), **options).sum()))
    return Traced(graph, function(first, second, **options))


for _function in (np.matmul, np.linalg.matmul, np.dot, np.inner, np.outer, np.kron):
    _stands_for(_function)(partial(_contract, _function))


@_stands_for(np.tensordot)
def _tensordot(graph: Graph, a: Any, b: Any, axes: Any = 2) -> Traced:
    return _contract(np.tensordot, graph, a, b, axes=axes)


@_stands_for(np.vecdot, np.linalg.vecdot)
def _vecdot(graph: Graph, a: Any, b: Any, axis: int = -1) -> Traced:
    first, second = (np.moveaxis(values_of(graph, array), axis, -1) for array in (a, b))
    return (Traced(graph, first) * Traced(graph, second)).sum(axis=-1)


@_stands_for(np.einsum)
def _einsum(graph: Graph, subscripts: str, *operands: Any, **options: Any) -> Traced:
    if not isinstance(subscripts, str):
        raise UntraceableError("Give np.einsum its subscripts as text, such as 'pij,pj->pi'.")
    if len(operands) == 2:
        return _contract(partial(np.einsum, subscripts), graph, *operands)
    # Optimised, it contracts two arrays at a time, and so builds fewer lines.
    arrays = [values_of(graph, operand) for operand in operands]
    return Traced(graph, np.einsum(subscripts, *arrays, optimize=len(arrays) > 1))


@_stands_for(np.where)
def _where(graph: Graph, condition: Any, *choices: Any) -> Traced:
    if len(choices) != 2:
        raise UntraceableError("Give np.where both of its choices: np.where(condition, a, b).")
    return Traced(graph, condition).map(Value.choose, *choices)


@_stands_for(np.select)
def _select(graph: Graph, condlist: Any, choicelist: Any, default: Any = 0) -> Traced:
    for condition, choice in reversed([*zip(condlist, choicelist, strict=True)]):
        default = _where(graph, condition, choice, default)
    return default


@_stands_for(np.clip)
def _clip(graph: Graph, a: Any, a_min: Any = None, a_max: Any = None, **limits: Any) -> Traced:
    result: Any = Traced(graph, a).copy()
    for ufunc, limit in (
        (np.maximum, limits.get("min", a_min)),
        (np.minimum, limits.get("max", a_max)),
    ):
        result = result if limit is None else ufunc(result, limit)
    return result


@_stands_for(np.copyto)
def _copy_to(graph: Graph, dst: Any, src: Any, casting: str = "", where: Any = True) -> None:
    np.positive(Traced(graph, src), out=dst, where=where)


@_stands_for(np.mean)
def _mean(graph: Graph, a: Any, axis: Any = None, ddof: int = 0, **options: Any) -> Any:
    total = np.sum(a, axis, **options)
    return total / (a.size // total.size - ddof)


@_stands_for(np.var)
def _variance(graph: Graph, a: Any, axis: Any = None, **options: Any) -> Any:
    return _mean(graph, np.square(a - _mean(graph, a, axis, keepdims=True)), axis, **options)


@_stands_for(np.std)
def _deviation(graph: Graph, *arguments: Any, **options: Any) -> Any:
    return np.sqrt(_variance(graph, *arguments, **options))


@_stands_for(np.linalg.vector_norm)
def _vector_norm(graph: Graph, x: Any, *, ord: float = 2, **axes: Any) -> Any:
    if math.isinf(ord):
        return (np.max if ord > 0 else np.min)(abs(x), **axes)
    if ord == 0:
        return np.sum(x != 0, **axes)
    return np.sum(np.square(x) if ord == 2 else abs(x) ** ord, **axes) ** (1 / ord)


@_stands_for(np.linalg.norm)
def _norm(graph: Graph, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    euclidean = ord is None or ord == "fro"
    if not euclidean and (x.ndim if axis is None else np.size(axis)) != 1:
        raise UntraceableError("Of the matrix norms, tracing covers only Frobenius's.")
    return _vector_norm(graph, x, ord=2 if euclidean else ord, axis=axis, keepdims=keepdims)


@_stands_for(np.round, np.around)
def _round(graph: Graph, a: Any, decimals: int = 0) -> Any:
    return np.rint(a * 10.0**decimals) / 10.0**decimals


@_stands_for(np.sinc)
def _sinc(graph: Graph, x: Any) -> Traced:
    return _where(graph, x == 0, 1, np.sin(np.pi * x) / (np.pi * x))


@_stands_for(np.nan_to_num)
def _nan_to_num(
    graph: Graph, x: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None
) -> Traced:
    largest = np.finfo(np.float64).max
    ends = [largest if posinf is None else posinf, -largest if neginf is None else neginf]
    return _select(graph, [np.isnan(x), x == np.inf, x == -np.inf], [nan, *ends], x)


@_stands_for(np.polyval)
def _polyval(graph: Graph, p: Any, x: Any) -> Any:
    total = _fill(graph, Traced(graph, x), 0.0)
    for coefficient in p:
        total = total * x + coefficient
    return total


def _interpolate_by_lines(graph: Graph, x: Traced, xp: Any, fp: Any) -> Traced:
    """Interpolate by a line for each knot, which serves for knots and heights that are traced."""
    knots, heights = Traced(graph, xp), Traced(graph, fp)
    slopes = (heights[1:] - heights[:-1]) / (knots[1:] - knots[:-1])
    result = x  # NaN stays
    for knot, height, slope in zip(knots, heights, slopes, strict=False):
        result = _where(graph, x >= knot, height + slope * (x - knot), result)
    return result


def _interpolate_in_table(x: Traced, knots: Floats, heights: Floats) -> Traced:
    """Interpolate with the same arithmetic, in a table that stays data."""
    if knots.size > MOST_ENTRIES:
        raise UntraceableError(f"np.interp may have {MOST_ENTRIES:,} knots, not {knots.size:,}.")
    cell = TableCell(knots, heights)
    knot = TableEntry(knots[:-1])
    height = TableEntry(heights[:-1])
    slope = TableEntry(np.diff(heights) / np.diff(knots))

    def interpolate(value: Value) -> Value:
        index = value.to(cell)
        return index.to(height) + index.to(slope) * (value - index.to(knot))

    return x.map(interpolate)


def _as_numbers(array: Any) -> Floats | None:
    """Return an array's numbers, or None if any of them is traced."""
    if isinstance(array, list | tuple) and any(isinstance(each, Traced) for each in array):
        return None
    plain = array.values if isinstance(array, Traced) else np.asarray(array)
    return plain.astype(np.float64) if plain.dtype.kind in "biuf" else None


@_stands_for(np.interp)
def _interp(graph: Graph, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Traced:
    x = Traced(graph, x)
    knots = _as_numbers(xp)
    heights = _as_numbers(fp)
    if knots is None or heights is None or knots.size <= _FEW_KNOTS or (np.diff(knots) < 0).any():
        inside = _interpolate_by_lines(graph, x, xp, fp)
        knots, heights = values_of(graph, xp), values_of(graph, fp)
    else:
        inside = _interpolate_in_table(x, knots, heights)
    first, last = (Traced(graph, knots[k]) for k in (0, -1))
    ends = [heights[-1] if right is None else right, heights[-1]]
    inside = _where(graph, x < first, heights[0] if left is None else left, inside)
    return _select(graph, [x > last, x == last], ends, inside)
