"""A billion unconditional areas against the density sech(pi x) and its moments 1/4 and 5/16."""

from __future__ import annotations

import argparse
import time

import numpy as np
from scipy import stats

import levygpu
from levygpu._base.arrays import namespace, to_host
from levygpu._cli.moments import AreaMoments
from levygpu._cli.options import count

REACH, BINS, CHUNK = 5, 1000, 1 << 22


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=count, default=10**9)
    parser.add_argument("--method", default="quantile")
    options = parser.parse_args()
    moments, counts, sampling = AreaMoments(1.0), np.zeros(BINS + 2, int), 0.0
    where = {"rng": 0, "method": options.method, "backend": levygpu.best_backend()}
    for first in range(0, options.samples, CHUNK):
        start = time.perf_counter()
        area = levygpu.increments(
            min(CHUNK, options.samples - first), 1.0, offset=first, **where
        ).area
        float(area[-1, 0])  # waits for a GPU
        sampling += time.perf_counter() - start
        moments.add(area)
        cells = ((area[:, 0] + REACH) * (BINS / (2 * REACH)) + 1).clip(0, BINS + 1).astype(int)
        counts += to_host(namespace(area).bincount(cells, minlength=BINS + 2))

    cdf = 2 / np.pi * np.arctan(np.exp(np.pi * np.linspace(-REACH, REACH, BINS + 1)))
    expected = options.samples * np.diff(cdf, prepend=0, append=1)
    rare = expected < 20
    pooled = ([*values[~rare], values[rare].sum()] for values in (counts, expected))
    fit = stats.chisquare(*pooled)
    print(
        f"{options.samples} areas by {options.method} on {where['backend']}, drawn in "
        f"{sampling:.1f} s"
    )
    print(*moments.table(), sep="\n")
    print(
        f"chi-square {fit.statistic:.1f} on {(~rare).sum()} degrees of freedom, p = "
        f"{fit.pvalue:.2f}"
    )
    return int(fit.pvalue < 1e-4)


if __name__ == "__main__":
    raise SystemExit(main())
