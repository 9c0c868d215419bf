"""The source text and options that NVRTC gets."""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path

from .._base.resources import KERNELS
from .._base.types import DType

_INCLUDE = re.compile(r'^#include "([^"]+)"$', re.MULTILINE)


def _inline(path: Path, seen: set[Path]) -> str:
    path = path.resolve()
    if path in seen:
        return ""
    seen.add(path)
    text = path.read_text(encoding="ascii").replace("#pragma once\n", "")
    return _INCLUDE.sub(lambda match: _inline(path.parent / match[1], seen), text)


@cache
def inlined(*paths: str) -> str:
    """Return files with their includes pasted in, since CuPy's cache ignores headers."""
    seen: set[Path] = set()
    return "".join(_inline(KERNELS / path, seen) for path in paths)


def options(
    dtype: DType,
    dim: int = 0,
    terms: int = 0,
    keyed: bool = False,
    fast: bool = False,
    lean: bool = False,
) -> tuple[str, ...]:
    # Without contraction, a model's arithmetic and Poisson means round as on every backend. The
    # kernels fuse by name. A model on the fast stream is `lean`, and need not round so.
    real = "double" if dtype.itemsize == 8 else "float"
    defined = [f"REAL={real}", f"DIM={dim}", f"TERMS={terms}", *["KEYED"] * keyed, *["FAST"] * fast]
    arithmetic = ("--fmad=true", "--prec-sqrt=false") if lean else ("--fmad=false",)
    return ("--std=c++17", *arithmetic, *(f"-DLEVYGPU_{each}" for each in defined))
