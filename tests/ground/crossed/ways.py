"""From a seed to a question that is asked in two or three ways at once, and its exact answers."""

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import sympy

import levygpu

from ..backward import refined
from ..problem import TIME, UnsuitableError, log_uniform, most_digits, pick
from ..slopes import difference
from .cases import SCALE, Case, Wish, draw_case

WAYS = (
    *("save", "like", "relative_error", "gradient", "stop", "tilt", "list", "cov", "float32"),
    *("random", "own values"),
)
# The manual says that these are refused, so they are asked less often: to see that they are.
_REFUSED = [("like", "own values"), ("relative_error", "own values")]
_COMBINING = [pair for pair in combinations(WAYS, 2) if pair not in _REFUSED]
PAIRS = [*_COMBINING, *_REFUSED, *_COMBINING * 3]
_PARTS = 16  # of the span, on which a plain average's saved times lie
_ORACLE = 8  # an error over that of its oracle
_BUMP = 0.03  # of the length on which a mean varies


def ways_of(seed, rng):
    pair = PAIRS[seed % len(PAIRS)]
    third = pick(rng, *WAYS)
    is_refused = any({*each} <= {*pair, third} for each in _REFUSED)
    return {*pair} if is_refused or rng.random() < 0.4 else {*pair, third}


@dataclass(kw_only=True)
class Asked:
    """A question and its answers. Arrays have a row for each time and a column for each payoff."""

    ways: set
    case: Case
    times: np.ndarray
    errors: np.ndarray  # that are asked for, or that a plain average's grid is chosen for
    relative: np.ndarray | None = None
    shifts: list = field(default_factory=lambda: [(0, 0)])  # of the start and scale, path by path
    options: dict = field(default_factory=dict)
    exact: np.ndarray = None
    slopes: dict = field(default_factory=dict)  # each one's exact values and errors
    slopes_have_errors: bool = False
    nudges: np.ndarray = None  # of the estimate that is given as like

    @property
    def description(self):
        kinds = " and ".join(each.kind for each in self.case.payoffs)
        return f"{self.case.family}, {kinds}, speed {self.case.speed:.3g}, {len(self.times)} times"


