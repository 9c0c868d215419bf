"""Chen's relation: the noise of consecutive steps, merged into that of one."""

from __future__ import annotations

from typing import Any

from .._base.types import Array

# To join more arrays than this, CuPy uploads their addresses and waits for the GPU.
_MOST_JOINED = 8


def _join(xp: Any, parts: list[Array]) -> Array:
    while len(parts) > 1:
        starts = range(0, len(parts), _MOST_JOINED)
        parts = [xp.concatenate(parts[start : start + _MOST_JOINED], -1) for start in starts]
    return parts[0]


def merged(
    xp: Any, steps: Array, areas: Array, space_time: Array | None, shares: Array
) -> tuple[Array, Array, Array | None]:
    """Return ``dW``, the packed areas and ``H``, merged along axis 1.

    ``shares`` is each step's part of the whole time. Nothing is written in place, so ``xp`` may be
    JAX's NumPy or PyTorch.
    """
    total = steps.sum(1)
    area = areas.sum(1)
    dim = steps.shape[-1]
    before = xp.concatenate([xp.zeros_like(steps[:, :1]), steps[:, :-1].cumsum(1)], 1)

    def wedges(i: int) -> Array:  # a row at a time keeps temporaries the size of dW
        return (
            before[..., i, None] * steps[..., i + 1 :] - steps[..., i, None] * before[..., i + 1 :]
        )

    area = area + 0.5 * _join(xp, [wedges(i).sum(1) for i in range(dim)])
    if space_time is not None:
        # Each step's mean height above the start, averaged over time, less the chord's.
        space_time = (shares * (space_time + before + 0.5 * steps)).sum(1) - 0.5 * total
    return total, area, space_time
