"""Running our kernels on XLA's own buffers, from inside a compiled function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.custom_batching import custom_vmap
from jax.experimental.buffer_callback import buffer_callback

from .._base.interchange import foreign_gpu, import_cupy
from .._base.types import Array, DType
from .._sampling.keyed import on_stream
from .sharding import shared_out, varying_with


def serve(
    fill: Callable[..., None], context: Any, results: Sequence[Any], origin: Any, *inputs: Any
) -> None:
    def run(view: Callable[[Any], Array]) -> None:
        fill(view(origin).view(np.uint64), *map(view, inputs), *map(view, results))

    if (gpu := foreign_gpu(origin)) is None:
        run(np.asarray)
    else:
        with on_stream(gpu, context.stream):
            run(import_cupy().asarray)


def call(
    fill: Callable[..., None],
    shapes: Sequence[tuple[int, ...]],
    dtype: DType,
    origin: Array,
    *inputs: Array,
) -> list[Array]:
    """Return results of these shapes, from ``fill(keys, *inputs, *results)``.

    Under ``vmap`` it is still one call. Every array then gains a leading axis, of length 1 for an
    input that is not mapped.
    """

    def on_one_device(mapped: int, *arrays: Array) -> list[Array]:
        lead = np.broadcast_shapes(*(array.shape[:mapped] for array in arrays))
        results = [jax.ShapeDtypeStruct((*lead, *shape), dtype) for shape in shapes]
        return varying_with(arrays, buffer_callback(partial(serve, fill), results)(*arrays))

    def over(mapped: int) -> Callable[..., list[Array]]:
        """Return the function for arrays with so many axes from ``vmap``, whose shardings show."""
        function = custom_vmap(partial(shared_out, partial(on_one_device, mapped), mapped))

        @function.def_vmap
        def rule(size: int, is_mapped: Sequence[bool], *arrays: Array) -> tuple[Any, list[bool]]:
            led = (
                array if own else array[None] for array, own in zip(arrays, is_mapped, strict=True)
            )
            return over(mapped + 1)(*led), [True] * len(shapes)

        return function

    return over(0)(origin, *inputs)
