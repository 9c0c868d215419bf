"""Time against accuracy: the tables, Wishart and Mrongowius–Rößler, on one thread."""

from __future__ import annotations

from functools import partial

from matplotlib.figure import Figure

import levygpu
from levygpu._diagnostics.timing import Case, compare

from . import figures

COUNTS = {2: 100_000, 3: 50_000, 10: 6400, 100: 200}
TERMS = {
    "wishart": range(9),
    "mrongowius-roessler": [1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048],
}
TABLES = {
    2: {"quantile": [None]},
    3: {"quantile": [1, 2]},
}  # their `terms`, by the number of noises


def main() -> None:
    folder = figures.parser(__doc__).parse_args().folder
    figure = Figure((12, 3.6), layout="constrained")
    for axes, (dim, most) in zip(figure.subplots(1, 4), COUNTS.items(), strict=True):
        methods = TERMS | TABLES.get(dim, {})
        laws = {
            f"{name} {n}": {"dim": dim, "method": name, "terms": n}
            for name in methods
            for n in methods[name]
        }
        counts = {key: max(most * 16 // max(law["terms"] or 0, 16), 4) for key, law in laws.items()}
        cases = {
            key: Case(
                partial(levygpu.increments, counts[key], 1.0, rng=0, threads=1, **law), counts[key]
            )
            for key, law in laws.items()
        }
        times = compare(cases, 9)
        for name in methods:
            keys = [f"{name} {n}" for n in methods[name]]
            distances = [levygpu.plan(**laws[key]).distance for key in keys]
            axes.loglog(
                distances, [1e6 * times[key].median for key in keys], "o-", markersize=4, label=name
            )
        axes.set(title=f"d = {dim}", xlabel="distance from the true law", xlim=(1e-2, 1e-13))
        axes.grid(alpha=0.3)
        print(
            f"d = {dim}: {times['mrongowius-roessler 2048'].over(times['wishart 8']):.0f} times as "
            "fast below 1e-12"
        )
    figure.axes[0].set(ylabel="µs a sample")
    figure.axes[0].legend(fontsize=8)
    figures.save(figure, folder, "time-against-accuracy")


if __name__ == "__main__":
    main()
