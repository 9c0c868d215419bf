"""A user's program: each public name, argument and flag of release 0.1.0."""

import inspect
import os
import warnings

import numpy as np

import levygpu

DW = np.sin(np.arange(24.0)).reshape(4, 2, 3) / 3
H = np.array([0.1, 0.25])
COV = np.array([[2, 0.9, -0.3], [0.9, 1, 0.1], [-0.3, 0.1, 0.25]])
CORRELATION = [[1, -0.6], [-0.6, 1]]
T = np.array([0, 0.1, 0.15, 0.4, 0.45, 0.7, 1])
Y0 = [0.3, -0.4]
SCHEMES = [(s, c) for s in ("euler", "milstein", "sri2") for c in ("ito", "stratonovich")]
TERMS = {"malham-wiese": 9, "logistic": 3, "ryden-wiktorsson": 4, "wishart": 3, "kpw": 5}
TERMS |= {"wiktorsson": 5, "mrongowius-roessler": 5, "quantile": None}
EXECUTION = {"offset": 2**32 - 3, "backend": "numpy", "threads": 2}

# Each writes the file that it names last.
COMMANDS = [
    "sample 5 --h 0.25 --seed 1 -o plain.npz",
    "sample 1e1 --h 0.5 --seed 2 --dim 3 --space-time --offset 7 --tol 1e-9 -q -o wide.npz",
    "sample 4 --h 2 --seed 3 --dtype float32 --backend numpy --threads 1 --force -o single.npy",
    "sample 4 --h 1 --seed 4 --method kpw --terms 3 --no-tail -f --quiet --output kpw.npy",
    "area dW.npy --h 0.1 --seed 5 --offset 2 --tol 1e-10 --threads 2 --backend auto -o area.npz",
    "area dW.npy --h 0.1 --seed 6 --method wiktorsson --terms 4 --no-tail -f -q -o area.npy",
]


def fields(noise):
    arrays = (noise.dW, noise.area, noise.h, noise.space_time, noise.cov)
    return [array for array in arrays if array is not None]


def drift(t, y):
    return 0.5 * (np.sin(y[:, ::-1]) - y) + 0.2 * t


def diffusion(t, y):
    return 0.6 * np.sin(y[:, ::-1, None] + [0, 1.2] + 0.1 * t)


def jacobian(t, y):
    slopes = 0.6 * np.cos(y[:, ::-1, None] + [0, 1.2] + 0.1 * t)
    return slopes[..., None] * np.array([[0, 1], [1, 0]])[:, None]


def heston():
    import sympy

    x, v, t, rate, size = sympy.symbols("x v t rate size")
    root = sympy.sqrt(sympy.Max(v, 0))
    model = levygpu.Model(
        state=[x, v],
        drift=[-v / 2 + sympy.cos(t), rate * (0.09 - v)],
        diffusion=root * sympy.Matrix([[1, 0], [-0.7 * size, size / 2]]),
        parameters={rate: 2, size: 0.3},
        time=t,
    )
    return model, size


def samplers():
    for method, terms in TERMS.items():
        yield levygpu.levy_area(DW[..., :2], H, rng=1, method=method, terms=terms)
    for function in (levygpu.levy_area, levygpu.levy_area_matrix, levygpu.iterated_integrals):
        d = 2 if function is levygpu.levy_area else 3
        out = np.empty(function(DW[..., :d], 0.5).shape)
        function(dW=DW[..., :d], h=0.5, rng=2, tol=1e-8, out=out, cov=COV[:d, :d], **EXECUTION)
        yield out
        yield function(DW[..., :d], 0.5, rng=3, method="kpw", terms=4, tail=False)
    yield levygpu.iterated_integrals(DW.astype("f4"), H, calculus="stratonovich", rng=4)
    for rng in (np.random.SeedSequence(5), np.random.default_rng(6), np.int64(7)):
        yield levygpu.increments(3, 0.1, rng=rng).area


