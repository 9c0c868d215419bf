"""Ctrl-C, which raises an exception that shows the estimate so far and holds it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .outcome import Outcome
from .result import Estimate


def _holding(estimate: Estimate | None) -> KeyboardInterrupt:
    interrupt = KeyboardInterrupt()
    interrupt.estimate = estimate  # type: ignore[attr-defined]
    if estimate:
        interrupt.add_note(f"So far, as this exception's `estimate`:\n{estimate!r}")
    return interrupt


@contextmanager
def handing_over(so_far: Callable[[], Outcome | None] = lambda: None) -> Iterator[None]:
    """Make Ctrl-C hand over whatever that function then returns."""
    try:
        yield
    except KeyboardInterrupt:
        outcome = so_far()
        raise _holding(outcome.estimate if outcome else None) from None


@contextmanager
def converting(convert: Callable[[Estimate], Estimate]) -> Iterator[None]:
    """Convert the estimate that Ctrl-C hands over from within."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        estimate = getattr(interrupt, "estimate", None)
        raise _holding(estimate and convert(estimate)) from None
