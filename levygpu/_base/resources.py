"""The paths of the kernel sources and the coefficient tables."""

import json
import re
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries both folders inside the package; a checkout has them beside it.
IN_CHECKOUT = not (PACKAGE / "kernels").is_dir()
_ROOT = PACKAGE.parent if IN_CHECKOUT else PACKAGE

KERNELS = _ROOT / "kernels"
TABLES = _ROOT / "tables"


def read_json_table(name: str) -> Any:
    return json.loads((TABLES / f"{name}.json").read_text(encoding="utf-8"))


def _read_from_header(path: str, pattern: str) -> str:
    (found,) = re.findall(pattern, (KERNELS / path).read_text(encoding="ascii"), re.DOTALL)
    return found


def _limit(name: str) -> int:
    return int(_read_from_header("levygpu/limits.h", rf"constexpr int {name} = (\d+);"))


SMALL_DIM = _limit("kSmallDim")
SMALL_DIM_ON_CPU, SMALL_DIM_ON_GPU = _limit("kSmallDimOnCpu"), _limit("kSmallDimOnGpu")
TILED_DIM = _limit("kTiledDim")
THREADS_PER_BLOCK, CHUNK_PATHS = _limit("kBlockThreads"), _limit("kChunkPaths")
PACK_REGISTERS = _limit("kPackRegisters")
PATH_BITS = _limit("kPathBits")
SCRAMBLINGS = _limit("kScramblings")
SHAPE_FIELDS = re.findall(
    r"int (\w+);", _read_from_header("cpu/paths.h", r"struct Shape \{(.*?)\}")
)
# The arguments of a time loop's launch that follow its count of paths, in order.
WINDOW_FIELDS = re.findall(
    r"[A-Z]\(\w+, (\w+)\)", _read_from_header("levygpu/window.h", r"LEVYGPU_WINDOW\(VALUE(.*?)\n\n")
)