def increments():
    noise = levygpu.increments(
        shape=(4, 2), h=H, dim=3, space_time=True, rng=1, tol=1e-9, cov=COV, **EXECUTION
    )
    yield from fields(noise)
    yield from fields(noise.coarsen(factor=2))
    yield noise.iterated_integrals()
    yield from fields(
        levygpu.increments(2, 1, dim=9, dtype="f4", rng=2, method="wishart", terms=2, tail=False)
    )
    own = levygpu.Increments(dW=DW, area=DW / 7, h=0.5, space_time=None, cov=[1, 2, 3])
    yield own.iterated_integrals(calculus="stratonovich")
    yield from fields(levygpu.from_uniforms(u=DW + 0.5, h=H, backend="numpy"))
    yield from fields(levygpu.from_uniforms((DW + 0.5).astype("f4"), 0.3))


def plans():
    for options in (
        {"dim": 3, "tol": 1e-5, "dtype": "float32", "space_time": True},
        {"method": "malham-wiese", "terms": 6, "tail": False},
    ):
        chosen = levygpu.plan(**options)
        yield from (chosen.method, chosen.terms, chosen.tail, chosen.distance, chosen.bound or -1)
    yield repr(levygpu.Plan(method="kpw", terms=1, tail=True, distance=0.5, bound=None))
    yield levygpu.terms_for_bound(
        error=1e-4, h=0.01, method="kpw", dim=3, norm="frobenius", tail=False
    )


def law():
    for name in ("cf", "pdf", "cdf", "sf"):
        yield getattr(levygpu.law, name)(x=[-1, 0.2], a2=1.5, h=0.5)
    for name in ("ppf", "isf"):
        yield getattr(levygpu.law, name)(x=[1e-20, 0.3], a2=1.5, h=0.5, backend="numpy")
    yield levygpu.law.moment(order=[2, 6], a2=1.5, h=0.5)


def runs(solve, solve_coupled, y0):
    for scheme, calculus in SCHEMES:
        options = {"paths": 3, "scheme": scheme, "calculus": calculus, "rng": 1}
        yield solve(y0=y0, t=T, save="all", **options).y
        for run in solve_coupled(y0=y0, t=T, factor=3, save=[0.4, 1], cov=CORRELATION, **options):
            yield from (run.t, run.y)
    kept = solve(np.tile(y0, (2, 1)), T, keep_noise=True, rng=2, tol=1e-9, **EXECUTION)
    yield from (kept.y, *fields(kept.noise))
    yield solve(y0, T, noise=kept.noise, scheme="milstein", progress=True).y
    yield from fields(solve_coupled(y0, T, noise=kept.noise)[1].noise)
    yield solve(np.float32(y0), T, paths=2, rng=3, method="kpw", terms=3, tail=False).y


def paths():
    def bound(solver):
        system = {"drift": drift, "diffusion": diffusion, "jacobian": jacobian}
        return lambda y0, t, **options: solver(y0=y0, t=t, **system, **options)

    yield from runs(bound(levygpu.solve), bound(levygpu.solve_coupled), Y0)
    yield levygpu.Solution(t=T, y=DW, noise=None).y
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        levygpu.solve(lambda t, y: y**9, diffusion, [1e99, 0], T)
    yield [warning.category is levygpu.BlowUpWarning for warning in caught]
    yield issubclass(levygpu.BlowUpWarning, RuntimeWarning)


def models():
    model, size = heston()
    yield from runs(model.solve, model.solve_coupled, [0, 0.09])
    values = {"rate": 1, size: 0.2}
    yield model.solve([0, 0.09], T, parameters=values, rng=4).y
    yield model.solve_coupled([0, 0.09], T, parameters=values, rng=4)[1].y


