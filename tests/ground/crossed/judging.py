"""Judging every number of a crossed question's result, and summing up many."""

import time
import traceback
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..verdicts import WRONG, markdown
from .ways import WAYS, ask, ask_plainly, draw

VERDICTS = ("right", "warned", "refused", "silently wrong", "silently unmet", "raised")
FAULTS = VERDICTS[3:]
# A stated error from 16 scramblings is itself unsure. Student's law passes so many of them as
# seldom as the normal law passes `WRONG`.
_WRONG_IF_STATED = 5.5
# A stated error over the one asked for, from which that is not met. The manual promises these.
_UNMET, _UNMET_WITH_LIKE = 1.25, 2.25


class Outcome(NamedTuple):
    seed: int
    ways: tuple
    description: str
    verdict: str
    miss: float  # the worst of all its numbers, in errors
    stated: float  # the largest stated error, over the one that was asked for
    cost: float  # over that of the plain question
    seconds: float
    remark: str

    def __str__(self):
        return (
            f"{self.seed}: {self.verdict}, {self.miss:.1f} errors off, {self.stated:.1f} stated, "
            f"{self.cost:.2g} times the cost, {self.seconds:.1f} s. {', '.join(self.ways)}: "
            f"{self.description}. {self.remark}"
        )


@np.errstate(all="ignore")
def _misses(found, exact, errors, is_asked, has_like):
    """Return the worst miss in errors, and the largest stated error over the one asked for."""
    mean, noise = (np.reshape(k, exact.shape) for k in (found.mean, found.standard_error))
    rounding = 1e-5 * abs(exact) + 1e-300
    if found.bias is None:  # its grid leaves a bias of about the error
        stated, allowed = 0 * noise, np.hypot(noise, errors)
    else:
        stated = np.hypot(noise, np.reshape(found.bias, exact.shape))
        allowed = np.hypot(stated * _WRONG_IF_STATED / WRONG, errors / 4)  # and the oracle's own
        if is_asked:
            allowed = np.maximum(errors, stated) if has_like else errors
    misses = np.where(np.isnan(mean), np.inf, abs(mean - exact) / (allowed + rounding))
    misses = np.where(np.isnan(exact), np.where(np.isnan(mean), 0, np.inf), misses)
    return misses.max(), np.nanmax(stated / (errors + rounding), initial=0) * is_asked


def _cost(found):
    """Return the counted cost of an estimate's levels, and of its derivatives' own run if any."""
    runs = {
        tuple((k.paths, k.cost) for k in each.levels) for each in (found, *found.gradient.values())
    }
    return max(sum(paths * cost for paths, cost in run) for run in runs)


def _is_a_clear_refusal(error):
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return type(error) is ValueError and "levygpu" in frame.filename and "raise" in frame.line


def judge_result(asked, found, texts):
    """Return the verdict on an estimate that came with these warnings, and its worst numbers."""
    has_like = "like" in asked.ways
    pairs = [_misses(found, asked.exact, asked.errors, True, has_like)]
    for name, answers in asked.slopes.items():
        pairs.append(_misses(found.gradient[name], *answers, asked.slopes_have_errors, has_like))
    miss, stated = np.max(pairs, axis=0)
    # That a time is undefined is no excuse for anything at the others.
    if any(not (np.isnan(asked.exact).any() and "is NaN at t = 0," in text) for text in texts):
        return "warned", miss, stated
    if miss > WRONG:
        return "silently wrong", miss, stated
    is_unmet = stated > (_UNMET_WITH_LIKE if has_like else _UNMET)
    return "silently unmet" if is_unmet else "right", miss, stated


def judge(seed, budget=None, **options):
    asked = draw(seed)
    began, miss, stated, cost = time.process_time(), np.nan, np.nan, np.nan
    try:
        with warnings.catch_warnings(action="ignore"):
            plain = ask_plainly(asked, rng=seed, threads=1, budget=budget, **options)
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = ask(asked, plain, seed, budget, threads=1, **options)
    except Exception as error:
        verdict = "refused" if _is_a_clear_refusal(error) else "raised"
        remark = str(error) if verdict == "refused" else "".join(traceback.format_exception(error))
    else:
        texts = [str(each.message) for each in caught]
        verdict, miss, stated = judge_result(asked, found, texts)
        cost = _cost(found) / _cost(plain)
        remark = f"By {found.scheme}, to {found.levels[-1].steps} steps. {' '.join(texts)}"
    ways = tuple(way for way in WAYS if way in asked.ways)
    seconds = time.process_time() - began
    return Outcome(seed, ways, asked.description, verdict, miss, stated, cost, seconds, remark)


def table(outcomes):
    rows = [("way", *VERDICTS, "median cost", "90% of costs under", "seconds")]
    for way in (*WAYS, "all"):
        some = [each for each in outcomes if way in (*each.ways, "all")]
        counts = Counter(each.verdict for each in some)
        costs = [each.cost for each in some if each.verdict == "right"] or [np.nan]
        quantiles = (f"{each:.3g}" for each in np.quantile(costs, [0.5, 0.9]))
        seconds = f"{sum(each.seconds for each in some):.0f}"
        rows.append((way, *(counts[verdict] for verdict in VERDICTS), *quantiles, seconds))
    return markdown(rows)
