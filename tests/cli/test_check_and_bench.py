import copy
import itertools
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import levygpu
from levygpu import _backends
from levygpu._base.resources import TABLES
from levygpu._cli import main
from levygpu._diagnostics import benchmark, models, selfcheck, timing
from levygpu._estimation import driver
from levygpu._methods import quantile_table
from levygpu._steps import level_step
from levygpu._steps.sensitivities import KINDS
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


@pytest.mark.parametrize("factor", [0, -1, 0.5])
def test_check_fails_on_wrong_corrections(monkeypatch, request, capsys, factor):
    real = level_step._LevelWriter._report

    def report(writer):
        rows = real(writer)
        is_coupled = len({kind for kind, _ in rows}) > 1
        return rows | {p: factor * rows[p] for p in rows if is_coupled and p[0] == KINDS[0]}

    monkeypatch.setattr(level_step._LevelWriter, "_report", report)
    monkeypatch.setattr(selfcheck, "CHECKS", {})
    level_step.level_step.cache_clear()
    request.addfinalizer(level_step.level_step.cache_clear)
    assert main(["check", "--backend", "numpy"]) == 1
    assert "FAIL  numpy   corrections" in capsys.readouterr().out


def test_check_fails_when_corrections_are_left_out_of_the_sum(monkeypatch):
    real = driver._estimate_of

    def first_level_alone(*arguments):
        found = (outcome := real(*arguments)).estimate
        return outcome._replace(estimate=replace(found, mean=found.levels[0].mean))

    monkeypatch.setattr(driver, "_estimate_of", first_level_alone)
    assert not models.corrections(_backends.choose("auto", False))[0]


def spoiling(monkeypatch, name, array_of):
    """Make a sampler wrong at whichever number of noises and place the caller then names."""
    real, made, wrong = getattr(selfcheck, name), {}, SimpleNamespace(dim=None, place=None)

    def sampler(first, h, **options):
        if (key := (np.asarray(first).tobytes(), repr(options))) not in made:
            made[key] = real(first, h, **options)
        result = copy.deepcopy(made[key])
        if getattr(result, "dW", result).shape[-1] == wrong.dim:
            array_of(result)[(..., *wrong.place)] += 1e-11
        return result

    monkeypatch.setattr(selfcheck, name, sampler)
    return wrong


@pytest.mark.parametrize("dim", [*range(2, 12), 17])
def test_check_fails_when_any_one_area_is_wrong(monkeypatch, dim):
    backend = _backends.choose("auto", False)
    drawn = spoiling(monkeypatch, "increments", lambda result: result.area)
    given = spoiling(monkeypatch, "levy_area_matrix", lambda result: result)
    assert selfcheck.known_answers(backend)[0]
    assert selfcheck.given_increments(backend)[0]
    drawn.dim = given.dim = dim
    for packed, pair in enumerate(itertools.combinations(range(dim), 2)):
        drawn.place = (packed,)
        assert not selfcheck.known_answers(backend)[0], pair
        for given.place in (pair, pair[::-1]):
            assert not selfcheck.given_increments(backend)[0], given.place


def test_check_fails_when_one_area_of_one_sample_differs_from_numpys(monkeypatch):
    real = selfcheck.stream_values

    def values(backend, options, count):
        found = real("numpy", options, count)
        found[777, 17 + 60 : 17 + 61] += 1e-11 * (backend != "numpy")
        return found

    monkeypatch.setattr(selfcheck, "stream_values", values)
    assert not selfcheck.agrees_with_numpy(SimpleNamespace(name="native", on_device=False))[0]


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
    assert capsys.readouterr().out.endswith("10 of 10 checks passed.\n")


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


@pytest.mark.slow
@pytest.mark.release(but=["quantile_float64"])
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
        ("given increments", "levy_area_matrix"),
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


@pytest.mark.slow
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