def _draw_times(rng, ways, case):
    if "save" not in ways:
        return np.array([case.span])
    is_rare = case.payoffs[0].is_rare
    how = pick(rng, "last", "few", "few", "few", "from the start", "many")
    if how == "many" and case.family == "linear" and "own values" not in ways:
        return np.linspace(0.6 if is_rare else 0.1, 1, rng.integers(25, 90)) * case.span
    parts = rng.choice(np.arange(_PARTS // 2 if is_rare else 2, _PARTS), rng.integers(1, 4), False)
    parts = {"last": [], "from the start": [0, *parts]}.get(how, parts)
    return np.sort([*parts, _PARTS]) / _PARTS * case.span


def _at_the_start(case, payoff, start, order=0):
    """Return a payoff of a path that has not moved, or its derivative in the first coordinate."""
    still = {"integral": lambda _: 0, "maximum": lambda value: value, "stopped": lambda: 0}
    expression = payoff.expression
    functionals = (k for k in expression.atoms(sympy.Symbol) if hasattr(k, "kind_of_functional"))
    expression = expression.subs({k: still[k.name](*k.arguments) for k in functionals})
    if payoff.expression.has(1 / TIME):
        return np.nan

    def value(shift):
        y0 = [case.y0[0] + start + shift, *case.y0[1:]]
        found = expression.subs({**dict(zip(case.state, y0, strict=True)), TIME: 0})
        return float(found if isinstance(found, sympy.Expr) else bool(found))

    return difference(value, 1e-4 * case.length, order) if order else value(0)


def _answers(asked, tolerances, name=None, order=0):
    """Return the exact means, or their derivatives in the start or the scale."""
    case, found = asked.case, np.zeros(tolerances.shape)
    for (row, column), tolerance in np.ndenumerate(tolerances):
        time, payoff = asked.times[row], case.payoffs[column]
        bump = _BUMP * order * (case.length if name == "start" else 1) / (1 + 9 * payoff.is_rare)

        def at_refinement(refinement, start, scale, time=time, payoff=payoff, bump=bump):
            def moved(by):
                shifts = (start + by, scale) if name == "start" else (start, scale + by)
                return payoff.mean(refinement, time, *shifts)

            return difference(moved, bump, order) if order else moved(0)

        for start, scale in asked.shifts:
            if time:
                value = refined(lambda k: at_refinement(k, start, scale), tolerance)  # noqa: B023
            else:
                value = _at_the_start(case, payoff, start, order * (name == "start"))
                value *= name != "scale"
            found[row, column] += value / len(asked.shifts)
    return found


def _draw_errors(rng, ways, case, times):
    """Return each payoff's error at each time, and its relative error if that is what is asked."""
    later = times[times > 0]
    is_cheap = case.speed < 5 and not ways & {"stop", "random", "own values", "tilt", "gradient"}
    digits = 100 if "own values" in ways else most_digits(case.speed) * (4 if is_cheap else 1)
    errors, shares = np.zeros((len(times), len(case.payoffs))), []
    for column, payoff in enumerate(case.payoffs):
        means = np.abs([payoff.mean(1, time, 0, 0) for time in later])
        deviations = np.array([*map(payoff.deviation, later)])
        if payoff.is_rare:
            share = log_uniform(rng, 0.03, 0.1)
            errors[:, column] = share * means.max()
        else:
            share = max(
                log_uniform(rng, 0.003, 0.1), (deviations / (means + 1e-300)).max() / digits
            )
            errors[:, column] = deviations.max() / log_uniform(rng, 10, digits)
        if "relative_error" in ways:
            if share > 0.2 or means.min() < 1e-20:
                raise UnsuitableError
            errors[times > 0, column] = share * means
        if payoff.is_rare and means.max() > 1e-3:
            raise UnsuitableError
        shares.append(share)
    return errors, np.array(shares) if "relative_error" in ways else None


def _add_slopes(rng, asked):
    case, is_plain = asked.case, "own values" in asked.ways
    choices = [("start", 1), ("scale", 1)]
    if case.scale_moves_a_root and is_plain:
        choices.pop()
    if case.family == "linear" and not asked.ways & {"stop", "tilt"}:
        choices.append(("start", 2))
    asked.slopes_have_errors = not is_plain and rng.random() < 0.6
    later = asked.times[asked.times > 0]
    for index in rng.permutation(len(choices))[: rng.integers(1, 3)]:
        name, order = choices[index]
        # A mean varies over a shorter length at an earlier time.
        length = case.length * np.sqrt(later[0] / case.span) if name == "start" else 1
        sizes = np.array([max(map(each.deviation, later)) for each in case.payoffs]) / length**order
        rough = _answers(asked, np.full(asked.errors.shape, np.inf), name, order)
        for column, payoff in enumerate(case.payoffs):
            rare = asked.errors[:, column].max() * 30 / length
            sizes[column] = max(
                rare if payoff.is_rare else sizes[column], np.nanmax(abs(rough[:, column]))
            )
        errors = sizes * log_uniform(rng, 0.01, 0.05) * order**2 + 0 * asked.errors
        errors *= [1 + each.is_rare for each in case.payoffs]
        key = case.state[0].name if name == "start" else SCALE.name
        exact = _answers(asked, errors / _ORACLE, name, order)
        asked.slopes[key if order == 1 else (key, key)] = exact, errors


def _in_other_noises(rng, asked):
    """Write the equation in noises that have a covariance."""
    dim = asked.case.diffusion.cols
    root = np.diag(np.exp(rng.normal(size=dim))) @ (
        np.eye(dim) + np.tril(rng.normal(size=(dim, dim)), -1) / 2
    )
    diffusion = asked.case.diffusion @ sympy.Matrix(np.linalg.inv(root))
    asked.case, asked.options["cov"] = replace(asked.case, diffusion=diffusion), root @ root.T
    return root


def _draw_asked(rng, ways):
    is_rare = "tilt" in ways and "own values" not in ways and rng.random() < 0.5
    fastest = 3 if "gradient" in ways else 10 if is_rare or "own values" in ways else 1000
    case = draw_case(rng, Wish(fastest, "stop" in ways, "gradient" in ways, is_rare))
    case = replace(case, payoffs=case.payoffs[: 1 + ("list" in ways)])
    times = _draw_times(rng, ways, case)
    errors, relative = _draw_errors(rng, ways, case, times)
    asked = Asked(ways=ways, case=case, times=times, errors=errors, relative=relative)
    if "own values" in ways:
        shift = pick(rng, (case.length / 8, 0), (0, 0.2), (case.length / 8, -0.2))
        asked.shifts = [(0, 0), shift]
    asked.exact = _answers(asked, errors / _ORACLE)
    if relative is not None:
        asked.errors = relative * abs(asked.exact)
    if "gradient" in ways:
        _add_slopes(rng, asked)
    root = _in_other_noises(rng, asked) if "cov" in ways else np.eye(case.diffusion.cols)
    if "tilt" in ways and not is_rare:
        drifts = root @ rng.normal(size=len(root)) * 0.5 / np.sqrt(case.span * len(root))
        shape = pick(rng, 1, sympy.cos(case.state[0] / case.length / 2))
        asked.options["tilt"] = [float(each) * shape for each in drifts]
    asked.options |= {"sampling": "random"} if "random" in ways else {}
    asked.nudges = rng.uniform(-1, 1, 4) * (0.004 if is_rare else 0.04)
    return asked


def draw(seed):
    rng = np.random.default_rng(seed)
    ways = ways_of(seed, rng)
    while True:
        try:
            return _draw_asked(rng, ways)
        except UnsuitableError:
            continue


def model_of(case):
    return levygpu.Model(case.state, case.drift, case.diffusion, parameters={SCALE: 1}, time=TIME)


def ask_plainly(asked, **options):
    """Estimate the first payoff at the last time to the same error, with no other feature."""
    case, needed = asked.case, {k: v for k, v in asked.options.items() if k == "cov"}
    return model_of(case).estimate(
        case.payoffs[0].expression,
        case.y0,
        case.span,
        error=asked.errors[-1, 0],
        stop=case.stop,
        **needed | options,
    )


def _own_values(asked, plain, call):
    """Return the arguments of a plain average, on steps finer than the plain question needed."""
    case = asked.case
    fewest = 256 if asked.slopes or case.stop is not None else 64
    steps = min(max(1 << (2 * plain.levels[-1].steps).bit_length() - 1, fewest), 2048)
    paths = min(1 << 14, (1 << 23) // steps)
    starts, scales = np.tile(asked.shifts, (paths // 2, 1)).T
    y0 = np.tile(call["y0"], (paths, 1))
    y0[:, 0] += starts
    scheme = plain.scheme if plain.scheme.startswith("square-root") else "auto"
    return {
        "y0": y0 if starts.any() else call["y0"],
        "t": np.linspace(0, case.span, steps + 1),
        "parameters": {SCALE: 1 + scales} if scales.any() else {},
        "paths": paths,
        "scheme": scheme,
    }


def _nearby(asked, call):
    """Return the arguments of a question with another start, noise, span and strikes."""
    start, scale, stretch, strikes = asked.nudges

    def moved(payoff):
        numbers = payoff.expression.atoms(sympy.Float)
        return payoff.expression.xreplace({k: k * (1 + strikes / 8) for k in numbers})

    y0 = call["y0"].copy()
    y0[0] += start * asked.case.length
    quantities = [*map(moved, asked.case.payoffs)]
    changes = {"quantity": quantities if "list" in asked.ways else quantities[0], "y0": y0}
    changes |= {"parameters": {SCALE: 1 + scale}, "t": call["t"] * (1 + stretch)}
    return changes | ({"save": call["save"] * (1 + stretch)} if "save" in call else {})


def ask(asked, plain, rng, budget=None, **options):
    """Estimate the question in all its ways. ``plain`` is the estimate of the plain question."""
    case, ways = asked.case, asked.ways
    quantities = [each.expression for each in case.payoffs]
    call = asked.options | options | {"stop": case.stop, "rng": rng, "t": case.span}
    call["quantity"] = quantities if "list" in ways else quantities[0]
    call["y0"] = np.array(case.y0, np.float32 if "float32" in ways else float)
    call |= {"save": asked.times} if "save" in ways else {}
    goal = (
        {"error": asked.errors[0]} if asked.relative is None else {"relative_error": asked.relative}
    )
    slopes = {name: errors[0] for name, (_, errors) in asked.slopes.items()}
    call["gradient"] = slopes if asked.slopes_have_errors else [*slopes]
    model = model_of(case)
    if "own values" in ways:
        call |= _own_values(asked, plain, call)
        if not ways & {"like", "relative_error"}:
            return model.estimate(**call)
        del call["paths"]
    if "like" not in ways:
        return model.estimate(**call, **goal, budget=budget)
    if "own values" in ways:
        return model.estimate(**call, like=plain)
    earlier = call | _nearby(asked, call) | {"rng": rng + 1}
    if asked.slopes_have_errors and SCALE.name not in slopes:  # so that fewer are asked for again
        earlier["gradient"] = slopes | {SCALE.name: 30 * asked.errors.max(axis=0)}
    like = model.estimate(**earlier, **goal, budget=budget)
    return model.estimate(**call, **(goal if rng % 2 else {}), like=like)
