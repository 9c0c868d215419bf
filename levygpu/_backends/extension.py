"""Loading the compiled extension, even where a checkout hides the installed package."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from .._base import resources
from .._base.warn import warn
from .base import BackendUnavailableError

_NAME = "levygpu._native"


def load() -> ModuleType:
    try:
        try:
            return importlib.import_module(_NAME)
        except ModuleNotFoundError:
            return _borrow_installed()
    except ImportError as error:
        raise BackendUnavailableError(
            f"levygpu's extension does not load ({error}); reinstall levygpu"
        ) from error


def _borrow_installed() -> ModuleType:
    """Load the installed package's extension, for Python that was started in a clone."""
    spec = _installed_spec()
    if spec is None:
        raise BackendUnavailableError(
            "levygpu was installed without its extension, as happens when no C++17 compiler "
            "works. Install GCC 11+ or Clang and reinstall, with LEVYGPU_REQUIRE_NATIVE=1 to "
            "see any build error"
        )
    installed = Path(str(spec.origin)).parent
    if _sources(installed / "kernels") != _sources(resources.KERNELS):
        reason = (
            f"the checkout at {resources.PACKAGE.parent} hides the levygpu in {installed.parent}, "
            "whose extension was built from other kernels. Run `pip install .` in the checkout, "
            "or start Python elsewhere"
        )
        warn(f"levygpu is using its slow numpy backend: {reason}.", UserWarning)
        raise BackendUnavailableError(reason)
    module = importlib.util.module_from_spec(spec)
    assert spec.loader is not None
    spec.loader.exec_module(module)
    return sys.modules.setdefault(_NAME, module)


def _installed_spec() -> ModuleSpec | None:
    if not resources.IN_CHECKOUT or _NAME in sys.modules:  # an entry of None forbids the import
        return None
    return PathFinder.find_spec(_NAME, [str(Path(entry, "levygpu")) for entry in sys.path])


def _sources(folder: Path) -> dict[Path, bytes]:
    files = (path for path in folder.glob("*/*") if path.suffix in (".h", ".cpp"))
    return {path.relative_to(folder): path.read_bytes() for path in files}
