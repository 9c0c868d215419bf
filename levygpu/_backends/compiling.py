"""Compiling a GPU kernel on a thread of its own, since NVRTC cannot be interrupted."""

from __future__ import annotations

import atexit
import os
import sys
import threading
import time
from typing import Any

from .._base.blocks import checkpoint
from .._early_interrupt import INTERRUPTED

_WORTH_SAYING = 3.0  # seconds
_BETWEEN_LOOKS = 0.1  # for Windows, where a wait does not see Ctrl-C
_THREAD_NAME = "levygpu NVRTC"


@atexit.register
def _wait_before_exit() -> None:
    """Let running compilations finish, since an exit would destroy NVRTC's state under them."""
    if isinstance(getattr(sys, "last_value", None), KeyboardInterrupt) and not hasattr(sys, "ps1"):
        return  # Python ends such a process by the signal, which destroys nothing
    try:
        for thread in threading.enumerate():
            if thread.name == _THREAD_NAME:
                thread.join(_WORTH_SAYING)
                if thread.is_alive():
                    print("levygpu waits for a GPU kernel to compile, or Ctrl-C.", file=sys.stderr)
                while thread.is_alive():
                    thread.join(_BETWEEN_LOOKS)
    except KeyboardInterrupt:
        sys.stdout.flush()
        os._exit(INTERRUPTED)


class Compilation:
    """A kernel's compilation, which starts at once. It outlasts Ctrl-C, for the next call."""

    def __init__(self, kernel: Any, device: Any) -> None:
        self.kernel, self.seconds = kernel, 0.0
        self._done = threading.Event()
        self._error = list[BaseException]()
        self._said = False
        self._began = time.perf_counter()
        threading.Thread(None, self._compile, _THREAD_NAME, (device,), daemon=True).start()

    def _compile(self, device: Any) -> None:
        try:
            device.use()  # `with` would select GPU 0 on leaving, and so make a context there
            self.kernel.compile()
        except BaseException as error:
            self._error.append(error)
        self.seconds = time.perf_counter() - self._began
        self._done.set()

    @property
    def has_failed(self) -> bool:
        return bool(self._error)

    def finished(self) -> Any:
        """Wait for the compilation, and return the kernel or raise its error."""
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
