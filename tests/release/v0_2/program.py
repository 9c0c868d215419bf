"""A user's program: each public name, argument and flag that was new in release 0.2.0."""

import functools
import inspect
import warnings

import numpy as np
import sympy

import levygpu
from levygpu.functionals import at, integral, maximum, minimum, stopped

DW = np.sin(np.arange(18.0)).reshape(6, 3) / 3
CORRELATION = [[1, -0.6], [-0.6, 1]]
T = np.array([0, 0.1, 0.15, 0.4, 0.45, 0.7, 1])
Y0 = [0.3, -0.4]
CALCULI = ("ito", "stratonovich")
SCHEMES = ("euler", "milstein", "sri2", "taylor")
x, v, t, rate, size = sympy.symbols("x v t rate size")
QUANTITIES = [
    sympy.exp(-rate * t) * sympy.Max(x, 0),
    x > v,
    integral(x**2) * at(v, 0.4),
    maximum(x) - minimum(v),
    (at(x, 0.1) + at(x, 0.7)) / 2,
]
STOP = (x**2 + v**2 >= 0.6) | ((x < 0) & ~(v <= -0.5))

TABLES = {"table.csv": "day;0;1\n1;0,125;-0,250\n2;0,500;0,375\n3;-0,750;0,625\n"}
# Each writes the file that it names last.
COMMANDS = [
    "sample 5 --h 1/4 --seed 1 --dim 3 --space-time -q -o wide.csv",
    "sample 4 --h 0.5 --seed 2 --dtype float32 -q -o single.mat",
    "sample 1e1 --h 0.5 --seed 3 --dim 3 -q -o plain.npz",
    "area dW.npy --h 0.1 --seed 4 --dim 3 -q -o area.csv",
    "area plain.npz --h 0.5 --seed 5 --variable dW -q -o area.mat",
    "area table.csv --h 0.1 --columns 2,3 --column-names yes --decimal , --seed 6 -q -o area.npz",
]


def written():
    diffusion = [[0.6 * sympy.sin(y + 1.2 * j + 0.1 * t) for j in range(2)] for y in (v, x)]
    return levygpu.Model(
        state=[x, v],
        drift=[rate * (sympy.sin(v) - x), size * t - v],
        diffusion=diffusion,
        parameters={rate: 0.5, size: 0.2},
        time=t,
    )


def traced():
    return levygpu.Model.from_functions(
        drift=lambda t, y, p: np.where(y > 0, -p["rate"] * y, -y) + np.cos(t),
        diffusion=lambda t, y, p: 0.6 * np.sin(y[:, ::-1, None] + [0, 1.2]),
        n=2,
        parameters={"rate": 0.5},
    )


def use(model):
    """What a model that was just made, or unpickled, gives."""
    first, second = model.state
    yield from (repr(model), str(model.state), model.time.is_Symbol)
    for scheme in SCHEMES:
        yield model.solve(Y0, T, paths=3, scheme=scheme, rng=1, save="all").y
    yield from ends(model.solve(Y0, T, paths=9, stop=first > 0.6, parameters={"rate": 1}, rng=2))
    found = model.estimate(first * second + model.time, Y0, T, paths=64, gradient="rate", rng=3)
    yield from (found.mean, found.gradient["rate"].mean)


def ends(solution):
    return solution.t, solution.y, solution.stopped, solution.stop_time


def numbers(estimate):
    yield from (estimate.mean, estimate.standard_error, estimate.bias is None, estimate.scheme)
    for level in estimate.levels:
        yield from (level.steps, level.paths, level.mean, level.variance, level.kurtosis)
        yield from (level.value_mean, level.value_variance)
    for name, slope in estimate.gradient.items():
        yield from (name, *numbers(slope))


def models():
    yield from use(written())
    yield from use(traced())
    for calculus in CALCULI:
        options = {"scheme": "taylor", "calculus": calculus, "cov": CORRELATION, "rng": 4}
        own = {"rate": [0.5, 1, 2], size: 0.1}
        yield from (run.y for run in written().solve_coupled(Y0, T, parameters=own, **options))
    yield levygpu.Model(x, -x, 0.3 * x).solve(1, T, paths=2, rng=5).y
    yield levygpu.Model([x, v], 0, [x, 1]).solve(1, T, paths=2, rng=6, cov=CORRELATION).y


