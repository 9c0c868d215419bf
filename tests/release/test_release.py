"""Programs, files and pickles from every release keep working."""

import dataclasses
import json
import pickle
import shutil

import numpy as np
import pytest
import scipy.io
from scipy.stats import norm

import levygpu
from levygpu._cli import main

from ..building import need
from . import stored
from .v0_1 import program as first
from .v0_2 import program as second
from .v0_3 import program as third
from .v0_4 import plans
from .v0_4 import program as fourth

PROGRAMS = {"0.1": first, "0.2": second, "0.3": third, "0.4": fourth}
since_models = pytest.mark.parametrize("program", [second, third, fourth], ids=[*PROGRAMS][1:])
# Release 0.4.0 did not test a tilt beside `save`. Its program's "average" has a poor one.
poor_tilt = pytest.mark.filterwarnings("ignore:the tilt misses a way")
NEEDS = {"dask": ["distributed"], "torchsde": ["torchsde"], "torch": ["torch"], "jax": ["diffrax"]}


def each(kind, name):
    return [
        pytest.param(program, item, id=f"{release}-{name(item)}")
        for release, program in PROGRAMS.items()
        for item in getattr(program, kind)
    ]


def assert_same(found, stored, name=""):
    found, stored = np.asarray(found), np.asarray(stored)
    if stored.dtype.kind == "f":
        rounding = 1e-12 if stored.dtype == np.float64 else 1e-5
        np.testing.assert_allclose(found, stored, rounding, rounding, err_msg=name, strict=True)
    else:
        np.testing.assert_array_equal(found, stored, err_msg=name, strict=True)


def values(program, part):
    with np.load(stored(program) / f"{part.__name__}.values.npz") as archive:
        return list(archive.values())


def unpickled(program, name):
    return pickle.loads((stored(program) / f"{name}.pickle").read_bytes())


@pytest.mark.xdist_group("jax")
@pytest.mark.parametrize(("program", "part"), each("PARTS", lambda part: part.__name__))
def test_the_program_gives_its_values(program, part):
    for module in NEEDS.get(part.__name__, ()):
        need(module)
    for index, pair in enumerate(zip(part(), values(program, part), strict=True)):
        assert_same(*pair, name=f"value {index}")


@since_models
def test_estimates_to_an_error_agree_within_it(program):
    """Two independent estimates differ by about 1.4 times their error."""
    need("dask")
    pairs = zip(program.estimates(), values(program, program.estimates), strict=True)
    for (found, _), (mean, error) in pairs:
        np.testing.assert_array_less(abs(found - mean), 4 * error)


