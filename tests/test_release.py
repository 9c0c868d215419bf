"""Programs, files and pickles from release 0.1.0 keep working."""

import dataclasses
import json
import pickle
import shutil

import numpy as np
import pytest

import levygpu
from levygpu._cli import main

from .building import need
from .release import STORED, program

NEEDS = {"dask": ["distributed"], "torchsde": ["torchsde"]}


def assert_same(found, stored, name=""):
    found, stored = np.asarray(found), np.asarray(stored)
    if stored.dtype.kind == "f":
        rounding = 1e-12 if stored.dtype == np.float64 else 1e-5
        np.testing.assert_allclose(found, stored, rounding, rounding, err_msg=name, strict=True)
    else:
        np.testing.assert_array_equal(found, stored, err_msg=name, strict=True)


@pytest.mark.parametrize("part", program.PARTS, ids=lambda part: part.__name__)
def test_the_program_gives_its_values(part):
    for module in NEEDS.get(part.__name__, ()):
        need(module)
    with np.load(STORED / f"{part.__name__}.values.npz") as stored:
        for found, name in zip(part(), stored.files, strict=True):
            assert_same(found, stored[name], name)


def test_every_call_that_was_valid_still_is():
    need("torchsde")
    current = program.signatures()
    for name, old in json.loads((STORED / "signatures.json").read_text()).items():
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


@pytest.mark.parametrize("name", ["increments", "solution", "plan"])
def test_pickles_open_whole(name):
    stored = pickle.loads((STORED / f"{name}.pickle").read_bytes())
    assert type(stored) is getattr(levygpu, name.title())
    assert_same_object(program.objects()[name], stored)
    assert_same_object(pickle.loads(pickle.dumps(stored)), stored)


def test_unpickled_noise_still_drives_a_run():
    stored = pickle.loads((STORED / "solution.pickle").read_bytes())
    again = levygpu.solve(
        program.drift, program.diffusion, program.Y0, program.T, noise=stored.noise
    )
    assert_same(again.y, stored.y)


def contents(path):
    if path.suffix == ".npy":
        return {"": np.load(path)}, json.loads(path.with_suffix(".npy.json").read_text())
    with np.load(path) as archive:
        arrays = dict(archive)
    return arrays, json.loads(str(arrays.pop("record")))


@pytest.mark.parametrize("command", program.COMMANDS, ids=lambda command: command.split()[-1])
def test_commands_write_the_same_files(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(STORED / "dW.npy", tmp_path)
    assert main(command.split()) == 0
    name = command.split()[-1]
    (arrays, record), (stored_arrays, stored_record) = map(
        contents, (tmp_path / name, STORED / name)
    )
    assert arrays.keys() == stored_arrays.keys()
    for key, stored in stored_arrays.items():
        assert_same(arrays[key], stored, key)
    for key in stored_record.keys() - {"version", "backend", "distance"}:
        assert record[key] == stored_record[key], key
    assert_same(record["distance"], stored_record["distance"])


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
