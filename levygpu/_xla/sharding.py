"""A callback among several devices. JAX itself takes its results to be the same on all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from .._base.types import Array


def _varying_axes(array: Array) -> frozenset[Any]:
    kind = jax.typeof(array)
    return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma


def varying_with(inputs: Sequence[Array], results: list[Array]) -> list[Array]:
    """Mark results as varying by device under ``shard_map``, so that gradients are summed."""
    axes = tuple(frozenset().union(*map(_varying_axes, inputs)))
    lax: Any = jax.lax  # the name changed within the versions that we take
    cast = partial(lax.pcast, to="varying") if hasattr(lax, "pcast") else lax.pvary
    return cast(results, axes) if axes else results


def _split(arrays: Sequence[Array], mesh: Any, lead: Sequence[int]) -> list[tuple[Any, ...]]:
    """Return the mesh's axes over which to split each leading axis.

    An explicit axis goes where the arrays have it. A trace does not show where an automatic one is,
    so it goes to the first axis that it divides. No value depends on that.
    """
    split = []
    left = list(lead)
    for k in range(len(lead)):
        given = next((spec for a in arrays if (spec := jax.typeof(a).sharding.spec[k])), ())
        split.append(given if isinstance(given, tuple) else (given,))
        left[k] //= int(np.prod([mesh.shape[name] for name in split[k]]))
    for name in mesh.auto_axes:
        for k in [k for k, size in enumerate(left) if size % mesh.shape[name] == 0][:1]:
            split[k] = (*split[k], name)
            left[k] = left[k] // mesh.shape[name]
    return split


def shared_out(function: Callable[..., list[Array]], mapped: int, *arrays: Array) -> list[Array]:
    """Call a function on each device's own share of the first ``mapped`` axes."""
    mesh = max((jax.typeof(array).sharding.mesh for array in arrays), key=lambda each: each.size)
    lead = np.broadcast_shapes(*(array.shape[:mapped] for array in arrays))
    if mesh.size <= 1 or not any(split := _split(arrays, mesh, lead)):
        return function(*arrays)

    def spec(shape: Sequence[int], names: Any = mesh.axis_names) -> PartitionSpec:
        kept = (
            tuple(n for n in axes if n in names and size > 1)
            for axes, size in zip(split, shape, strict=False)
        )
        return PartitionSpec(*(axes or None for axes in kept))

    with jax.sharding.use_abstract_mesh(mesh):
        if mesh.explicit_axes:  # a key's stream runs through the other axes, so they stay whole
            arrays = tuple(
                jax.sharding.reshard(a, NamedSharding(mesh, spec(a.shape, mesh.explicit_axes)))
                for a in arrays
            )
        return jax.shard_map(
            function,
            in_specs=tuple(spec(array.shape) for array in arrays),
            out_specs=spec(lead),
            axis_names={*mesh.auto_axes, *mesh.explicit_axes},
        )(*arrays)
