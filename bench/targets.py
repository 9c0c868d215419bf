"""The project's speed and memory targets, each measured beside its yardstick in one run."""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import sdeint
from scipy import stats

import levygpu
from levygpu import _backends
from levygpu._diagnostics import peers, report
from levygpu._diagnostics.timing import Case, compare

from . import (
    best_practice,
    estimates,
    fast,
    in_jax,
    magnet,
    models,
    paths,
    rare,
    release,
    sensitivities,
)
from .rows import HEADER, Row, duration, faster, forced, peak_megabytes, slower, two_threads

RNG = np.random.default_rng(0)
ONE = {"rng": 0, "threads": 1}


def malham_wiese() -> Iterator[Row]:
    dW = RNG.standard_normal((400_000, 2))
    area = partial(levygpu.levy_area, h=1.0, method="malham-wiese", **ONE)
    cases = {
        "Iwik": Case(partial(sdeint.Iwik, dW[:2000], 1.0, n=2200), 2000),
        "native": Case(partial(area, dW), len(dW)),
        "numpy": Case(partial(area, dW[:32_768], backend="numpy"), 32_768),
    }
    times = compare(cases, 7)
    for name, least in (("native", 100), ("numpy", 10)):
        yield faster(
            f"malham-wiese, {name}: speed over sdeint.Iwik(n=2200)",
            times[name],
            times["Iwik"],
            least,
        )
    yield two_threads("malham-wiese", partial(area, dW), len(dW))


def memory() -> Iterator[Row]:
    for backend in ("native", "numpy"):
        extra = peak_megabytes(
            "dW, out = np.random.default_rng(0).standard_normal((10**7, 2)), np.ones(10**7)",
            f"levygpu.levy_area(dW, 1.0, method='malham-wiese', backend='{backend}', out=out)",
        )
        yield Row(
            f"malham-wiese, {backend}: MB beyond input and output, 1e7 areas", extra, most=100
        )


def quantile() -> Iterator[Row]:
    count = 4_000_000
    dW = RNG.standard_normal((count, 2))
    double = partial(levygpu.levy_area, dW, 1.0, out=np.empty(count), **ONE)
    single = partial(levygpu.levy_area, dW.astype("f4"), 1.0, out=np.empty(count, "f4"), **ONE)
    limits = {"avx512": 0.6, "avx2": 1.0, "portable": 6.0, "numpy": 25.0, "float32, avx512": 0.3}
    usable = _backends.get("native").instruction_sets
    calls = {name: partial(forced, name, double) for name in usable}
    calls["numpy"] = partial(double, backend="numpy")
    calls[f"float32, {usable[0]}"] = single
    normals = {
        dtype: partial(RNG.standard_normal, out=np.empty(count, dtype), dtype=dtype)
        for dtype in ("f8", "f4")
    }
    times = compare({name: Case(call, count) for name, call in (normals | calls).items()}, 15)
    for name in calls:
        normal = times["f4" if "float32" in name else "f8"]
        yield slower(
            f"quantile, {name}: time over a normal draw",
            times[name],
            normal,
            limits.get(name, np.inf),
        )
    yield two_threads("quantile", double, count)

    drawn = partial(levygpu.increments, count, 1.0, **ONE)
    cases = {
        "ours": Case(drawn, count),
        "foster": Case(partial(peers.foster, 100_000, 2), 100_000),
    }
    yield faster(
        "increments, d = 2: speed over torchsde's foster", *compare(cases, 15).values(), 10
    )
    yield two_threads("increments, d = 2", drawn, count)

    def repeated(call: Callable[[], object]) -> Case:
        return Case(lambda: [call() for _ in range(1000)], 1000)

    cases = {
        "ours": repeated(partial(levygpu.levy_area, dW[0], 1.0)),
        "rvs": repeated(stats.norm.rvs),
    }
    yield slower("one area: time over scipy.stats.norm.rvs()", *compare(cases, 15).values(), 2)


def three_noises() -> Iterator[Row]:
    normals, count = np.empty(2_000_000), 1_000_000
    drawn = partial(levygpu.increments, count, 1.0, dim=3, **ONE)
    limits = {"1e-12": 0.37, "1e-5": 0.2}
    for isa in _backends.get("native").instruction_sets[:2]:
        calls = {tol: partial(drawn, method="quantile", tol=float(tol)) for tol in limits}
        calls["wishart"] = drawn
        cases = {name: Case(partial(forced, isa, call), count) for name, call in calls.items()}
        cases["normal"] = Case(partial(RNG.standard_normal, out=normals), normals.size)
        times = compare(cases, 15)
        for tol, most in limits.items():
            name = f"increments, d = 3, quantile to {tol}, {isa}: time over"
            yield slower(f"{name} wishart's by default", times[tol], times["wishart"], most)
            yield slower(f"{name} a normal draw", times[tol], times["normal"], np.inf)
    yield release.three_noise_step()


