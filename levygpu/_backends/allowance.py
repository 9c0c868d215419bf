"""The scratch memory that levygpu may take on one GPU, which may have other work.

Threads take turns with the whole allowance. The card would run their kernels one after another in
any case, and many threads then hold no more memory than one.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .._base.blocks import checkpoint
from .._base.warn import warn
from .base import Result
from .uploads import Uploads

_SHARE_OF_ALL, _SHARE_OF_FREE = 1 / 16, 1 / 4
_MOST_ROOM = 2.4e9  # bytes, which hide a launch's own cost. CuPy's pool keeps a few times as much.
_LEAST_ROOM = 1 << 16  # below which no launch gets smaller
_RETREAT = 4  # after an allocation fails
_OUT_OF_MEMORY = 2  # the status from CUDA's runtime and from its driver
_BETWEEN_LOOKS = 0.1  # seconds, for Windows, where a wait does not see Ctrl-C


def _measure_room(cupy: Any) -> int:
    free, total = cupy.cuda.runtime.memGetInfo()
    pool: Any = getattr(cupy.cuda.get_allocator(), "__self__", None)
    if hasattr(pool, "get_limit"):  # one of CuPy's own pools
        free = min(free + pool.free_bytes(), (pool.get_limit() or total) - pool.used_bytes())
    return int(max(min(_SHARE_OF_ALL * total, _SHARE_OF_FREE * free, _MOST_ROOM), _LEAST_ROOM))


def _is_for_want_of_memory(error: Exception) -> bool:
    """Return whether a pool, or else CUDA itself, has refused an allocation."""
    return isinstance(error, MemoryError) or getattr(error, "status", None) == _OUT_OF_MEMORY


class _Turn(threading.local):
    room = 0  # outside a turn
    uploads: Uploads | None = None


class Allowance:
    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._lock = threading.Lock()
        self._turn = _Turn()

    @property
    def room(self) -> int:
        """The bytes of scratch that a launch may take now."""
        return self._turn.room or _measure_room(self._cupy)

    @property
    def uploads(self) -> Uploads:
        """The host arrays that have been copied to the card in this turn."""
        return self._turn.uploads or Uploads(self._cupy)

    @contextmanager
    def _taking_a_turn(self) -> Iterator[_Turn]:
        while not self._lock.acquire(timeout=_BETWEEN_LOOKS):
            checkpoint()
        try:
            self._turn.room, self._turn.uploads = self.room, self.uploads
            yield self._turn
        finally:
            self._turn.room, self._turn.uploads = 0, None
            self._lock.release()

    def spend(self, attempt: Callable[[], Result]) -> Result:
        """Make an attempt in this thread's turn, and again with less room while memory runs out.

        Free memory can be misreported, as on WSL, or taken by another job at any time.
        """
        if self._turn.room:
            return attempt()
        if self._cupy.cuda.get_current_stream().is_capturing():
            warn(
                "this call borrows scratch memory, which a CUDA graph will go on using after it "
                "is given back; make the call outside the capture",
                UserWarning,
            )
        with self._taking_a_turn() as turn:
            while True:
                try:
                    return attempt()
                except (MemoryError, RuntimeError) as error:
                    if not _is_for_want_of_memory(error) or turn.room <= _LEAST_ROOM:
                        raise
                turn.room, turn.uploads = turn.room // _RETREAT, Uploads(self._cupy)
