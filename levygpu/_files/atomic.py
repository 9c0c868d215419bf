"""Files that appear whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from pathlib import Path
from types import TracebackType
from typing import BinaryIO


def check_destination(path: Path, size: int, overwrite: bool) -> None:
    """Refuse, before any work, what `PendingFile` could not finish."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} exists and is not a regular file")
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists; pass --force to replace it")
    folder = path.resolve().parent
    if not folder.is_dir():
        raise FileNotFoundError(f"the folder of {path} does not exist")
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"the folder of {path} is not writable")
    free = shutil.disk_usage(folder).free
    if size > free:
        raise OSError(
            f"{path} needs {size / 1e9:.3g} GB, and its disk has {free / 1e9:.3g} GB free"
        )


class PendingFile:
    """A file that takes its name at `publish`, and vanishes otherwise.

    On Linux it has no name until then, so even a kill leaves nothing behind.
    """

    def __init__(self, path: Path, overwrite: bool) -> None:
        self._path = path.resolve()
        self._overwrite = overwrite
        self._draft = self._path.with_name(f".levygpu-{secrets.token_hex(8)}.part")
        self._unnamed = hasattr(os, "O_TMPFILE") and Path("/proc/self/fd").is_dir()
        if self._unnamed:
            try:
                descriptor = os.open(self._path.parent, os.O_TMPFILE | os.O_RDWR, 0o666)
            except OSError:  # not every file system has it
                self._unnamed = False
        self.file: BinaryIO = (
            os.fdopen(descriptor, "w+b") if self._unnamed else self._draft.open("x+b")
        )

    def __enter__(self) -> PendingFile:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            self.file.close()
        except OSError:
            if error is None:
                raise
        finally:
            self._draft.unlink(missing_ok=True)

    def finish(self) -> None:
        """Write the bytes through to the disk, which is where a full disk may first show."""
        self.file.flush()
        os.fsync(self.file.fileno())

    def publish(self) -> None:
        if self._unnamed:
            # src_dir_fd makes Python call linkat, which can follow the link in /proc.
            descriptor = self.file.fileno()
            os.link(f"/proc/self/fd/{descriptor}", self._draft, src_dir_fd=descriptor)
        self.file.close()
        if not self._overwrite:
            try:
                os.link(self._draft, self._path)  # unlike a rename, it never replaces
                return
            except OSError:  # the name is taken, or the file system has no hard links
                check_destination(self._path, 0, overwrite=False)
        if self._path.exists():
            shutil.copymode(self._path, self._draft)
        self._draft.replace(self._path)
