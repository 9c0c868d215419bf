"""The rules of the Wishart method, one for each number of kept terms. See docs/wishart.md."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np
from mpmath import mp, mpf

from levygpu._base.types import Floats
from levygpu._law.distance import A2_GRID, distance_given, log_cf, worst_distance
from levygpu._methods.wishart import MOST_TERMS, Rule

DIGITS = 40


def gauss_radau(kept: int) -> tuple[list[mpf], list[mpf]]:
    """Two weights and their real counts that match the dropped terms' power sums 2 to 5."""
    m2, m3, m4, m5 = (mp.zeta(2 * power, kept + 1) for power in range(2, 6))
    product, total = mp.lu_solve(mp.matrix([[-m2, m3], [-m3, m4]]), mp.matrix([m4, m5]))
    spread = mp.sqrt(total**2 - 4 * product)
    weights = [(total + spread) / 2, (total - spread) / 2]
    counts = mp.lu_solve(mp.matrix([[w**2 for w in weights], [w**3 for w in weights]]), [m2, m3])
    return weights, list(counts)


def refit(weights: list[mpf], counts: list[int]) -> Rule | None:
    """Move the last four weights until the power sums are zeta(4) to zeta(10) again."""
    free = min(len(weights), 4)
    fixed, start = weights[:-free], weights[-free:]

    def residuals(*factors: mpf) -> list[mpf]:
        moved = fixed + [w * factor for w, factor in zip(start, factors, strict=True)]
        return [
            (mp.fdot(counts, [w**power for w in moved]) - mp.zeta(2 * power)) / start[0] ** power
            for power in range(2, 2 + free)
        ]

    try:
        factors = mp.findroot(residuals, [1] * free, maxsteps=60)
    except (ValueError, ZeroDivisionError):
        return None
    fitted = [float(w) for w in fixed + [w * f for w, f in zip(start, factors, strict=True)]]
    identity = float(mp.zeta(2) - mp.fdot(counts, fitted))
    return Rule(fitted, counts, identity) if min(*fitted, identity) > 0 else None


def candidates(kept: int) -> Iterator[Rule]:
    weights, counts = gauss_radau(kept)
    singles = [1 / mpf(n) ** 2 for n in range(1, kept + 1)]
    nearby = (
        range(max(int(count) - reach, 1), int(count) + 2 + reach)
        for count, reach in zip(counts, (0, 1), strict=True)
    )
    for whole in itertools.product(*nearby):
        if found := refit(singles + weights, [1] * kept + list(whole)):
            yield found


def precise_gap(rule: Rule, z: Floats, a2: float) -> Floats:
    """`Rule.gap` with its cancellation done in mpmath, wherever the law has any weight."""
    gap = rule.gap(z, a2, tail=True)
    for index in np.flatnonzero(log_cf(z, a2) > -30):
        square, v = mpf(z[index]) ** 2, mp.pi * z[index]
        product, ratios = mp.sinh(v) / v, mpf(0)
        for weight, count in zip(rule.weights, rule.counts, strict=True):
            factor = 1 + weight * square
            product /= factor**count
            ratios += count * (1 - 1 / factor)
        rest = rule.identity * square
        gap[index] = mp.log(product) - rest + a2 * ((v * mp.coth(v) - 1) / 2 - ratios - rest)
    return gap


def cf_gap(rule: Rule, a2: float) -> float:
    z = np.linspace(0.01, 20, 1000) / np.sqrt(1 + a2)
    return float(np.abs(np.exp(log_cf(z, a2)) * np.expm1(precise_gap(rule, z, a2))).max())


@mp.workdps(DIGITS)
def best_rule(kept: int) -> Rule:
    rule = min(candidates(kept), key=lambda rule: distance_given(partial(precise_gap, rule), 0.2))
    distance = worst_distance(partial(precise_gap, rule))
    return replace(rule, distance=distance, cf_gap=1.02 * max(cf_gap(rule, a2) for a2 in A2_GRID))


def write(folder: Path) -> None:
    rules = [best_rule(kept) for kept in range(MOST_TERMS + 1)]
    text = json.dumps({"rules": [asdict(rule) for rule in rules]}, indent=1)
    (folder / "wishart_rules.json").write_text(text + "\n", encoding="utf-8")
    for kept, rule in enumerate(rules):
        print(
            f"wishart {kept}: blocks {rule.counts[-2:]}, "
            f"distance {rule.distance:.1e}, cf gap {rule.cf_gap:.1e}"
        )
