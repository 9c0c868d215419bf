"""Running our kernels on XLA's own buffers, from inside a compiled function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.experimental.buffer_callback import buffer_callback

from .._base.interchange import foreign_gpu, import_cupy
from .._base.types import Array, DType
from .._sampling.keyed import on_stream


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
    """Results of these shapes, from ``fill(keys, *inputs, *results)``.

    Under ``vmap`` it is still one call. Every array then gains a leading axis, of length 1 for an
    input that is not mapped.
    """
    results = [jax.ShapeDtypeStruct(shape, dtype) for shape in shapes]
    return buffer_callback(partial(serve, fill), results, vmap_method="expand_dims")(
        origin, *inputs
    )
