"""Importing optional packages."""

import importlib
from typing import Any


def import_extra(module: str, extra: str, user: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f"{user} needs {module}; install levygpu's extra '{extra}'") from error
