"""Time every method on each backend, beside a normal draw and other packages, and time a model."""

from __future__ import annotations

import argparse
import io
import json
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from .. import _backends
from .._base.arguments import MOST_THREADS, check_integer
from .._base.extras import import_extra
from .._diagnostics import benchmark, models, peers, report
from .._files.atomic import PendingFile, check_destination

_COLUMNS = (
    f"{'case':<22}{'d':>3}{'ns/sample':>12}{'spread':>8}{'x normal':>11}{'x copy':>10}  distance"
)
_MODEL_COLUMNS = f"{'Heston model':<30}{'paths':>12}{'ms':>10}{'ns/path-step':>14}  first call, s"
_KINDS = {None: "yardstick", "computed": "levygpu"}  # by what a row's distance is
_COLOURS = {"levygpu": "C0", "another package": "C1", "yardstick": "grey"}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--quick", action="store_true", help="shorter runs, and fewer of them")
    add("--json", type=Path, metavar="FILE", help="write the results here")
    add("--plot", type=Path, metavar="FILE", help="write a PNG here; it needs the extra 'plot'")
    add("--folder", type=Path, help="write both into this folder, named by the time")
    add("--backend", action="append", choices=_backends.NAMES, help="default: each that can run")
    add("--threads", type=int, default=1, help="default: 1, as the normal draw uses")
    add("-f", "--force", action="store_true", help="replace files that exist")


def _line(row: dict[str, Any]) -> str:
    time = row["ns_per_sample"]
    distance = "" if row["distance"] is None else f"{row['distance']:.0e} ({row['distance_is']})"
    return (
        f"{row['case']:<22}{row['dim'] or '':>3}{time:>12,.{3 if time < 1 else 1}f}"
        f"{row['spread']:>8.0%}{row['times_normal']:>11,.2f}{row['times_copy']:>10,.1f}  "
        f"{distance.removesuffix(' (computed)')}"
    ).rstrip()


def _model_line(row: dict[str, Any]) -> str:
    each = f"{row['ns_per_path_step']:,.3g}" if "ns_per_path_step" in row else ""
    return (
        f"{row['case']:<30}{row['paths']:>12,}{row['seconds'] * 1e3:>10,.1f}{each:>14}"
        f"{row['first_call_seconds']:>15.2f}"
    )


def _plot(rows: list[dict[str, Any]], title: str) -> bytes:
    names = list(dict.fromkeys(row["backend"] for row in rows))
    heights = [sum(row["backend"] == name for row in rows) + 3 for name in names]
    figure = import_extra("matplotlib.figure", "plot", "--plot").Figure(
        (9, 0.27 * sum(heights) + 0.8), layout="constrained"
    )
    panels = figure.subplots(len(names), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    for axes, name in zip(panels, names, strict=True):
        own = [row for row in rows if row["backend"] == name]
        kinds = [_KINDS.get(row["distance_is"], "another package") for row in own]
        for kind, colour in _COLOURS.items():
            places = [place for place, each in enumerate(kinds) if each == kind]
            times = [own[place]["times_normal"] for place in places]
            bars = axes.barh(places, times, color=colour, log=True, label=kind)
            axes.bar_label(
                bars, fmt=lambda value: f"{value:,.{2 if value < 10 else 0}f}", padding=3
            )
        labels = [
            f"{row['case']}, d = {row['dim']} ({row['distance']:.0e})"
            if row["dim"]
            else row["case"]
            for row in own
        ]
        axes.set_yticks(range(len(own)), labels)
        axes.axvline(1, color="grey", linewidth=0.5, zorder=0)
        axes.set(title=f"The {name} backend", ylim=(len(own) - 0.3, -0.7))
    panels[0].legend(loc="upper right")
    times = [row["times_normal"] for row in rows]
    panels[-1].set(xlim=(min(times) / 2, max(times) * 5), xlabel="time a sample, in normal draws")
    figure.supxlabel(f"In brackets: the distance from the exact law. {title}", fontsize="medium")
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100)
    return image.getvalue()


def _save(path: Path, content: bytes, overwrite: bool) -> None:
    with PendingFile(path, overwrite) as pending:
        pending.file.write(content)
        pending.finish()
        pending.publish()
    print(f"wrote {path}")


def run(options: argparse.Namespace) -> int:
    started = datetime.now(UTC)
    if options.folder:
        stem = options.folder / f"levygpu-{started:%Y%m%d-%H%M%S}"
        options.json = options.json or stem.with_suffix(".json")
        options.plot = options.plot or stem.with_suffix(".png")
    for path in filter(None, (options.json, options.plot)):
        check_destination(path, 1 << 20, options.force)
    if options.plot:
        import_extra("matplotlib", "plot", "--plot")
    threads = check_integer("--threads", options.threads, 1, MOST_THREADS)
    backends = [_backends.get(name) for name in options.backend or _backends.available_backends()]
    facts = report.environment()
    facts |= {
        name: metadata.version(name)
        for name in ("sympy", "sdeint", "torchsde", "torch")
        if peers.installed(name)
    }
    print(report.lines(facts))
    if "cuda" not in _backends.available_backends():
        print("\nNo GPU is usable, so this benchmarks the CPU. In Docker, pass --gpus all.")

    seconds, rounds = (0.03, 5) if options.quick else (0.15, 15)
    first_cpu = next((backend for backend in backends if not backend.on_device), None)
    rows, model_rows = [], []
    for backend in backends:
        where = "one GPU" if backend.on_device else f"{threads} thread(s)"
        print(f"\n{backend.name}, {where}: medians of {rounds} alternating rounds", flush=True)
        measured = benchmark.measure(
            backend, threads=threads, seconds=seconds, rounds=rounds, peers=backend is first_cpu
        )
        print(_COLUMNS, *map(_line, measured), sep="\n", flush=True)
        rows += measured
        if "sympy" in facts:
            measured = models.measure(backend, threads=threads, seconds=seconds, rounds=rounds)
            print("", _MODEL_COLUMNS, *map(_model_line, measured), sep="\n", flush=True)
            model_rows += measured
    if "sympy" not in facts:
        print(f"\n{models.MISSING}")
    if options.json:
        results = {
            "format": 1,
            "time": started.isoformat(),
            "environment": facts,
            "threads": threads,
            "rounds": rounds,
            "results": rows,
            "models": model_rows,
            "gpu": next((models.gpu_facts(each) for each in backends if each.on_device), None),
        }
        _save(options.json, f"{json.dumps(results, indent=1)}\n".encode(), options.force)
    if options.plot:
        _save(options.plot, _plot(rows, facts["cpu"]), options.force)
    return 0
