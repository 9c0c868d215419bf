"""Finding and choosing backends."""

from __future__ import annotations

from .._base.arguments import check_choice
from .base import Backend, BackendUnavailableError
from .cuda import CudaBackend
from .native import NativeBackend

__all__ = [
    "NAMES",
    "Backend",
    "BackendUnavailableError",
    "available_backends",
    "best_backend",
    "choose",
    "get",
]

_CLASSES: dict[str, type[Backend]] = {
    "cuda": CudaBackend,
    "native": NativeBackend,
    "numpy": Backend,
}
NAMES = tuple(_CLASSES)
_CHOICES = ("auto", *NAMES)
_loaded: dict[str, Backend | str] = {}  # a backend, or why it cannot run


def _load(name: str) -> Backend | str:
    if name not in _loaded:
        try:
            _loaded.setdefault(name, _CLASSES[name]())
        except BackendUnavailableError as error:
            _loaded[name] = str(error)
    return _loaded[name]


def get(name: str) -> Backend:
    found = _load(name)
    if isinstance(found, str):
        raise BackendUnavailableError(f"backend {name!r} cannot run: {found}.")
    return found


def choose(name: str, on_device: bool) -> Backend:
    """Return the backend for a call whose input is, or is not, on a GPU."""
    if check_choice("backend", name, _CHOICES) == "auto":
        name = "cuda" if on_device else "numpy" if isinstance(_load("native"), str) else "native"
    if on_device and name != "cuda":
        raise ValueError(f"backend {name!r} cannot read arrays on a GPU; copy them to the host")
    backend = get(name)
    if backend.on_device:
        backend.check_usable()
    return backend


def available_backends() -> list[str]:
    """Return the backends that can run here, fastest first.

    ``levygpu info`` says why the others cannot.

    Examples
    --------
    >>> available_backends()[-1]
    'numpy'
    """
    return [name for name in NAMES if not isinstance(_load(name), str)]


def best_backend() -> str:
    """Return the fastest backend that can run here: ``"cuda"`` if there is a GPU."""
    return available_backends()[0]
