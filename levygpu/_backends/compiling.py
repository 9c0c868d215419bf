"""Compiling a GPU kernel on a thread of its own, since NVRTC cannot be interrupted."""

from __future__ import annotations

import sys
import threading
import time
from typing import Any

from .._base.blocks import checkpoint

_WORTH_SAYING = 3.0  # seconds
_BETWEEN_LOOKS = 0.1  # for Windows, where a wait does not see Ctrl-C


class Compilation:
    """It starts at once. After Ctrl-C it goes on, so that the next call finds it done."""

    def __init__(self, kernel: Any, device: Any) -> None:
        self.kernel, self.seconds = kernel, 0.0
        self._done, self._error, self._said = threading.Event(), list[BaseException](), False
        self._began = time.perf_counter()
        threading.Thread(target=self._compile, args=(device,), daemon=True).start()

    def _compile(self, device: Any) -> None:
        try:
            with device:
                self.kernel.compile()
        except BaseException as error:
            self._error.append(error)
        self.seconds = time.perf_counter() - self._began
        self._done.set()

    @property
    def has_failed(self) -> bool:
        return bool(self._error)

    def finished(self) -> Any:
        """The kernel."""
        while not (self._done.is_set() or self._done.wait(_BETWEEN_LOOKS)):
            checkpoint()
            if not self._said and time.perf_counter() - self._began > _WORTH_SAYING:
                self._said = True
                print(
                    "levygpu is compiling a large GPU kernel, which can take minutes. CuPy "
                    "keeps it on disk for later runs.",
                    file=sys.stderr,
                )
        if self._error:
            raise self._error[0]
        return self.kernel
