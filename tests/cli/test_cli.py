import errno
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import levygpu
from levygpu._base.arrays import to_host
from levygpu._cli import main
from levygpu._files import atomic, output

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")
HEED_CTRL_C = (
    "signal.signal(signal.SIGINT, signal.default_int_handler)"  # a background job does not
)


def command(setup, line):
    program = f"import resource, signal, runpy; {setup}; runpy.run_module('levygpu')"
    return [sys.executable, "-c", program, *line.split()]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(output, "_CHUNK_BYTES", 4000)
    return tmp_path


def run(line):
    return main(line.split())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_sample_writes_the_librarys_values_and_a_summary(place, capsys):
    assert run("sample 2e3 --h 0.01 -o a.npz") == 0
    with np.load("a.npz") as stored:
        record = json.loads(str(stored["record"]))
        again = levygpu.increments(
            record["count"],
            record["h"],
            rng=record["seed"],
            method=record["method"],
            tol=record["tol"],
            backend=record["backend"],
        )
        again = levygpu.Increments(to_host(again.dW), to_host(again.area), again.h)
        np.testing.assert_allclose(stored["dW"], again.dW, atol=1e-15, rtol=0)
        np.testing.assert_allclose(stored["area"], again.area, atol=1e-15, rtol=0)
    assert (record["version"], record["tol"], record["format"]) == (levygpu.__version__, 1e-12, 1)
    assert record["backend"] == levygpu.best_backend()
    printed = capsys.readouterr()
    assert f"{np.mean((again.area / 0.01) ** 4):.6f}    0.312500" in printed.out
    assert "d = 2" in printed.out
    assert "root-mean-square gap from an exact one" in printed.out
    assert printed.err == ""  # no progress bar in a log


@pytest.mark.parametrize("dim", [1, 4])
def test_sample_in_any_dimension_to_either_format(dim, capsys):
    for name in ("a.npz", "a.npy"):
        assert (
            run(
                f"sample 300 --h 2 --dim {dim} --space-time --dtype float32 --seed 3 --offset 1e10 "
                f"-q -o {name}"
            )
            == 0
        )
    expected = levygpu.increments(
        300,
        2,
        dim=dim,
        space_time=True,
        dtype="f4",
        rng=3,
        offset=10**10,
        backend=levygpu.best_backend(),
    )
    fields = {
        name: levygpu._base.arrays.to_host(getattr(expected, name))
        for name in ("dW", "area", "space_time")
    }
    with np.load("a.npz") as stored:
        for name, values in fields.items():
            np.testing.assert_array_equal(stored[name], values, strict=True)
    np.testing.assert_array_equal(np.load("a.npy"), np.hstack(list(fields.values())), strict=True)
    with open("a.npy.json") as file:
        assert json.load(file)["columns"] == {
            name: values.shape[1] for name, values in fields.items()
        }
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("line", ["0 --h 1", "1 --h 1", "5 --h 0"])
def test_sample_at_the_edges(line):
    assert run(f"sample {line} -o a.npz") == 0
    assert np.load("a.npz")["area"].shape == (int(line[0]), 1)


@pytest.mark.parametrize("dtype", ["<f8", ">f8", ">f4", "<i2"])
@pytest.mark.parametrize("order", "CF")
def test_area_reads_either_order_and_byte_order(place, dtype, order):
    dW = (3 * np.random.default_rng(0).standard_normal((40, 9, 3))).astype(dtype, order=order)
    np.save("in.npy", dW)
    assert run(f"area in.npy --h 0.5 --seed 1 --backend {place.name} -o out.npy") == 0
    expected = levygpu.levy_area_matrix(dW, 0.5, rng=1, backend=place.name)[
        ..., [0, 0, 1], [1, 2, 2]
    ]
    np.testing.assert_array_equal(np.load("out.npy"), expected, strict=True)


def test_area_reports_bad_rows_and_takes_empty_input(capsys):
    np.save("in.npy", [[1, 2], [np.nan, 0]])
    np.save("empty.npy", np.empty((0, 2)))
    assert run("area in.npy --h 1 -o out.npz") == run("area empty.npy --h 1 -o none.npz") == 0
    assert np.isnan(np.load("out.npz")["area"]).tolist() == [[False], [True]]
    assert "1 rows are not finite" in capsys.readouterr().err


