"""Small calls that launch every GPU kernel, for a sanitizer. Run alone, it checks their values."""

import numpy as np

import levygpu
from levygpu import _backends
from levygpu._base.arrays import to_host
from levygpu._base.resources import KERNELS, TILED_DIM
from levygpu._diagnostics import models
from levygpu._loops import device_sums

from .cases import ROUTES, keyed_draw, without_dim
from .loops.test_needed_areas import covariance, integrals
from .systems import waves_model, x

AWKWARD = [0, 1e-300, -0.3, 2, 1e5, 1e200, np.inf, np.nan]
NAMES = {f"{path.stem}_kernel" for path in (KERNELS / "cuda").glob("*.cu")} | {"paths_kernel"}


def calls(dtype, backend):
    cov = np.eye(3) + 0.3
    for name, route in ROUTES.items():
        if "fast" in route:
            continue
        drawn = levygpu.increments(
            5, 0.3, dtype=dtype, rng=0, offset=2**32 - 2, backend=backend, **route
        )
        yield drawn.area
        if name in (
            "quantile",
            "quantile-3",
            "malham-wiese",
            "wishart-3",
            "wiktorsson-3",
            "wiktorsson-17",
        ):
            with np.errstate(over="ignore"):
                dW = np.resize(AWKWARD, (route["dim"], 8)).T.astype(dtype)
            h = np.resize([1, 0, 1e-30], 8)
            yield np.isnan(levygpu.iterated_integrals(dW, h, backend=backend, **without_dim(route)))
    yield levygpu.increments(
        5, 0.3, dim=3, dtype=dtype, cov=cov, space_time=True, rng=0, backend=backend
    ).area
    for method, terms in (("wiktorsson", 2), ("kpw", 1)):
        options = {"dim": TILED_DIM + 1, "method": method, "terms": terms, "backend": backend}
        yield levygpu.increments(1, 0.3, dtype=dtype, rng=0, **options).area
    for dim in (2, 17):
        yield keyed_draw(backend, np.arange(6).reshape(3, 2), 2, dtype, dim=dim)[1]
    yield levygpu.law.ppf(np.array([0, 1e-9, 0.5, 1, np.nan], dtype), 2, backend=backend)
    u = np.resize([0, 0.3, 0.5, 1, 0.9], (5, 6)).astype(dtype)
    yield levygpu.from_uniforms(u, 0.01, backend=backend).area
    yield levygpu.increments(
        40, 0.3, dim=3, dtype=dtype, method="quantile", rng=0, backend=backend
    ).area
    for dim in (2, 3):
        options = {"paths": 5, "cov": cov[:dim, :dim], "keep_noise": True, "rng": 0, "save": "all"}
        y0, t = np.ones(2, dtype), np.linspace(0, 1, 5)
        yield waves_model(dim).solve_coupled(y0, t, backend=backend, **options)[1].y
    for name in ("a large star", "a triangle and a pair", "a long chain"):
        options = {"paths": 3, "cov": covariance("blocks", name), "areas": "needed", "rng": 0}
        yield integrals(name).solve(y0[0], t[:3], scheme="milstein", backend=backend, **options).y


def fast_calls(dtype, backend):
    """There are enough draws for some to be in the tails."""
    options = {"rng": 0, "fast": True, "backend": backend}
    for route in (each for each in ROUTES.values() if "fast" in each):
        yield levygpu.increments(
            9000 // route["dim"] ** 2, 0.3, dtype=dtype, **route | options
        ).area
    for dim in (2, 3):
        with np.errstate(over="ignore"):
            dW = np.resize(AWKWARD, (dim, 8)).T.astype(dtype)
        yield np.isnan(levygpu.levy_area_matrix(dW, np.resize([1, 0, 1e-30], 8), **options))
    y0, t = np.ones(2, dtype), np.linspace(0, 1, 5)
    yield waves_model(2).solve(y0, t, paths=900, stop=x > 1.5, **options).y
    options |= {"paths": 300, "areas": "needed", "scheme": "milstein"}
    yield integrals("a triangle and a pair").solve(y0[0], t[:3], **options).y


def launch_and_compare(dtype):
    for found, expected in zip(calls(dtype, "cuda"), calls(dtype, "numpy"), strict=True):
        rounding = 1e-12 if dtype == "f8" else 1e-5
        np.testing.assert_allclose(to_host(found), expected, rtol=0, atol=rounding)
    for found, expected in zip(fast_calls(dtype, "cuda"), fast_calls(dtype, "numpy"), strict=True):
        np.testing.assert_allclose(to_host(found), expected, rtol=0, atol=1e-5)
    backend = _backends.get("cuda")
    assert np.isfinite(models.euler_by_hand(backend, 3, np.dtype(dtype)).get()).all()
    samples, totals = np.arange(9000, dtype=dtype) % 7, backend.xp.zeros((3, device_sums.TOTALS))
    shapes = [(2, 4100), (1, 800)]
    device_sums.add_reports(backend, backend.xp.asarray(samples), shapes, totals.copy(), totals)
    shift, unit, *sums = totals.get().T
    means = shift + unit * sum(sums[:16]) / sums[-1]
    np.testing.assert_allclose(means, [*map(np.mean, np.split(samples, [4100, 8200]))], rtol=1e-6)


def main():
    backend = _backends.get("cuda")
    backend.xp.cuda.set_allocator(None)  # a pool would hide an access just past an array
    for dtype in ("f8", "f4"):
        launch_and_compare(dtype)
        options = {"error": 0.02, "save": [0.5, 1], "stop": x > 1.5, "scheme": "milstein", "rng": 0}
        found, expected = (
            waves_model(2).estimate(x, np.ones(2, dtype), 1, backend=name, **options).mean
            for name in ("cuda", "auto")
        )
        np.testing.assert_allclose(found, expected, rtol=1e-6 if dtype == "f8" else 0.1)
    assert {each.kernel.name for each in backend.compilations()} == NAMES
    print(f"{len(backend.compilations())} builds of {len(NAMES)} kernels gave the host's values.")


if __name__ == "__main__":
    main()
