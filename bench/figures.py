"""What the figure programs share."""

from __future__ import annotations

import argparse
from pathlib import Path

from matplotlib.figure import Figure


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument(
        "--folder", type=Path, default=Path("build/figures"), help="default: %(default)s"
    )
    return result


def save(figure: Figure, folder: Path, name: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=110)
    print(f"wrote {folder / name}.png")