def stops():
    for scheme in SCHEMES:
        options = {"paths": 12, "scheme": scheme, "rng": 1, "save": [0.4, 1], "offset": 5}
        yield from ends(written().solve(Y0, T, stop=STOP, cov=CORRELATION, **options))
    yield from ends(written().solve(np.float32(Y0), T, stop=x > 0.6, paths=12, rng=2))
    kept = written().solve(Y0, T, paths=6, keep_noise=True, rng=3).noise
    yield from ends(written().solve(Y0, T, stop=STOP, noise=kept, rng=4))


def paths():
    def drift(t, y):
        return np.sin(y[:, ::-1]) - y

    yield levygpu.solve(drift, [[1, 0.5], [0, 2]], Y0, T, paths=2, rng=1, first_step=7).y
    yield levygpu.solve(drift, lambda t, y: np.cos(y), Y0, T, paths=2, rng=2).y
    yield levygpu.solve(1.0, 0.5, 0, T, rng=3).y
    yield written().solve(Y0, T, paths=2, rng=4, first_step=7).y
    yield levygpu.Solution(t=T, y=DW, noise=None, stopped=DW > 0, stop_time=T).stopped


def averages():
    model = written()
    for scheme in ("auto", "antithetic", *SCHEMES):
        for calculus in CALCULI:
            options = {"scheme": scheme, "calculus": calculus, "paths": 70, "rng": 1}
            yield from numbers(model.estimate(QUANTITIES, Y0, T, **options))
    ended = [stopped, t, QUANTITIES[0], *QUANTITIES[2:]]
    yield from numbers(model.estimate(ended, Y0, T, paths=70, stop=STOP, rng=2))
    found = model.estimate(
        quantity=QUANTITIES[2:],
        y0=np.linspace(0, 1, 140).reshape(70, 2),
        t=T,
        paths=70,
        gradient=[x, "rate", size],
        parameters={"rate": np.linspace(1, 2, 70)},
        rng=3,
        cov=CORRELATION,
        tol=1e-8,
        backend="numpy",
        threads=2,
        progress=True,
    )
    yield from numbers(found)
    yield np.float32(model.estimate(QUANTITIES[3], np.float32(Y0), T, paths=70, rng=4).mean)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield len(model.estimate(x > 50, Y0, T, paths=70, rng=5).warnings)
    yield [warning.category is levygpu.EstimateWarning for warning in caught]
    yield issubclass(levygpu.EstimateWarning, RuntimeWarning)


def results():
    level = levygpu.Level(
        steps=4, paths=9, cost=2.0, mean=1, variance=2, kurtosis=3, value_mean=4, value_variance=5
    )
    estimate = levygpu.Estimate(
        mean=1.0, standard_error=0.5, bias=0.1, scheme="euler", levels=(level,), gradient={}
    )
    yield from numbers(estimate)
    yield len(estimate.warnings)


def dask():
    options = {"y0": Y0, "t": T, "paths": 200, "rng": 1, "gradient": rate}
    yield from numbers(levygpu.dask.estimate(model=written(), quantity=QUANTITIES[2], **options))
    own = {"rate": np.linspace(1, 2, 5)}
    yield levygpu.dask.solve_model(traced(), Y0, T, parameters=own, chunk_paths=2, rng=2).y


