"""Where the kernel sources and the coefficient tables are."""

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


def _kernel_limit(name: str) -> int:
    text = (KERNELS / "levygpu" / "limits.h").read_text(encoding="ascii")
    (value,) = re.findall(rf"constexpr int {name} = (\d+);", text)
    return int(value)


SMALL_DIM = _kernel_limit("kSmallDim")
SMALL_DIM_ON_CPU = _kernel_limit("kSmallDimOnCpu")
PACK_REGISTERS = _kernel_limit("kPackRegisters")
