"""Running one seed's problem, and summing up many."""

import time
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

import levygpu

from .families import draw
from .problem import TIME

VERDICTS = ("right", "warned", "refused", "silently wrong")
WRONG, WILD = 4, 100  # misses, in errors


class Outcome(NamedTuple):
    seed: int
    family: str
    description: str
    verdict: str
    miss: float  # the estimate less the answer, over the error that was asked for
    stated: float  # the standard error and the bias together, likewise
    seconds: float
    remark: str

    @property
    def is_wild(self):
        return self.verdict != "refused" and not abs(self.miss) < WILD

    def __str__(self):
        return (
            f"{self.seed}: {self.verdict}, {self.miss:+.1f} errors off, {self.seconds:.1f} s. "
            f"{self.description}. {self.remark}"
        )


def estimate(problem, **options):
    equation = (problem.state, problem.drift, problem.diffusion)
    model = levygpu.Model(*equation, parameters=problem.parameters, time=TIME)
    goal = {"error": problem.error}
    if problem.relative_error:
        goal = {"relative_error": problem.relative_error}
    if problem.gradient:
        goal = {"error": problem.error_of_the_mean, "gradient": {problem.gradient: problem.error}}
    found = model.estimate(
        problem.quantity(problem.state, problem.time_unit),
        problem.y0,
        problem.span,
        stop=problem.stop(problem.state),
        calculus=problem.calculus,
        threads=1,
        **goal | options,
    )
    return found.gradient[problem.gradient] if problem.gradient else found


def judge(seed, **options):
    problem = draw(seed)
    began = time.process_time()
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = estimate(problem, rng=seed, **options)
    except ValueError as refusal:
        verdict, miss, stated, remark = "refused", np.nan, np.nan, str(refusal)
    else:
        miss = (found.mean - problem.exact) / problem.error
        stated = np.hypot(found.standard_error, found.bias) / problem.error
        verdict = "warned" if caught else "right" if abs(miss) <= WRONG else "silently wrong"
        remark = f"By {found.scheme}, {found.levels[0].steps} to {found.levels[-1].steps} steps. "
        remark += " ".join(str(each.message) for each in caught)
    description = (
        f"{problem.family}, {problem.kind}, speed {problem.speed:.3g}, disguise: {problem.disguise}"
    )
    return Outcome(
        seed=seed,
        family=problem.family,
        description=description,
        verdict=verdict,
        miss=float(miss),
        stated=float(stated),
        seconds=time.process_time() - began,
        remark=remark,
    )


def true_errors(outcomes):
    """Return the silent runs' root-mean-square miss, over the asked error and the stated one."""
    silent = [each for each in outcomes if each.verdict in ("right", "silently wrong")]
    miss, stated = np.sqrt(np.mean([(each.miss**2, each.stated**2) for each in silent], axis=0))
    return miss, miss / stated


def table(outcomes):
    heads = ("family", *VERDICTS, "NaN or wild", "true / asked", "true / stated", "seconds")
    families = {name: [] for name in sorted({each.family for each in outcomes}, key=str.lower)}
    for each in outcomes:
        families[each.family].append(each)
    rows = [heads]
    for name, some in (families | {"all": outcomes}).items():
        counts = Counter(each.verdict for each in some)
        ratios = true_errors(some) if counts["right"] else (np.nan, np.nan)
        rows.append(
            [
                name,
                *(counts[verdict] for verdict in VERDICTS),
                sum(each.is_wild for each in some),
                *(f"{ratio:.2f}" for ratio in ratios),
                f"{sum(each.seconds for each in some):.0f}",
            ]
        )
    return markdown(rows)


def markdown(rows):
    rows = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)
