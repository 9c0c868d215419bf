"""Make the tables again: ``python -m tables [NAME ...]``, from the top of the checkout."""

import argparse
import importlib
from pathlib import Path

NAMES = ("logistic_sums", "quantile", "wishart")

parser = argparse.ArgumentParser(prog="python -m tables", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}; default all")
parser.add_argument("-o", "--output", type=Path, default=Path(__file__).parent, help="a folder")
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(NAMES):
    parser.error(f"no table {', '.join(sorted(unknown))}")
arguments.output.mkdir(parents=True, exist_ok=True)
for name in arguments.names or NAMES:
    importlib.import_module(f"tables.{name}").write(arguments.output)