def any_dimension() -> Iterator[Row]:
    for dim, count in ((3, 100_000), (10, 20_000)):
        ours = partial(levygpu.increments, count, 1.0, dim=dim, **ONE)
        cases = {
            "ours": Case(ours, count),
            "foster": Case(partial(peers.foster, count, dim), count),
        }
        yield slower(
            f"increments, d = {dim}: time over torchsde's foster", *compare(cases, 15).values(), 1
        )
    dW = RNG.standard_normal((50_000, 3))
    cases = {
        "ours": Case(partial(levygpu.iterated_integrals, dW, 1.0, **ONE), len(dW)),
        "Iwik": Case(partial(sdeint.Iwik, dW, 1.0), len(dW)),
    }
    yield faster(
        "iterated_integrals, d = 3: speed over sdeint.Iwik(n=5)", *compare(cases, 15).values(), 4
    )

    counts = {100: 2000, 1000: 20}
    cases = {
        str(d): Case(partial(levygpu.increments, n, 1.0, dim=d, **ONE), n)
        for d, n in counts.items()
    }
    small, large = compare(cases, 9).values()
    detail = f"{duration(small.median)} to {duration(large.median)}"
    yield Row(
        "d = 100 to 1000: exponent of time", np.log10(large.over(small)), most=2.1, detail=detail
    )
    sizes = [
        peak_megabytes("", f"levygpu.increments(100, 1.0, dim={d}, threads=1)") for d in counts
    ]
    detail = f"{sizes[0]:.1f} MB to {sizes[1]:.0f} MB, 100 samples"
    yield Row(
        "d = 100 to 1000: exponent of memory",
        np.log10(sizes[1] / sizes[0]),
        most=2.1,
        detail=detail,
    )


def against_a_normal() -> Iterator[Row]:
    normals = np.empty(2_000_000)
    cases = {"normal": Case(partial(RNG.standard_normal, out=normals), normals.size)}
    for dim, count in ((2, 1_000_000), (3, 100_000)):
        cases[f"increments, d = {dim}"] = Case(
            partial(levygpu.increments, count, 1.0, dim=dim, **ONE), count
        )
    dW = RNG.standard_normal((20_000, 2))
    cases["malham-wiese"] = Case(
        partial(levygpu.levy_area, dW, 1.0, method="malham-wiese", **ONE), len(dW)
    )
    normal, *others = compare(cases, 31).items()
    for (name, timing), most in zip(others, (1.2, 13, 70), strict=True):
        yield slower(f"{name}: time over a normal draw", timing, normal[1], most)


def covariance() -> Iterator[Row]:
    for dim, count in ((2, 1_000_000), (3, 50_000), (4, 30_000), (5, 20_000), (6, 15_000)):
        calls = {"increments": partial(levygpu.increments, count, 1.0, dim=dim, **ONE)}
        if dim in (2, 6):
            given = levygpu.levy_area if dim == 2 else levygpu.levy_area_matrix
            calls[given.__name__] = partial(given, RNG.standard_normal((count, dim)), 1.0, **ONE)
        for name, call in calls.items():
            cases = {
                "full": Case(partial(call, cov=0.5 + np.eye(dim) / 2), count),
                "none": Case(call, count),
            }
            yield slower(
                f"{name}, d = {dim}: time with a full cov over none",
                *compare(cases, 21).values(),
                1.3,
            )


def command_line() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["sample", "2e8", "--h", "1", "-o", f"{folder}/a.npz"]
        peak = peak_megabytes(
            "from levygpu._cli import main", f"assert main({arguments}) == 0", whole=True
        )
    yield Row("levygpu sample 2e8: peak MB", peak, most=500)


GROUPS = {
    "malham-wiese": malham_wiese,
    "quantile": quantile,
    "three-noises": three_noises,
    "fast": fast.rows,
    "fast-over-release": fast.over_the_release,
    "normals": against_a_normal,
    "cov": covariance,
    "any-dimension": any_dimension,
    "models": models.speed,
    "many-noises": models.many_noises,
    "small-runs": models.small_runs,
    "tables": models.tables,
    "estimates": estimates.rows,
    "curves": estimates.curves,
    "sobol": best_practice.over_random_sampling,
    "sobol-at-worst": best_practice.where_sobol_gains_least,
    "sobol-by-hand": best_practice.over_sobol_by_hand,
    "andersen": best_practice.andersens_case,
    "stiff": best_practice.stiff,
    "magnet": magnet.rows,
    "sensitivities": sensitivities.rows,
    "rare": rare.rows,
    "release": release.rows,
    "fixed-costs": release.fixed_costs,
    "like": release.replays,
    "jax": in_jax.rows,
    "paths": paths.rows,
    "command-line": command_line,
    "memory": memory,
    "paths-memory": paths.memory,
    "models-memory": models.memory,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=GROUPS)
    names = parser.parse_args().only or GROUPS
    print(report.lines(report.environment()), HEADER, sep="\n\n")
    missed = 0
    for name in names:
        for row in GROUPS[name]():
            print(row, flush=True)
            missed += not row.met
    return int(missed > 0)


if __name__ == "__main__":
    raise SystemExit(main())
