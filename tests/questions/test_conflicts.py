"""The table of features that do not combine, and the size of the layer that answers questions."""

import ast
from pathlib import Path

import numpy as np
import pytest

import levygpu
from levygpu._questions.conflicts import LEFT_OUT, REFUSED, Feature

from ..systems import x

ROOT = Path(__file__).parents[2]
ARGUMENTS = {
    Feature.PATHS: {"paths": 4},
    Feature.LEVELS: {"error": 0.1},
    Feature.FIXED_WORK: {"paths": 4},
    Feature.BUDGET: {"budget": 1e6},
    Feature.SLOPE_ERRORS: {"gradient": {x: 0.1}},
    Feature.OWN_VALUES: {"y0": np.zeros((4, 1))},
    Feature.DIFFERENCE: {"gradient": [(x, x)], "stop": x > 1, "paths": 4},
}


@pytest.mark.parametrize("conflict", REFUSED, ids=lambda each: f"{each[0].name}, {each[1].name}")
def test_each_refusal_is_made_in_the_tables_words(conflict):
    given = {"y0": 0, "t": [0, 1]} | ARGUMENTS[conflict.first] | ARGUMENTS[conflict.second]
    with pytest.raises(ValueError, match=conflict.reason):
        levygpu.Model(x, 0, 1).estimate(x, **given)


def test_the_manual_has_the_table():
    page = (ROOT / "docs" / "estimates.md").read_text(encoding="utf-8")
    section = page.partition("## What does not combine")[2].partition("\n## ")[0]
    rows = [line for line in section.splitlines() if line.startswith("| ") and "---" not in line]
    assert rows == [
        "| this is refused | with |",
        *(f"| {first} | {second} |" for first, second, _ in REFUSED),
        "| this is left out | with | since |",
        *(f"| {first} | {second} | {reason} |" for first, second, reason in LEFT_OUT),
    ]


def test_the_layer_has_few_constants():
    """A threshold for each new case is how it would grow hard to trust."""
    names = []
    for folder in ("_paths", "_questions", "_estimation"):
        for path in (ROOT / "levygpu" / folder).rglob("*.py"):
            for line in ast.parse(path.read_text(encoding="utf-8")).body:
                nodes = [*ast.walk(line)] if isinstance(line, ast.Assign) else []
                if any(type(getattr(each, "value", None)) in (int, float) for each in nodes):
                    names += [k.id for k in ast.walk(line.targets[0]) if isinstance(k, ast.Name)]
    assert 40 < len(names) <= 80, names