@pytest.mark.parametrize("program", PROGRAMS.values(), ids=PROGRAMS)
def test_every_call_that_was_valid_still_is(program):
    need("torchsde")
    need("diffrax")
    current = program.signatures()
    for name, old in json.loads((stored(program) / "signatures.json").read_text()).items():
        new, old = current[name], [tuple(parameter) for parameter in old]
        positional = [parameter for parameter in old if parameter[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(positional)] == positional, name
        assert set(old) <= set(new), name
        assert all(default is not None for *_, default in set(new) - set(old)), name


def assert_same_object(found, stored):
    assert type(found) is type(stored)
    if dataclasses.is_dataclass(found):
        for field in dataclasses.fields(found):
            assert_same_object(getattr(found, field.name), getattr(stored, field.name))
    else:
        assert_same(found, stored)


@poor_tilt
@pytest.mark.parametrize(
    ("program", "name"),
    [(first, "increments"), (first, "plan"), *((each, "solution") for each in PROGRAMS.values())],
    ids=["increments", "plan", "solution", "stopped solution", "square-root solution", "log-ode"],
)
def test_pickles_open_whole(program, name):
    opened = unpickled(program, name)
    assert type(opened) is getattr(levygpu, name.title())
    assert_same_object(program.objects()[name], opened)
    assert_same_object(pickle.loads(pickle.dumps(opened)), opened)


def test_unpickled_noise_still_drives_a_run():
    opened = unpickled(first, "solution")
    again = levygpu.solve(first.drift, first.diffusion, first.Y0, first.T, noise=opened.noise)
    assert_same(again.y, opened.y)


def test_unpickled_models_run():
    for program, name, make in (
        (second, "written", second.written),
        (second, "traced", second.traced),
        (second, "used", second.traced),
        (third, "used", third.heston),
    ):
        opened = pickle.loads(pickle.dumps(unpickled(program, name)))
        assert type(opened) is levygpu.Model
        for pair in zip(program.use(opened), program.use(make()), strict=True):
            assert_same(*pair)


@poor_tilt
@since_models
def test_unpickled_estimates_are_whole(program):
    fresh = program.objects()
    average, multilevel = (unpickled(program, name) for name in ("average", "multilevel"))
    for pair in zip(third.curve(average), third.curve(fresh["average"]), strict=True):
        assert_same(*pair)
    assert type(multilevel) is type(multilevel.gradient["rate"]) is levygpu.Estimate
    assert {type(level) for level in multilevel.levels} == {levygpu.Level}
    assert multilevel.mean == pytest.approx(fresh["multilevel"].mean, abs=0.02)
    assert multilevel.mean == pytest.approx(sum(level.mean for level in multilevel.levels))
    last_bias = np.ravel(multilevel.bias)[-1]
    assert f"bias {last_bias:.2g}" in repr(pickle.loads(pickle.dumps(multilevel)))
    need("matplotlib").use("Agg")
    assert multilevel.plot().axes
    need("matplotlib.pyplot").close("all")


def test_unpickled_plans_and_tilts_still_serve():
    """The answers are Black and Scholes's."""
    model = unpickled(fourth, "used")
    again = fourth.planned(model, like=unpickled(fourth, "planned"), rng=9)
    assert again.bias_is_carried
    assert again.mean == pytest.approx(norm.cdf(0.15), abs=4 * 0.002)
    assert again.gradient["x"].mean == pytest.approx(norm.pdf(0.15) / 0.2, abs=4 * 0.02)
    rare = unpickled(fourth, "rare")
    for options in ({"like": rare}, {"tilt": rare.tilt}):
        found = fourth.rare(fourth.price(), rng=9, **options)
        assert found.mean / norm.cdf(np.log(0.33) / 0.2 - 0.15) == pytest.approx(1, abs=4 * 0.05)


@pytest.mark.parametrize("name", plans.QUESTIONS)
def test_every_kind_of_plan_still_serves(name):
    """It runs the same levels. Its noise may be another, so the means agree within their errors."""
    model, first, then = unpickled(fourth, "plans")[name]
    question = plans.QUESTIONS[name]
    for each, like in ((model, first), (question.model(), pickle.loads(pickle.dumps(first)))):
        now = question.again(each, like)
        assert now.gradient.keys() == then.gradient.keys()
        assert (bool(now.warnings), repr(now.tilt)) == (bool(then.warnings), repr(then.tilt))
        for key in (None, *then.gradient):
            found, expected = (now.gradient[key], then.gradient[key]) if key else (now, then)
            assert (found.scheme, found.sampling) == (expected.scheme, expected.sampling)
            assert work_of(found) == work_of(expected)
            assert np.array_equal(np.isnan(found.mean), np.isnan(expected.mean))
            assert not np.any(abs(found.mean - expected.mean) > 6 * expected.standard_error)
            # Without its hedge, tilt or smoothing, the same paths would have a larger error.
            assert not np.any(found.standard_error > 2 * expected.standard_error)


def work_of(estimate):
    return [(level.steps, level.paths) for level in estimate.levels]


@since_models
def test_unpickled_names_are_todays(program):
    for name, opened in unpickled(program, "names").items():
        assert getattr(opened, "func", opened) is getattr(levygpu, name)
    assert unpickled(program, "quantities") == [*second.QUANTITIES, second.stopped]


def contents(path):
    """The arrays and the record, read without levygpu."""
    if path.suffix in (".npz", ".mat"):
        arrays = dict(np.load(path)) if path.suffix == ".npz" else scipy.io.loadmat(path)
        record = json.loads(arrays.pop("record").item())
        return {name: array for name, array in arrays.items() if name[:2] != "__"}, record
    record = json.loads(path.with_name(f"{path.name}.json").read_text())
    if path.suffix == ".npy":
        return {"": np.load(path)}, record
    table = np.genfromtxt(path, delimiter=",", names=True)
    return {name: table[name] for name in table.dtype.names}, record


every_command = pytest.mark.parametrize(
    ("program", "command"), each("COMMANDS", lambda command: command.split()[-1])
)


def run(program, command, folder, monkeypatch):
    """The file that it writes now, and the one that it wrote then."""
    name = command.split()[-1]
    shutil.copytree(
        stored(program), folder, ignore=shutil.ignore_patterns(f"{name}*"), dirs_exist_ok=True
    )
    monkeypatch.chdir(folder)
    assert main(command.split()) == 0
    return folder / name, stored(program) / name


@every_command
def test_commands_write_the_same_files(program, command, tmp_path, monkeypatch):
    files = run(program, command, tmp_path, monkeypatch)
    (arrays, record), (stored_arrays, stored_record) = map(contents, files)
    assert arrays.keys() == stored_arrays.keys()
    for key, array in stored_arrays.items():
        assert_same(arrays[key], array, key)
    for key in stored_record.keys() - {"version", "backend", "distance"}:
        assert record[key] == stored_record[key], key
    assert_same(record["distance"], stored_record["distance"])


@every_command
def test_stored_files_load_whole(program, command, tmp_path, monkeypatch):
    assert_same_object(*map(levygpu.load, run(program, command, tmp_path, monkeypatch)))


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("info", {}),
        ("check --backend numpy --backend native", {"backend": ["numpy", "native"]}),
        (
            "bench --quick --json a --plot b --folder c --backend cuda --threads 2 -f --force",
            {"quick": True, "backend": ["cuda"], "threads": 2, "force": True},
        ),
    ],
)
def test_the_other_commands_take_their_flags(command, expected, monkeypatch):
    """They write nothing that is read back, and have tests of their own."""
    seen = []
    monkeypatch.setattr(f"levygpu._cli.{command.split()[0]}.run", seen.append)
    main(command.split())
    assert {name: getattr(seen[0], name) for name in expected} == expected


def test_the_version_flag(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"levygpu {levygpu.__version__}\n"
