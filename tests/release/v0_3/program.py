"""A user's program: each public name and argument that was new in release 0.3.0."""

import functools

import numpy as np
import sympy

import levygpu
from levygpu.functionals import at, integral, maximum, stopped

from ..v0_2.program import (
    CALCULI,
    CORRELATION,
    DW,
    QUANTITIES,
    SCHEMES,
    STOP,
    Y0,
    T,
    ends,
    numbers,
    rate,
    signatures,
    size,
    t,
    traced,
    v,
    written,
    x,
)

__all__ = ["DW", "signatures"]

COMMANDS = []
HESTON_START = [1, 0.04]
CALL = sympy.Max(x - 1, 0)


def heston():
    """Its variance reaches zero."""
    root = sympy.sqrt(sympy.Max(v, 0))
    diffusion = [[x * root, 0], [-0.8 * size * root, 0.6 * size * root]]
    return levygpu.Model(
        [x, v], [rate * x, 0.5 * (0.04 - v)], diffusion, parameters={rate: 0.03, size: 1}
    )


def stiff():
    return levygpu.Model([x, v], [v - x**3, 1e3 * (sympy.sin(x) - v)], [[0.3 * x, 0], [0, 20]])


def many_noises():
    """Two pairs and a triple of its noises do not commute."""
    y = sympy.symbols("y:7")
    blocks = [
        sympy.Matrix(n, n, lambda i, j, k=k, n=n: sympy.sin(y[k + (i + 1) % n] + int(j)) / 2)
        for k, n in ((0, 2), (2, 2), (4, 3))
    ]
    return levygpu.Model(y, [-each for each in y], sympy.diag(*blocks))


def curve(estimate):
    yield from numbers(estimate)
    yield from (estimate.sampling, () if estimate.t is None else estimate.t)


def use(model):
    """What Heston's model gives, whether it was just made or unpickled."""
    yield model.solve(HESTON_START, T, paths=5, scheme="square-root", rng=1, save="all").y
    options = {"scheme": "square-root", "sampling": "sobol", "paths": 70, "rng": 2}
    yield from curve(model.estimate([CALL, integral(v)], HESTON_START, T, save=T[3:], **options))


def special_schemes():
    yield from use(heston())
    options = {"paths": 5, "scheme": "square-root", "rng": 3}
    yield from (run.y for run in heston().solve_coupled(HESTON_START, T, **options))
    yield from ends(heston().solve(HESTON_START, T, stop=x < 0.95, **options))
    options |= {"paths": 70, "gradient": [x, rate]}
    yield from numbers(heston().estimate(CALL, HESTON_START, T, **options))
    for calculus in CALCULI:
        options = {"scheme": "implicit", "calculus": calculus, "cov": CORRELATION, "rng": 4}
        yield stiff().solve(Y0, T, paths=4, save="all", **options).y
        yield from numbers(stiff().estimate(x * v, Y0, T, paths=70, gradient=x, **options))


def needed_areas():
    model, y0 = many_noises(), np.linspace(-1, 1, 7)
    for scheme in SCHEMES:
        yield model.solve(y0, T, paths=3, scheme=scheme, areas="needed", rng=1).y
    yield from (run.y for run in model.solve_coupled(y0, T, paths=3, areas="needed", rng=2))
    for areas in ("all", "needed"):
        options = {"paths": 70, "scheme": "milstein", "areas": areas, "rng": 3}
        yield from numbers(model.estimate(sum(model.state) ** 2, y0, T, **options))


def coupled_stops():
    for scheme in SCHEMES:
        for run in written().solve_coupled(Y0, T, paths=12, stop=STOP, scheme=scheme, rng=1):
            yield from ends(run)


def sobol_points():
    for scheme in ("auto", "antithetic", "implicit", *SCHEMES):
        options = {"scheme": scheme, "sampling": "sobol", "paths": 100, "rng": 1}
        yield from curve(written().estimate(QUANTITIES, Y0, T, **options))
    options = {"sampling": "sobol", "paths": 128, "rng": 2}
    long = np.linspace(0, 1, 101)
    yield from curve(traced().estimate(traced().state[0] ** 2, Y0, long, **options))
    yield from curve(written().estimate([stopped, t], Y0, T, stop=STOP, **options))


def curves():
    quantities = [x**2, maximum(v), at(x, 0.4) + integral(v)]
    for save in ("all", [0.15, 1]):
        options = {"save": save, "paths": 70, "rng": 1}
        yield from curve(written().estimate(quantities, Y0, T, gradient=rate, **options))
        yield from curve(written().estimate(1 - stopped, Y0, T, stop=STOP, **options))


def automatic_schemes():
    """With paths, the scheme that "auto" takes is part of a seed's values."""
    for model, y0 in ((heston(), HESTON_START), (stiff(), Y0), (many_noises(), np.zeros(7))):
        grid = np.linspace(0, 0.01, 21)
        yield from numbers(model.estimate(model.state[0], y0, grid, paths=70, rng=1))


def dask():
    options = {"stop": STOP, "areas": "needed", "paths": 5, "chunk_paths": 2, "rng": 1}
    yield from ends(levygpu.dask.solve_model(written(), Y0, T, **options))
    options = {"save": "all", "sampling": "sobol", "paths": 256, "rng": 2}
    yield from curve(levygpu.dask.estimate(written(), x * v, Y0, T, **options))


def estimates():
    """Each is a mean and the error that was asked of it. A later release may choose otherwise."""
    for scheme in ("auto", "square-root"):
        found = heston().estimate(CALL, HESTON_START, 2, error=5e-4, scheme=scheme, rng=1)
        yield found.mean, 5e-4
    yield stiff().estimate(x, Y0, 1, error=0.005, scheme="implicit", rng=2).mean, 0.005
    for sampling in ("auto", "sobol", "random"):
        options = {"save": [0.25, 0.5, 1], "sampling": sampling, "areas": "all", "rng": 3}
        yield written().estimate(x**2, Y0, 1, error=0.004, **options).mean, [0.004] * 3


PARTS = [
    special_schemes,
    needed_areas,
    coupled_stops,
    sobol_points,
    curves,
    automatic_schemes,
    dask,
]
APPROXIMATE_PARTS = [estimates]


def objects():
    """What a user might pickle. A model that has run holds more than a new one."""
    used = heston()
    list(use(used))
    used.estimate(CALL, HESTON_START, 1, error=0.01, rng=0)
    options = {"save": [0.4, 1], "gradient": rate}
    return {
        "used": used,
        "solution": heston().solve(HESTON_START, T, paths=9, scheme="square-root", rng=1),
        "average": written().estimate(x**2, Y0, T, paths=64, sampling="sobol", rng=2, **options),
        "multilevel": written().estimate(x**2, Y0, 1, error=0.005, rng=3, **options),
        "quantities": [*QUANTITIES, stopped],
        "names": {name: getattr(levygpu, name) for name in levygpu.__all__ if name[0].isupper()}
        | {f.__name__: functools.partial(f) for f in (levygpu.solve, levygpu.solve_coupled)},
    }