def dask():
    import dask.array
    import distributed

    lazy, spread = dask.array.from_array(DW, chunks=(3, 1, 2)), levygpu.dask
    yield levygpu.levy_area(lazy[..., :2], H, rng=1, offset=3)
    yield levygpu.levy_area_matrix(lazy, 0.5, rng=2, cov=COV)
    yield levygpu.iterated_integrals(lazy, 0.5, rng=3, tol=1e-8)
    options = {"dim": 3, "space_time": True, "dtype": "f8", "cov": COV, "tol": 1e-9, **EXECUTION}
    noise = spread.increments(shape=(4, 2), h=H, chunks=(3, 1), rng=4, **options)
    yield from (*fields(noise), *fields(noise.coarsen(2)), noise.iterated_integrals())
    yield spread.increments(3, 1.0, rng=5, method="kpw", terms=2, tail=False).area
    options = {"y0": [0, 0.09], "t": T, "chunk_paths": 2, "paths": 3, "rng": 6, "save": [0.4]}
    options |= {"scheme": "milstein", "cov": CORRELATION, **EXECUTION}
    yield spread.solve(drift=drift, diffusion=diffusion, jacobian=jacobian, **options).y
    yield spread.solve_model(model=heston()[0], parameters={"rate": 1}, **options).y
    if "cuda" not in levygpu.available_backends():
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
        with distributed.Client(processes=False, n_workers=1, **local) as client:
            try:
                spread.assign_gpus(client=client)
            except levygpu.BackendUnavailableError:
                return
        raise AssertionError("assign_gpus found a GPU")


def sdeint():
    yield from levygpu.sdeint.Imethod(dW=DW[:, 0], h=0.1, generator=np.random.default_rng(1))
    yield from levygpu.sdeint.Jmethod(DW[:, 0], 0.1, 2, tol=1e-8)


def torchsde():
    import torch

    options = {"dtype": torch.float64, "device": "cpu", "tol": 1e-9, "space_time": True}
    motion = levygpu.torchsde.BrownianGrid(t=T, size=(2, 3), rng=1, **options)
    yield from motion(ta=0.1, tb=0.7, return_U=True, return_A=True)
    yield from (motion(0.4), motion.shape, str(motion.dtype), str(motion.device))
    yield motion.levy_area_approximation


def device():
    yield levygpu.device.key(rng=1)
    for folder in (levygpu.include_dir(), levygpu.device.include_dir()):
        yield os.path.isfile(f"{folder}/levygpu.cuh")
    yield f"-I{levygpu.include_dir()}" in levygpu.device.options()
    # A table goes with the headers of its version, so its contents are no promise.
    yield levygpu.device.table(dtype="float32", on_host=True).dtype.name
    yield levygpu.device.rule(dtype="float64", tol=1e-8, on_host=True).dtype.name
    yield levygpu.available_backends()[-1]
    yield levygpu.best_backend() == levygpu.available_backends()[0]
    yield issubclass(levygpu.BackendUnavailableError, RuntimeError)


PARTS = [samplers, increments, plans, law, paths, models, dask, sdeint, torchsde, device]


def objects():
    """What a user might pickle."""
    return {
        "increments": levygpu.increments((4, 2), H, dim=3, space_time=True, cov=COV, rng=1),
        "solution": levygpu.solve(drift, diffusion, Y0, T, paths=2, keep_noise=True, rng=2),
        "plan": levygpu.plan(method="malham-wiese"),
    }


def signatures():
    """For each public callable, its parameters' names, kinds and defaults."""
    found = {}
    parts = ("law", "device", "sdeint", "dask", "torchsde")
    for module in (levygpu, *(getattr(levygpu, part) for part in parts)):
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    for name, member in list(found.items()):
        if inspect.isclass(member):
            methods = inspect.getmembers(member, inspect.isroutine)
            found |= {f"{name}.{key}": value for key, value in methods if key[0] != "_"}
    return {
        name: [
            (p.name, p.kind.name, None if p.default is p.empty else repr(p.default))
            for p in inspect.signature(member).parameters.values()
        ]
        for name, member in found.items()
        if callable(member) and "Error" not in name and "Warning" not in name
    }
