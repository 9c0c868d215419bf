"""Where the kernel sources and the coefficient tables are."""

import json
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries both folders inside the package; a checkout has them at its top.
_ROOT = _PACKAGE if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parents[1]

KERNELS = _ROOT / "kernels"
TABLES = _ROOT / "tables"


def read_json_table(name: str) -> Any:
    return json.loads((TABLES / f"{name}.json").read_text(encoding="utf-8"))
