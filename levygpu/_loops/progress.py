"""The progress bar."""

from __future__ import annotations

import threading

from tqdm import tqdm


class Progress:
    """A progress bar that any thread may advance. Unless ``shown``, it does nothing."""

    def __init__(self, shown: bool, total: int | None = None, unit: str = "path-steps") -> None:
        scaled = total is None or total >= 10_000
        self._bar = tqdm(total=total, unit=f" {unit}", unit_scale=scaled) if shown else None
        self._lock = threading.Lock()

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, kind: type | None, *details: object) -> None:
        if self._bar is not None:
            if kind is None:
                self._bar.total = self._bar.n = round(self._bar.n)
            self._bar.close()

    def expect(self, total: float) -> None:
        if self._bar is not None:
            self._bar.total = round(total) + 1  # so that rounding never takes it past the end

    def advance(self, done: float) -> None:
        if self._bar is not None:
            with self._lock:
                self._bar.update(done)
