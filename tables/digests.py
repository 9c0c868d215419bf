"""The digests by which `levygpu check` knows that no coefficient has changed."""

import json
from pathlib import Path

from levygpu._diagnostics.selfcheck import table_digests


def write(folder: Path) -> None:
    (folder / "digests.json").write_text(
        json.dumps(table_digests(), indent=1) + "\n", encoding="utf-8"
    )
