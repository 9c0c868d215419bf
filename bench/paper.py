"""The three figures of Malham and Wiese's paper, from levygpu's samplers on one thread."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from scipy import optimize, special

import levygpu
from levygpu._base.types import Floats
from levygpu._cli.options import count
from levygpu._methods import logistic_sums
from tables import analysis
from tests import data, oracle

from . import figures

PAPER_CROSSOVER = -3.57
EXACT = np.array([1 / 4, 5 / 16])
CHUNK = 1 << 20
# Each series by the paper's name: our method, its quick truncations, and the paper's.
SERIES = {
    "KPW": ("wiktorsson", [2**n for n in range(9)], [2**n for n in range(11)]),
    "Logistic": ("logistic", list(range(9)), list(range(14))),
    "Direct inversion": ("malham-wiese", [0, 1, 2, 3, 5, 7, 9, 12, 15, 18], list(range(19))),
}


def table_errors() -> Figure:
    figure = Figure((10, 5), layout="constrained")
    p = np.round(np.geomspace(2.0**-53, 0.49, 240) * 2.0**53) / 2.0**53
    for axes, decade in zip(figure.subplots(2, sharex=True), (3, 6), strict=True):
        law, table = (
            oracle.logistic_sum_law(10**decade),
            data.read("paper_tables")["tables"][str(10**decade)],
        )
        true = np.array([law.isf(value) for value in p])
        papers = np.array([analysis.paper_quantile(table, 10**decade, 1 - value) for value in p])
        for label, found in (
            ("the paper's table", papers),
            ("ours", logistic_sums.decade_quantile(decade, 1 - p)),
        ):
            axes.loglog(
                p,
                np.maximum(np.abs(found - true) / law.deviation, 1e-17),
                ".",
                markersize=3,
                label=label,
            )
        axes.axvline(1e-12, color="grey", linestyle=":", label="end of the paper's table")
        axes.set(title=f"Sum of $10^{decade}$ logistics", ylabel="error / standard deviation")
    figure.axes[0].legend()
    figure.axes[1].set(xlabel="1 − u (an error of zero is drawn at 1e-17)")
    return figure


@dataclass
class Runs:
    terms: Floats
    seconds: Floats
    errors: Floats  # [run, second or fourth moment]


def simulate(samples: int, method: str, truncations: list[int]) -> Runs:
    seconds, errors = [], []
    for seed, terms in enumerate(truncations):
        law = {"method": method, "terms": terms, "tail": False, "rng": seed, "threads": 1}
        levygpu.increments(1, 1.0, **law)  # plans, and loads tables
        taken, sums = 0.0, np.zeros(2)
        for first in range(0, samples, CHUNK):
            start = time.perf_counter()
            area = levygpu.increments(min(CHUNK, samples - first), 1.0, offset=first, **law).area
            taken += time.perf_counter() - start
            square = area * area
            sums += square.sum(), (square * square).sum()
        seconds.append(taken)
        errors.append(np.abs(sums / samples - EXACT))
    print(f"{method}: {sum(seconds):.1f} s", flush=True)
    return Runs(np.array(truncations), np.array(seconds), np.array(errors))


def exact_errors(terms: Floats) -> Floats:
    """Of direct inversion. They are quadratic in a2, so two Laguerre nodes average them exactly."""
    nodes, weights = special.roots_laguerre(2)
    return np.array(
        [np.abs(np.array(analysis.moment_errors(int(n), 2 * nodes)) @ weights) for n in terms]
    )


def kpw_error(terms: Floats) -> Floats:
    return 3 * special.polygamma(1, terms + 1) / (2 * np.pi**2)


def moment_errors(runs: dict[str, Runs], samples: int) -> Figure:
    """Without tails. With one the second moment is exact, and there is only noise to draw."""
    figure = Figure((10, 4.4), layout="constrained")
    deviations = np.sqrt([5 / 16 - 1 / 16, 1385 / 256 - 25 / 256])  # from the Euler numbers
    for moment, axes in enumerate(figure.subplots(1, 2, sharey=True)):
        noise = 2 * deviations[moment] / np.sqrt(samples)
        axes.axhspan(0, noise, color="0.9", label="within two Monte Carlo errors")
        for name, run in runs.items():
            resolved = np.logical_and.accumulate(run.errors[:, moment] > noise / 2)
            axes.loglog(run.seconds[resolved], run.errors[resolved, moment], "o-", label=name)
        axes.set(
            title=f"{('Second', 'Fourth')[moment]} moment of the area",
            xlabel=f"seconds for {samples:,} samples",
        )
    figure.axes[0].set(
        ylabel="error in the moment", ylim=(deviations[0] / np.sqrt(samples) / 2, None)
    )
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def crossover(kpw: Runs, inversion: Runs, samples: int) -> Figure:
    """Supplement (2): time is B / eps for KPW, and quadratic in log eps for direct inversion."""
    kpw_eps, eps = kpw_error(kpw.terms), exact_errors(inversion.terms)[:, 0]
    B = kpw.seconds[-1] * kpw_eps[-1]
    quadratic = np.polyfit(np.log(1 / (12 * eps)), inversion.seconds, 2, w=1 / inversion.seconds)

    def inversion_time(accuracy: Floats) -> Floats:
        return np.polyval(quadratic, np.log(1 / (12 * accuracy)))

    grid = np.linspace(-6.5, -1.1, 500)
    dearer = np.flatnonzero(B / 10**grid <= inversion_time(10**grid))
    figure = Figure((6.5, 5), layout="constrained")
    axes = figure.subplots()
    axes.loglog(kpw_eps, kpw.seconds, "C0o", label="KPW, measured")
    axes.loglog(10**grid, B / 10**grid, "C0-", label="fit: proportional to 1 / ε")
    axes.loglog(eps, inversion.seconds, "C2o", label="direct inversion, measured")
    axes.loglog(10**grid, inversion_time(10**grid), "C2-", label="fit: quadratic in log ε")
    if dearer.size and dearer[0]:
        ends = grid[dearer[0] - 1 : dearer[0] + 1]
        found = optimize.brentq(lambda x: B / 10**x - inversion_time(10**x), *ends)
        axes.axvline(10**found, color="black", label=f"crossover here, $10^{{{found:.2f}}}$")
        print(f"crossover accuracy 10^{found:.2f}; the paper's is 10^{PAPER_CROSSOVER}")
    else:
        print("the fitted costs do not cross in this range")
    theirs = f"crossover in the paper, $10^{{{PAPER_CROSSOVER}}}$"
    axes.axvline(10**PAPER_CROSSOVER, color="grey", linestyle=":", label=theirs)
    axes.set(
        title="The cost of accuracy, without tail terms",
        xlabel="mean-square error ε of one area (more accurate to the right)",
        ylabel=f"seconds for {samples:,} samples",
        xlim=(0.3, 10 ** grid[0]),
        ylim=(kpw.seconds[0] / 2, 30 * inversion.seconds[-1]),
    )
    axes.legend(loc="lower right", fontsize=9)
    return figure


def main() -> None:
    parser = figures.parser(__doc__)
    parser.add_argument("--samples", type=count, help="for each point (default: 2e6)")
    parser.add_argument(
        "--paper", action="store_true", help="the paper's truncations and 2e9 samples"
    )
    options = parser.parse_args()
    samples = options.samples or (2 * 10**9 if options.paper else 2 * 10**6)
    figures.save(table_errors(), options.folder, "paper-table-errors")
    runs = {
        name: simulate(samples, method, full if options.paper else quick)
        for name, (method, quick, full) in SERIES.items()
    }
    figures.save(moment_errors(runs, samples), options.folder, "paper-moment-errors")
    costs = crossover(runs["KPW"], runs["Direct inversion"], samples)
    figures.save(costs, options.folder, "paper-crossover")


if __name__ == "__main__":
    main()