class Trap:
    def __reduce__(self):
        return (open, ("unpickled", "w"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("area objects.npy --h 1 -o a.npy", "not a whole .npy"),
        ("area pickle.npy --h 1 -o a.npy", "not a whole .npy"),
        ("area cut.npy --h 1 -o a.npy", "not a whole .npy"),
        ("area blank.npy --h 1 -o a.npy", "not a whole .npy"),
        ("area cut.npz --h 1 -o a.npy", "cut.npz is not a whole .npz"),
        ("area complex.npy --h 1 -o a.npy", "complex128"),
        ("area scalar.npy --h 1 -o a.npy", "shape ()"),
        ("area missing.npy --h 1 -o a.npy", "missing.npy"),
        ("area . --h 1 -o a.npy", "not a regular file"),
        ("area good.npy --h 1 -o good.npy --force", "never written"),
        ("area good.npy --h -1 -o a.npy", "h must"),
        ("sample 9 --h 1 -o old.npz", "--force"),
        ("sample 9 --h 1 -o taken.npy", "taken.npy.json exists"),
        ("sample 9 --h 1 -o a.xlsx", ".csv or .mat"),
        ("sample 2e8 --h 1 -o a.mat", "2 GiB"),
        ("sample 9 --h 1 -o nowhere/a.npz", "does not exist"),
        ("sample 1e17 --h 1 -o a.npz", "GB free"),
        ("sample 9 --h nan -o a.npz", "h must"),
        ("sample 9 --h 1 --seed -1 -o a.npz", "--seed"),
        ("sample 9 --h 1 --dim 5000 -o a.npz", "dim must"),
        ("sample 9 --h 1 --method kpw -o a.npz", "'quantile'"),
    ],
)
def test_refusals_name_the_cause_and_change_nothing(folder, capsys, line, message):
    import pickle

    np.save("good.npy", np.ones((50, 2)))
    np.save("objects.npy", np.array([[Trap(), Trap()]]))
    np.save("complex.npy", np.ones((3, 2), complex))
    np.save("scalar.npy", 1.0)
    np.savez("old.npz", dW=np.ones((3, 2)))
    files = {
        "pickle.npy": pickle.dumps(Trap()),
        "cut.npy": (folder / "good.npy").read_bytes()[:-8],
        "cut.npz": (folder / "old.npz").read_bytes()[:-30],
        "blank.npy": b"",
        "taken.npy.json": b"{}",
    }
    for name, content in files.items():
        (folder / name).write_bytes(content)
    before = contents(folder)
    assert run(line) == 1
    assert message in capsys.readouterr().err
    assert contents(folder) == before


@pytest.mark.parametrize(
    "count", ["1.5", "1,5", "10,00", "-3", "nan", "1e999999999", "ten", "1e-999999999"]
)
def test_a_bad_count(count, capsys):
    with pytest.raises(SystemExit):
        main(["sample", "--h", "1", "-o", "a.npz", "--", count])
    assert "not a whole number" in capsys.readouterr().err


@posix
@pytest.mark.parametrize("unnamed", [True, False])
def test_force_replaces_through_a_link_and_keeps_the_mode(folder, monkeypatch, unnamed):
    if not unnamed:
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    (folder / "real.npz").touch(0o600)
    (folder / "link.npz").symlink_to("real.npz")
    assert run("sample 9 --h 1 -o link.npz --force") == run("sample 9 --h 1 -o new.npz") == 0
    assert np.load("real.npz")["dW"].shape == (9, 2)
    assert (folder / "real.npz").stat().st_mode & 0o777 == 0o600
    assert sorted(contents(folder)) == ["link.npz", "new.npz", "real.npz"]


def test_a_file_that_appears_meanwhile_is_not_overwritten(folder):
    with atomic.PendingFile(folder / "a", overwrite=False) as pending:
        (folder / "a").write_text("theirs")
        with pytest.raises(FileExistsError):
            pending.publish()
    assert contents(folder) == {"a": b"theirs"}


