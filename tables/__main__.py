"""Make the tables again: ``python -m tables [NAME ...]``, in an editable install."""

import argparse
import importlib
from pathlib import Path

TABLES = (
    "bulk",
    "gamma",
    "logistic_sums",
    "normal_quantile",
    "planar_polynomial",
    "quantile",
    "radius",
    "sobol",
    "wishart",
)

parser = argparse.ArgumentParser(prog="python -m tables", description=__doc__)
parser.add_argument(
    "names", nargs="*", metavar="NAME", help=f"{', '.join(TABLES)} (the default), or known_answers"
)
names = parser.parse_args().names or TABLES
if unknown := set(names) - {*TABLES, "known_answers"}:
    parser.error(f"no table {', '.join(sorted(unknown))}")
for name in (*names, "digests"):
    importlib.import_module(f"tables.{name}").write(Path(__file__).parent)
