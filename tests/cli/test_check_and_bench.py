import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import levygpu
from levygpu import _backends
from levygpu._base.resources import TABLES
from levygpu._cli import main
from levygpu._diagnostics import benchmark, models, selfcheck, timing
from levygpu._methods import quantile_table
from levygpu._steps.step import Step

from .. import heston
from ..building import need


def test_known_answers_pin_every_stream(backend):
    passed, detail = selfcheck.known_answers(_backends.get(backend.name))
    assert passed, detail


def test_known_answers_pin_models(backend):
    passed, detail = models.known_answers(_backends.get(backend.name))
    assert passed, detail
    assert detail.endswith("on arrays" if backend.name == "numpy" else "compiled")


@pytest.mark.parametrize("check", selfcheck.MODEL_CHECKS)
def test_each_models_check_fails_on_wrong_steps(monkeypatch, check):
    real = Step.shared_values
    monkeypatch.setattr(
        Step, "shared_values", lambda s, a, b, *rest: real(s, a, 1.5 * b - a / 2, *rest)
    )
    assert not selfcheck.MODEL_CHECKS[check](_backends.choose("auto", False))[0]


def test_the_checks_price_is_the_fourier_one():
    exact = heston.Heston(2, 0.09, 0.25, -0.6, 1, 0.09).call(1, spot=1)
    assert abs(models._CALL_PRICE - exact) < 1e-7


def test_without_sympy_check_says_what_it_left_out(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "sympy", None)
    monkeypatch.setattr(selfcheck, "CHECKS", {})
    assert main(["check", "--backend", "numpy"]) == 0
    assert capsys.readouterr().out.endswith("they need levygpu's extra 'models'.\n")


def test_check_passes_on_the_gpu_path(cuda, capsys):
    assert main(["check", "--backend", "cuda"]) == 0
    assert capsys.readouterr().out.endswith("8 of 8 checks passed.\n")


def check_with_tables(folder, checks):
    program = (
        "import pathlib, sys, levygpu._base.resources as r, levygpu._methods.quantile_table as q, "
        "levygpu._diagnostics.selfcheck as c\n"
        "r.TABLES = q.TABLES = pathlib.Path(sys.argv[1])\n"
        "c.CHECKS = {name: c.CHECKS[name] for name in sys.argv[2:]}\n"
        "c.MODEL_CHECKS = {}\n"
        "from levygpu._cli import main\n"
        "sys.exit(main(['check', '--backend', 'numpy']))"
    )
    return subprocess.run(
        [sys.executable, "-c", program, folder, *checks], capture_output=True, text=True
    )


@pytest.mark.parametrize("table", ["quantile_float64", "logistic_sums", "wishart_rules"])
def test_check_fails_when_one_coefficient_changes_by_1e_minus_9(tmp_path, table):
    shutil.copytree(TABLES, tmp_path, dirs_exist_ok=True)
    assert check_with_tables(tmp_path, []).returncode == 0
    if table == "quantile_float64":
        stored = dict(np.load(tmp_path / f"{table}.npz"))
        stored["cells"][700, 0, 0] += 1e-9  # a cell that one sample in 1e13 would reach
        np.savez(tmp_path / f"{table}.npz", **stored)
    else:
        stored = json.loads((tmp_path / f"{table}.json").read_text())
        numbers = (
            stored["rules"][2]["weights"]
            if "rules" in stored
            else stored["decades"][9]["tail"]["c"]
        )
        numbers[3] += 1e-9
        (tmp_path / f"{table}.json").write_text(json.dumps(stored))
    done = check_with_tables(tmp_path, ["quantiles"] * (table == "quantile_float64"))
    assert done.returncode == 1
    assert f"changed: {table}" in done.stdout
    assert ("FAIL  numpy   quantiles" in done.stdout) == (table == "quantile_float64")


@pytest.mark.parametrize(
    ("check", "sampler"),
    [
        ("planar fit", "levy_area"),
        ("joint law", "levy_area_matrix"),
        ("known answers", "stream_values"),
    ],
)
def test_each_check_fails_on_a_wrong_sampler(monkeypatch, check, sampler):
    true = getattr(selfcheck, sampler)
    monkeypatch.setattr(selfcheck, sampler, lambda *a, **k: 1.05 * true(*a, **k))
    assert not selfcheck.CHECKS[check](_backends.choose("auto", False))[0]


def test_a_check_that_raises_is_reported(monkeypatch, capsys):
    monkeypatch.setattr(selfcheck, "CHECKS", {"broken": lambda backend: quantile_table.table(None)})
    assert main(["check", "--backend", "numpy"]) == 1
    assert "FAIL  numpy   broken             AttributeError" in capsys.readouterr().out


def test_the_harness_warms_up_alternates_and_waits():
    calls = []
    cases = {
        name: timing.Case(lambda name=name: calls.append(name), 1, lambda: calls.append("wait"))
        for name in "ab"
    }
    assert len(timing.compare(cases, 2)["a"].rounds) == 2
    assert calls == ["a", "wait", "b", "wait"] * 3
    assert timing.Timing((2, 4, 60)).over(timing.Timing((1, 2, 3))) == 2


def test_bench_reports_every_method(place, monkeypatch, tmp_path, capsys):
    need("matplotlib")
    monkeypatch.setattr(
        benchmark,
        "_sized_case",
        lambda entry, backend, seconds: timing.Case(entry.prepare(2), 2, backend.wait),
    )
    monkeypatch.setattr(
        benchmark._peers,
        "installed",
        lambda name: need(name) if name in ("sdeint", "sympy") else None,
    )
    monkeypatch.setattr(models, "_MOST_PATHS", 64)
    assert main(["bench", "--quick", "--backend", place.name, "--folder", str(tmp_path)]) == 0
    report, image = sorted(tmp_path.iterdir())
    rows = {row["case"]: row for row in json.loads(report.read_text())["results"]}
    assert rows.keys() >= {"normal draw", "copy", *levygpu._methods.METHODS}
    assert rows["normal draw"]["times_normal"] == rows["copy"]["times_copy"] == 1
    assert rows["quantile"]["distance"] == levygpu.plan().distance
    assert ("sdeint.Iwik" in rows) == (place.name != "cuda")
    written = json.loads(report.read_text())
    steps = ["by"] * (place.name == "cuda") + ["euler", "milstein"]
    assert [row["case"].split()[0] for row in written["models"]] == [*steps, *steps, "estimate"]
    if place.name == "cuda":
        ends = models.euler_by_hand(_backends.get("cuda"), 4000, np.dtype("f8")).get()
        assert np.maximum(np.exp(ends[:, 0]) - 1, 0).mean() == pytest.approx(0.1169, abs=0.01)
        kernel = {each["name"]: each for each in written["gpu"]["kernels"]}["paths_kernel"]
        assert kernel.keys() >= {"seconds", "num_regs", "local_size_bytes"}
    assert image.read_bytes().startswith(b"\x89PNG")
    assert ("--gpus" in capsys.readouterr().out) == ("cuda" not in levygpu.available_backends())
    assert main(["bench", "--json", os.fspath(report)]) == 1