@posix
@pytest.mark.parametrize("name", ["a.npz", "a.npy"])
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_an_interrupted_run_leaves_the_old_file(folder, name, stop):
    run(f"sample 9 --h 1 -o {name}")
    before = contents(folder)
    line = f"sample 4e7 --h 1 --method malham-wiese --backend numpy -f -o {name}"
    setup = f"{HEED_CTRL_C}; import sys; sys.stderr.isatty = lambda: True"
    process = subprocess.Popen(command(setup, line), stderr=subprocess.PIPE)
    seen = b""
    while seen.count(b"%|") < (2 if name == "a.npz" else 1):  # the bar shows that writing has begun
        more = process.stderr.read1()
        assert more
        seen += more
    process.send_signal(getattr(signal, stop))
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == (130 if stop == "SIGINT" else -getattr(signal, stop))
    assert b"Traceback" not in errors
    after = contents(folder)
    assert {key: after[key] for key in before} == before
    assert after == before or sys.platform != "linux"


@posix
@pytest.mark.parametrize("name", ["a.npz", "a.npy", "a.csv", "a.mat"])
def test_a_disk_that_fills_up_leaves_the_old_file(folder, name):
    run(f"sample 9 --h 1 -o {name}")
    before = contents(folder)
    setup = "resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))"
    done = subprocess.run(
        command(setup, f"sample 1e5 --h 1 -f -q -o {name}"), capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (
        1,
        f"levygpu: error: {name}: File too large\n",
    )
    assert contents(folder) == before


def test_a_full_disk_that_shows_only_at_the_end(folder, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    run("sample 9 --h 1 -o a.npy")
    before = contents(folder)
    monkeypatch.setattr(os, "fsync", full)
    assert run("sample 9 --h 1 -f -o a.npy") == 1
    assert contents(folder) == before


def test_info_says_why_a_backend_cannot_run(monkeypatch, capsys):
    monkeypatch.setattr(levygpu._backends, "_loaded", {})
    monkeypatch.setitem(sys.modules, "levygpu._native", None)
    assert run("info") == 0
    printed = capsys.readouterr().out
    assert "native backend  unavailable: levygpu was installed without its extension" in printed
    assert "host arrays     numpy" in printed


@pytest.mark.parametrize("flag", ["-h 0.01", "-h0.01", "--dt 0.01", "--dt=1/256", "--step .5"])
def test_a_step_under_another_name_points_to_h(folder, capsys, flag):
    with pytest.raises(SystemExit, match="2"):
        run(f"sample 10 {flag} -o z.npz")
    assert "the time step is --h" in capsys.readouterr().err
    assert not contents(folder)


def test_help_and_abbreviations_still_work(capsys):
    with pytest.raises(SystemExit, match="0"):
        run("sample -h")
    assert "--space-time" in capsys.readouterr().out
    assert run("sample 1 --h 1 --dt float32 -o a.npz") == 0


def test_a_fraction_and_a_count_with_commas(capsys):
    assert run("sample 1,000 --h 1/256 -o a.npz") == 0
    assert (levygpu.load("a.npz").h, len(levygpu.load("a.npz").dW)) == (1 / 256, 1000)
    with pytest.raises(SystemExit):
        run("sample 1 --h 1/0 -o b.npz")
    assert "such as 0.01 or 1/256" in capsys.readouterr().err


def test_the_progress_bar_counts_samples_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run("sample 700 --h 1 --dim 3 --space-time -o a.npz")
    assert "700/700" in (bar := capsys.readouterr().err)
    assert "samples/s" in bar


@posix
@pytest.mark.parametrize("line", ["sample 1e15 --h 1 -q -o -", "info", "sample 9 --h 1 -o a.npz"])
def test_a_closed_pipe_ends_quietly(line):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(command("pass", line), stdout=writing, stderr=subprocess.PIPE, timeout=60)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


@posix
@pytest.mark.parametrize("start", ["module", "script", "import"])
def test_ctrl_c_during_the_imports_ends_the_command_quietly_and_no_other_program(folder, start):
    (folder / "sitecustomize.py").write_text(
        f"import os, signal, sys; {HEED_CTRL_C}\n"
        "sys.addaudithook(lambda event, given: event == 'import' and given[0] == 'numpy' "
        "and os.kill(os.getpid(), signal.SIGINT))"
    )
    arguments = {
        "module": ["-m", "levygpu", "info"],
        "script": [os.path.join(os.path.dirname(sys.executable), "levygpu"), "info"],
        "import": ["-c", "import levygpu"],
    }
    environment = os.environ | {"PYTHONPATH": str(folder)}
    done = subprocess.run([sys.executable, *arguments[start]], capture_output=True, env=environment)
    if start == "import":
        assert b"KeyboardInterrupt" in done.stderr
    else:
        assert (done.returncode, done.stderr) == (130, b"")
