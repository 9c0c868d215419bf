"""Taking one block of a level's paths through its windows of steps, for what they report."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from .._base.arrays import to_host
from .._base.blocks import checkpoint
from .._base.types import Array
from .moments import block_sums
from .rows import RowLoop


class Average(NamedTuple):
    """An average to take, of a step's reports at each saved time."""

    loop: RowLoop
    watched: range  # the reports that can lose paths
    advanced: Callable[[float], None]  # told of each piece that is done, in paths

    @property
    def columns(self) -> int:
        """The number of reports at all the saved times."""
        return len(self.loop.run.saved) * self.loop.step.reports


def reports_of(
    average: Average, paths: slice, window: int, outputs: Sequence[Array] = ()
) -> Iterator[tuple[Array, Array]]:
    """Run a block. Yield what each window reports, with the last reports of each path.

    A GPU's kernel puts all its reports in the one array of ``outputs``, if that is given.
    """
    loop = average.loop
    run = loop.run
    count = paths.stop - paths.start
    advance = loop.advancer(paths, outputs)
    rows = loop.first_rows(paths)
    alive = loop.step.live_rows
    first = 0
    end = int(run.saved[-1])
    if run.saved[0] == 0:
        (values,) = run.backend.placed([loop.first_report(paths)])
        values = run.backend.xp.broadcast_to(values, (loop.step.reports, count))
        if outputs:
            outputs[0][: len(values)] = values
        else:
            yield values.copy() if run.backend.on_device else block_sums(values), values
    while first < end:
        checkpoint()
        last = min(first + window, end)
        if (part := advance(rows, first, last)) is not None:
            yield part, rows
            del part  # on a GPU it is large
        # A look makes a GPU wait, so it is taken only where it may spare many windows.
        worth_a_look = end - last > (8 * window if run.backend.on_device else 0)
        if alive and worth_a_look and not (to_host(rows[alive.start : alive.stop]) > 0).any():
            # Only reports are left.
            last = int(run.saved[run.saved.searchsorted(last, "right")]) - 1
        average.advanced(count * (last - first) / end)
        first = last
