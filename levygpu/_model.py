"""A system written once, and compiled."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ._analysis.trace_check import check_trace
from ._base.arguments import check_flag, check_integer, draw_key
from ._base.arrays import placed
from ._base.caching import cached_property
from ._base.extras import import_extra
from ._base.types import Array, Seed
from ._equations.from_expressions import Names, listed, translate_equation
from ._equations.from_functions import trace_equation
from ._equations.parameters import Parameters, by_name, check_parameters, check_value
from ._equations.quantity import NO_QUANTITY
from ._equations.stop import translate_stop
from ._estimation.problem import Runner
from ._estimation.result import Estimate
from ._loops.progress import Progress
from ._loops.run import RunOptions
from ._paths.arguments import check_areas, check_factor, check_quantity, check_run, entries_of
from ._paths.dates import with_dates
from ._paths.model_paths import paths_of
from ._paths.solution import Solution
from ._programs.graph import MOST_OPERATIONS
from ._questions.answering import Answering
from ._questions.batches import run_here
from ._questions.plan import EstimatePlan
from ._questions.request import EstimateRequest, check_request
from ._questions.rewrite import Setting


class Model:
    """An SDE whose whole step is compiled: to vector code on a CPU, and to one kernel on a GPU.

    Write it as SymPy expressions, or as NumPy functions with `Model.from_functions`. It needs the
    extra ``models``. A seed gives the paths that `levygpu.solve` gives, to rounding.

    Parameters
    ----------
    state : sequence of n symbols
        The coordinates.
    drift : sequence of n expressions
        The coefficient of ``dt`` for each.
    diffusion : n by d matrix of expressions, or a sequence of n
        A sequence means diagonal noise: each coordinate has a Brownian motion of its own. For one
        equation, each of the three may be bare: ``Model(x, -x, 0.3 * x)``.
    parameters : sequence of symbols, or mapping from symbols to default values
        Their values are given to each run, and changing them compiles nothing.
    time : symbol, optional
        The time, if the coefficients depend on it.

    Examples
    --------
    >>> import numpy as np, sympy
    >>> x, y, rate = sympy.symbols("x y rate")
    >>> model = Model([x, y], [-rate * x, 0], [[1, 0], [0, x]], parameters=[rate])
    >>> model.solve([1, 0], np.linspace(0, 1, 9), parameters={"rate": 2}, paths=5, rng=0).y.shape
    (1, 5, 2)
    """

    def __init__(
        self,
        state: Any,
        drift: Any,
        diffusion: Any,
        *,
        parameters: Sequence[Any] | Mapping[Any, float] = (),
        time: Any = None,
    ) -> None:
        sympy = import_extra("sympy", "models", "Model")
        symbols = [parameters] if isinstance(parameters, sympy.Symbol) else list(parameters)
        self._symbols = (sympy.Dummy() if time is None else time, tuple(listed("state", state)))
        self._equation = translate_equation(sympy, *self._symbols, symbols, drift, diffusion)
        self._names = [symbol.name for symbol in symbols]
        self._defaults = by_name(parameters) if isinstance(parameters, Mapping) else {}

    @classmethod
    def from_functions(
        cls,
        drift: Callable[..., Array],
        diffusion: Callable[..., Array],
        n: int,
        *,
        parameters: Mapping[str, float] | None = None,
    ) -> Model:
        """Make a model from the NumPy functions that `levygpu.solve` takes.

        Each is called once on a stand-in for ``y`` that records what is done to it, and a few
        times on numbers to check that record. Later changes to what they refer to have no effect.
        What cannot be recorded, such as an ``if`` on the state, gets an error that names the line.

        Parameters
        ----------
        drift, diffusion : functions of ``(t, y)``
            ``y`` has shape ``(paths, n)``. They return shapes ``(paths, n)`` and
            ``(paths, n, d)``. A diffusion of shape ``(paths, n)`` is diagonal.
        n : int
            The number of coordinates.
        parameters : mapping from names to default numbers, optional
            The functions are then called as ``f(t, y, p)``, and ``p["name"]`` is one number.

        Examples
        --------
        >>> import numpy as np
        >>> model = Model.from_functions(
        ...     lambda t, y, p: -p["rate"] * y,
        ...     lambda t, y, p: 0.6 * np.sin(y[:, ::-1, None] + [0, 1.2]),
        ...     n=2,
        ...     parameters={"rate": 0.5},
        ... )
        >>> model.solve([0.3, -0.4], np.linspace(0, 1, 65), paths=1000, rng=0).y.shape
        (1, 1000, 2)
        """
        defaults = {name: check_value(name, value) for name, value in by_name(parameters).items()}
        for name, value in defaults.items():
            if not isinstance(name, str):
                raise TypeError(f"parameters must be keyed by name, not by {name!r}")
            if not isinstance(value, float):
                raise ValueError(
                    f"the default of parameter {name!r} must be one number. Give a value for each "
                    "path to solve; for a vector, use a parameter for each entry or a plain array"
                )
        n = check_integer("n", n, 1, MOST_OPERATIONS)
        model = cls.__new__(cls)
        model._equation = trace_equation(
            drift, diffusion, n, None if parameters is None else defaults, check_trace
        )
        model._names = list(defaults)
        model._defaults = defaults
        return model

    @cached_property
    def _symbols(self) -> tuple[Any, tuple[Any, ...]]:
        """The time and state symbols of a traced model, which needs SymPy for nothing else."""
        sympy = import_extra("sympy", "models", "A model's symbols")

        def symbol(name: str) -> Any:
            return symbol(f"{name}_") if name in self._names else sympy.Symbol(name, real=True)

        return symbol("t"), tuple(symbol(f"y{i}") for i in range(self._equation.n))

    @property
    def state(self) -> tuple[Any, ...]:
        """The SymPy symbols of the coordinates. A traced model's are ``y0``, ``y1`` and so on."""
        return self._symbols[1]

    @property
    def time(self) -> Any:
        """The SymPy symbol of the time. A model that was given none has one of its own."""
        return self._symbols[0]

    def __repr__(self) -> str:
        return f"Model(n={self._equation.n}, d={self._equation.dim}, parameters={self._names})"

    def _solve(
        self,
        y0: Array,
        t: Array,
        factor: int | None,
        parameters: Mapping[Any, Array] | None,
        options: RunOptions,
        stop: Any,
        areas: str,
        record: Any = None,
    ) -> list[Solution]:
        values = values_for(self, parameters)
        n = self._equation.n
        with options.placed_with(y0, *values.by_path.values()):
            run = check_run(y0, t, factor, options, values.counts, stop is not None, n)
            run = replace(run, needed_areas=check_areas(areas, options))
            condition = None if stop is None else translate_stop(names_of(self), stop)
            recorded = NO_QUANTITY
            if record is not None:
                entries = entries_of("record", record)[0]
                recorded, dates = check_quantity("record", entries, names_of(self), bool(condition))
                values = values.followed_by(with_dates(run.grid, dates, may_add=False)[1])
            return paths_of(self._equation, run, values, condition, recorded)

    def solve(
        self,
        y0: Array,
        t: Array,
        *,
        parameters: Mapping[Any, Array] | None = None,
        stop: Any = None,
        record: Any = None,
        areas: str = "all",
        **options: Any,
    ) -> Solution:
        """Simulate paths from ``y0`` on the grid ``t``, with the ``options`` of `levygpu.solve`.

        ``parameters`` is keyed by name or symbol. Each value is a number, or an array of shape
        ``(paths,)`` with one for each path. ``"milstein"`` needs no Jacobian, and
        ``scheme="taylor"`` has strong order 1 and weak order 2. So has ``"log-ode"``, which also
        keeps paths on their sphere. ``"square-root"`` is for the CIR and Heston models and their
        kin, ``"implicit"`` for stiff drifts, and ``"square-root-implicit"`` for a model with both.

        ``stop`` is a condition on the state, such as ``x**2 + y**2 >= 1``. A path ends when that
        first holds, even between two times of ``t``. The result's ``stopped`` and ``stop_time``
        say which paths did, and when.

        ``record`` lists quantities, as `Model.estimate` takes them, such as ``maximum(x)``. The
        result's ``records`` has each one on each path, at each saved time.

        ``areas="needed"`` draws only the areas of noises that do not commute, which is far faster
        with many noises. Paths have the same law as with ``"all"``, and other values for a seed.
        """
        checked = RunOptions.from_keywords(options)
        return self._solve(y0, t, None, parameters, checked, stop, areas, record)[0]

    def solve_coupled(
        self,
        y0: Array,
        t: Array,
        *,
        factor: int = 2,
        parameters: Mapping[Any, Array] | None = None,
        stop: Any = None,
        areas: str = "all",
        **options: Any,
    ) -> tuple[Solution, Solution]:
        """Simulate a fine run on ``t`` and a coarse one on ``t[::factor]``, on the same noise.

        ``y0``, ``parameters``, ``stop``, ``areas`` and ``options`` are as in `Model.solve`.
        """
        fine, coarse = self._solve(
            y0, t, check_factor(factor), parameters, RunOptions.from_keywords(options), stop, areas
        )
        return fine, coarse

    def estimate(
        self,
        quantity: Any,
        y0: Array,
        t: Array,
        *,
        error: Array | None = None,
        relative_error: Array | None = None,
        paths: int | None = None,
        like: Estimate | None = None,
        save: Array | str | None = None,
        stop: Any = None,
        gradient: Any = (),
        tilt: Any = "auto",
        scheme: str = "auto",
        sampling: str = "auto",
        areas: str | None = None,
        parameters: Mapping[Any, Array] | None = None,
        budget: float | None = None,
        rng: Seed = None,
        calculus: str = "ito",
        cov: Array | None = None,
        tol: float | None = None,
        fast: bool | None = None,
        backend: str = "auto",
        threads: int | None = None,
        progress: bool = False,
    ) -> Estimate:
        """Estimate the expectation of a quantity, with its error, in bounded memory.

        Parameters
        ----------
        quantity : SymPy expression, or a list of them
            In the state and time at a path's end, the parameters, and `levygpu.functionals`. A
            condition counts as 1 or 0, and so gives its probability.
        y0 : number, or array of shape (n,)
            With ``paths``, also ``(paths, n)``. A float32 array makes the paths float32.
        t : number, or increasing times
            With ``error``, the last time of a span from 0, or the coarsest grid. With ``paths``,
            the grid.
        error : number, or one for each quantity
            The root-mean-square error to reach, bias included, by multilevel Monte Carlo.
        relative_error : number, or one for each quantity
            That error, as a share of the mean. With ``error`` too, the looser of the two is met.
        paths : int
            Instead of ``error``: a plain average over this many paths.
        like : Estimate, optional
            An earlier estimate of this model, whose scheme, levels, paths and tilt are used with no
            pilot run. Its bias is carried over. An error that is given too is only checked.
        save : increasing times or ``"all"``, optional
            Estimate the quantity at each of these times, which become the results' first axis.
            ``error`` applies at each. With ``paths`` they must be in ``t``.
        stop : SymPy condition, optional
            A path ends when it first holds, as in `Model.solve`.
        gradient : list of symbols or names, or a mapping from them to errors
            Parameters, or coordinates for their start values, in which to differentiate. A pair
            of them is a second derivative. With a mapping, each derivative meets its own error.
        tilt : ``"auto"``, None, or an expression for each noise
            A drift to add to the noise, which a weight on each path undoes. ``"auto"`` learns one
            if few paths carry the quantity, and is none with ``paths``.
        scheme : str
            ``"auto"``, ``"antithetic"``, or a scheme of `Model.solve`.
        sampling : str
            ``"sobol"`` for scrambled Sobol points, or ``"random"``. ``"auto"`` chooses with
            ``error``, and is ``"random"`` with ``paths``.
        areas : str, optional
            As in `Model.solve`. The default is ``"needed"`` with ``error``, and else ``"all"``.
        tol : number, optional
            The areas' accuracy. With ``error``, the default is one whose effect is far below that.
        fast : bool, optional
            Whether to draw from the fast stream. By default a run to an error does, wherever the
            bias that it can cause is far below that error, and a run with ``paths`` does not.
        parameters : mapping, optional
            As in `Model.solve`. Only with ``paths`` may one have a value for each path.
        budget : number, optional
            The most path-steps to spend on ``error``, the pilot run included. Without it, a target
            that would take one core more than a day is refused.
        rng, calculus, cov, backend, threads, progress
            As in `levygpu.solve`.

        Raises
        ------
        KeyboardInterrupt
            On Ctrl-C. Its ``estimate`` is the estimate so far, or ``None`` if there is none yet.

        Warns
        -----
        EstimateWarning
            If the error was not met, or the error bar cannot be trusted.
        BlowUpWarning
            If paths were lost. The mean is then NaN.

        Examples
        --------
        >>> import sympy
        >>> x = sympy.Symbol("x")
        >>> found = Model(x, -x, 1).estimate(x**2, 1, 2, error=0.002, rng=0)
        >>> round(found.mean, 2)  # (1 + exp(-4)) / 2
        0.51
        """
        request = EstimateRequest.among(locals())
        return estimate_with(
            self, request, run_here, parameters=parameters, rng=rng, progress=progress
        )


def estimate_with(
    model: Model,
    request: EstimateRequest,
    runner: Runner,
    *,
    parameters: Mapping[Any, Array] | None,
    rng: Seed,
    progress: bool,
) -> Estimate:
    """Carry out `Model.estimate`, with its batches of paths run by ``runner``."""
    values = values_for(model, parameters)
    here = runner is run_here
    check_flag("progress", progress)
    with placed(request.y0, *values.by_path.values()):
        like = None if request.like is None else EstimatePlan.of(request.like)
        question, goal = check_request(
            request, model._equation, names_of(model), values, like, here
        )
        setting = Setting(question, goal, draw_key(rng))
        with Progress(progress) as bar:
            return Answering(setting, like, runner, bar).answer()


def values_for(model: Model, given: Mapping[Any, Array] | None, lazily: bool = False) -> Parameters:
    return check_parameters(model._names, model._defaults | by_name(given), lazily)


def names_of(model: Model) -> Names:
    sympy = import_extra("sympy", "models", "A quantity or stop")
    return Names(
        sympy, model.time.name, tuple(symbol.name for symbol in model.state), tuple(model._names)
    )