def jax():
    import diffrax
    import jax

    with jax.enable_x64(True):
        key, options = jax.random.key(1), {"tol": 1e-9, "offset": 3, "threads": 1}
        noise = levygpu.jax.increments(key, shape=3, h=0.5, dim=3, space_time=True, **options)
        yield from (noise.dW, noise.area, noise.space_time)
        yield levygpu.jax.levy_area(key=key, dW=DW[:, :2], h=0.5, cov=CORRELATION)
        yield levygpu.jax.levy_area_matrix(key, DW, 0.5, method="kpw", terms=2, tail=False)
        yield levygpu.jax.iterated_integrals(key, DW, 0.5, calculus="stratonovich")
        path = levygpu.diffrax.BrownianGrid(t=T, dim=2, key=key, dtype="float64", threads=1)
        span = path.evaluate(t0=0.1, t1=0.7, left=True, use_levy=True)
        yield from (isinstance(span, levygpu.diffrax.LevyArea), span.dt, span.W, span.H, span.A)
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, y, args: -y),
            diffrax.ControlTerm(
                lambda t, y, args: jax.numpy.sin(y[::-1, None] + np.array([0, 1.2])),
                levygpu.diffrax.BrownianGrid(T, 2, key, space_time=False),
            ),
        )
        for solver in (levygpu.diffrax.SRI2(), levygpu.diffrax.SRS2()):
            steps, y0 = diffrax.StepTo(T), jax.numpy.array(Y0)
            yield diffrax.diffeqsolve(terms, solver, 0, 1, None, y0, stepsize_controller=steps).ys


def torch():
    import torch

    def draw(key):
        return levygpu.increments(2, 0.5, dim=3, rng=key).area

    yield torch.vmap(draw)(torch.arange(3))
    y0 = torch.tensor(Y0, dtype=torch.float64, requires_grad=True)
    run = levygpu.solve(lambda t, y: -y, lambda t, y: torch.cos(y.flip(1)), y0, T, paths=3, rng=1)
    run.y.sum().backward()
    yield from (run.y.detach(), y0.grad)


def estimates():
    """Each is a mean and the error that was asked of it. A later release may choose otherwise."""
    root = sympy.sqrt(sympy.Max(v, 0))
    heston = levygpu.Model([x, v], [-v / 2, 2 * (0.09 - v)], [[root, 0], [-0.15 * root, root / 5]])
    call = sympy.Max(sympy.exp(x) - 1, 0)
    yield heston.estimate(call, y0=[0, 0.09], t=1, error=2e-4, rng=0).mean, 2e-4
    errors = [0.004, 0.004, 0.004, 0.01, 0.004]
    yield written().estimate(QUANTITIES, Y0, [0, 0.5, 1], error=errors, rng=1).mean, errors
    for scheme in ("antithetic", *SCHEMES):
        options = {"stop": x > 0.6, "scheme": scheme, "budget": 1e9, "rng": 2}
        yield written().estimate(stopped, Y0, 1, error=0.01, **options).mean, 0.01
    yield levygpu.dask.estimate(written(), x, Y0, 1, error=0.005, gradient=x, rng=3).mean, 0.005


PARTS = [models, stops, paths, averages, results, dask, jax, torch]
APPROXIMATE_PARTS = [estimates]


def objects():
    """What a user might pickle. A model that has run holds more than a new one."""
    used = traced()
    list(use(used))
    return {
        "written": written(),
        "traced": traced(),
        "used": used,
        "solution": written().solve(Y0, T, paths=9, stop=STOP, keep_noise=True, rng=1),
        "average": written().estimate(QUANTITIES[2:], Y0, T, paths=70, gradient=[x, rate], rng=2),
        "multilevel": written().estimate(x**2, Y0, 1, error=0.005, gradient=rate, rng=3),
        "quantities": [*QUANTITIES, stopped],
        "names": {name: getattr(levygpu, name) for name in levygpu.__all__ if name[0].isupper()}
        | {f.__name__: functools.partial(f) for f in (levygpu.solve, levygpu.solve_coupled)},
    }


def signatures():
    """For each public callable, its parameters' names, kinds and defaults."""
    found = {}
    for module in (levygpu, levygpu.dask, levygpu.diffrax, levygpu.functionals, levygpu.jax):
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    for name, member in list(found.items()):
        if inspect.isclass(member):
            methods = {key: getattr(member, key, None) for key in vars(member) if key[0] != "_"}
            found |= {f"{name}.{key}": f for key, f in methods.items() if inspect.isroutine(f)}
    return {
        name: [
            (p.name, p.kind.name, None if p.default is p.empty else repr(p.default))
            for p in inspect.signature(member).parameters.values()
        ]
        for name, member in found.items()
        if callable(member) and "Error" not in name and "Warning" not in name
    }
