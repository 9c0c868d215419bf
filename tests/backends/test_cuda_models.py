"""What a model costs a GPU beside its steps: compiling, launches, downloads and waits."""

import signal
import subprocess
import sys
import threading
import time
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import sympy
from scipy import stats

import levygpu
from levygpu import _backends
from levygpu._backends import card, compiling
from levygpu._base.arrays import to_host
from levygpu._base.resources import CHUNK_PATHS
from levygpu._loops import device_sums, kernel_loop, launchers
from levygpu._programs import jit, stages
from levygpu._questions import batches
from levygpu._steps.level_step import level_step
from levygpu._steps.solve_step import solve_step
from levygpu.functionals import maximum, stopped

from .. import nvrtc
from ..systems import level_sums, waves_model

x, v = sympy.symbols("x v")
GRID = np.linspace(0, 1, 5)
AN_ESTIMATES_KERNELS = ("paths_kernel", "sum_reports_kernel", "pool_sums_kernel")


def readme_model():
    size = sympy.sqrt(sympy.Max(v, 0))
    return levygpu.Model([x, v], [-v / 2, 2 * (0.09 - v)], [[size, 0], [-0.15 * size, 0.2 * size]])


def basket(assets):
    prices = sympy.symbols(f"s:{assets}")
    model = levygpu.Model(prices, [0.03 * s for s in prices], [0.2 * s for s in prices])
    return model, sympy.Max(sum(prices) / assets - 1, 0), 0.3 + 0.7 * np.eye(assets)


def kuramoto(n):
    def drift(t, y):
        return np.linspace(-1, 1, n) + np.sin(y[:, None] - y[:, :, None]).mean(axis=2)

    return levygpu.Model.from_functions(drift, lambda t, y: 0.3 + 0 * y, n)


@pytest.mark.slow
def test_the_readmes_estimate_makes_one_upload_and_one_download_for_a_round(emulated, monkeypatch):
    call, options = sympy.Max(sympy.exp(x) - 1, 0), {"y0": [0, 0.09], "t": 1, "error": 2e-4}
    readme_model().estimate(call, backend="cuda", rng=0, **options)  # it uploads the tables
    count, real = [], batches.moments_of
    monkeypatch.setattr(batches, "moments_of", lambda *a: count.append(len(a[1])) or real(*a))
    emulated.forget()
    readme_model().estimate(call, backend="cuda", rng=0, **options)
    rounds = [*filter(None, count)]
    names = [k for each in rounds for k in ["paths_kernel"] * each + [*AN_ESTIMATES_KERNELS[1:]]]
    assert [launch.name for launch in emulated.launches] == names
    assert emulated.uploads == emulated.downloads == emulated.syncs == len(rounds) < sum(rounds)
    assert len(emulated.launches) + emulated.uploads <= 40
    codes = [each.kernel.code for each in _backends.get("cuda").compilations()]
    assert [sum(f"coupled = {k}," in code for code in codes) for k in (0, 1)] == [1, 2]
    for fast, rounding in ((None, 1e-7), (False, 1e-12)):
        estimate = partial(readme_model().estimate, call, rng=0, fast=fast, **options)
        assert estimate(backend="cuda").mean == pytest.approx(estimate().mean, rel=rounding)


@pytest.mark.slow
def test_a_scheme_and_its_first_rival_compile_side_by_side(emulated, monkeypatch):
    both, real = threading.Barrier(2, timeout=20), compiling.Compilation._compile

    def compile_together(self, device):
        if "coupled = 1" in self.kernel.code:
            both.wait()
        real(self, device)

    monkeypatch.setattr(compiling.Compilation, "_compile", compile_together)
    readme_model().estimate(x, [0, 0.09], 1, error=0.1, backend="cuda", rng=0)
    assert not both.broken


@pytest.mark.parametrize("name", ["native", "cuda"])
def test_a_new_strike_or_barrier_compiles_nothing(cuda, monkeypatch, name):
    level_step.cache_clear()
    solve_step.cache_clear()
    model, made, real = readme_model(), [], jit.compile_programs
    monkeypatch.setattr(jit, "compile_programs", lambda *a: made.append(a) or real(*a))
    kernels, counts, means = nvrtc.record_sources(monkeypatch), [], []
    for strike, barrier in ((1, 2), (0.09, 0.5), (2, 1)):  # some equal the model's own numbers
        payoff, stop = (1 - stopped) * sympy.Max(sympy.exp(x) - strike, 0), x >= barrier
        options = {"paths": 99, "rng": 0, "backend": name, "scheme": "euler"}
        quantities = [payoff, maximum(x) > barrier / 3]
        means.append(model.estimate(quantities, [0, 0.9], GRID, stop=stop, **options).mean)
        run = model.solve([0, 0.9], GRID, stop=stop, **options)
        np.testing.assert_allclose(to_host(run.y)[0, to_host(run.stopped), 0], barrier)
        counts.append(len(made) + len({k for k in kernels if k.name == "paths_kernel"}))
    assert counts == [2, 2, 2]
    assert len(set(np.ravel(means))) == 6


@pytest.mark.release
@pytest.mark.slow
def test_an_estimate_on_64_assets_stays_fused(emulated):
    model, call, cov = basket(64)
    options = {"error": 3e-3, "cov": cov, "rng": 0, "fast": False}
    found = model.estimate(call, 1, 1, backend="cuda", **options)
    assert {launch.name for launch in emulated.launches} == {*AN_ESTIMATES_KERNELS}
    assert len(emulated.launches) < 300
    assert found.mean == pytest.approx(model.estimate(call, 1, 1, **options).mean, rel=1e-11)


@pytest.mark.slow
def test_a_threads_stack_grows_linearly_with_the_assets(cuda, monkeypatch):
    kernels = nvrtc.record_sources(monkeypatch, run=False)
    for assets in (32, 64):
        model, _, cov = basket(assets)
        model.solve(1, GRID, cov=cov, scheme="milstein", backend="cuda")
    built = [nvrtc.build(kernel.code, kernel.options, 80) for kernel in kernels]
    for assets, each in zip((32, 64), built, strict=True):
        assert each.most_bytes("stack frame") <= 6 * 8 * assets
    assert built[1].ptx.count(";") < 2.2 * built[0].ptx.count(";")


@pytest.mark.slow
def test_long_functions_are_called_and_long_steps_are_cut(cuda, monkeypatch):
    kernels, y0 = nvrtc.record_sources(monkeypatch), np.linspace(0, 3, 32)
    found = kuramoto(32).solve(y0, GRID, paths=3, scheme="euler", rng=0, backend="cuda").y
    np.testing.assert_allclose(
        found, kuramoto(32).solve(y0, GRID, paths=3, scheme="euler", rng=0).y
    )
    built = nvrtc.build(kernels[0].code, kernels[0].options, 80)
    assert built.ptx.count(";") < 12 * 32**2  # an inlined sine alone is over fifty
    assert built.most_bytes("spill") == 0


@pytest.mark.parametrize("length", [7, 40])
def test_stages_hand_on_numbers_and_conditions(cuda, monkeypatch, length):
    monkeypatch.setattr(stages, "_STAGE_LINES", length)
    monkeypatch.setattr(launchers, "_source", launchers._source.__wrapped__)
    model, options = readme_model(), {"y0": [0, 0.09], "scheme": "milstein", "stop": x > 0.3}
    found, expected = (
        level_sums(model, maximum(x), 1, 20, backend=b, **options) for b in ("cuda", "numpy")
    )
    np.testing.assert_allclose(found.sums, expected.sums, atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["MOST_ON_A_GPU", "_MOST_FUSED_LINES"])
def test_leaving_the_fused_kernel_warns_once_with_the_cause(cuda, monkeypatch, limit):
    monkeypatch.setattr(launchers, limit, 1)
    monkeypatch.setattr(launchers, "_why_not_fused", launchers._why_not_fused.__wrapped__)
    model, cause = levygpu.Model(x, -x, 1), "holds" if "GPU" in limit else "operations"
    for run in (
        lambda b: model.estimate(x, 1, 1, error=0.1, rng=0, backend=b, gradient=x, fast=False).mean,
        lambda b: model.solve(1, GRID, rng=0, backend=b).y,
    ):
        with pytest.warns(UserWarning, match=f"does not fit one fused GPU kernel.*{cause}") as seen:
            found = run("cuda")
        assert len(seen) == 1
        np.testing.assert_allclose(found, run("auto"), rtol=1e-11)


@pytest.mark.parametrize("sampling", ["random", "sobol"])
@pytest.mark.parametrize("paths", [2, 129, 9000])
def test_blocks_sum_their_own_paths(cuda, monkeypatch, paths, sampling):
    monkeypatch.setattr(card, "MOST_BLOCKS", 3)
    options = {"y0": [0, 1], "scheme": "euler", "sampling": sampling}
    found, expected = (
        level_sums(waves_model(1), [x + 1e6, v**2], 1, paths, backend=b, **options)
        for b in ("cuda", "numpy")
    )
    np.testing.assert_allclose(found.sums, expected.sums, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(found.gain, expected.gain, rtol=1e-5)


@pytest.mark.parametrize("growth", [1, 1e150, 1e-150])
def test_chunks_of_any_sizes_pool_alike_however_they_are_cut(cuda, growth):
    count = 37 * CHUNK_PATHS + 5
    samples = np.random.default_rng(0).standard_normal(count) * np.geomspace(1, growth, count)
    loop = SimpleNamespace(run=SimpleNamespace(sobol=False), step=SimpleNamespace(reports=1))

    def pooled(*cuts):
        totals = cuda.xp.zeros((1, device_sums.TOTALS))
        for part in np.split(samples, [CHUNK_PATHS * cut for cut in cuts]):
            arguments = (cuda.put(part), [(1, part.size)], totals.copy(), totals)
            device_sums.add_reports(_backends.get("cuda"), *arguments)
        return device_sums.moments_of_totals(loop, totals.get(), range(1))

    whole, scaled = pooled(), samples / max(growth, 1)
    np.testing.assert_array_equal(pooled(1, 3, 36).sums, whole.sums)
    assert whole.mean == pytest.approx(samples.mean(), rel=1e-9)
    assert whole.deviation == pytest.approx(scaled.std(ddof=1) * max(growth, 1), rel=1e-9)
    assert whole.kurtosis == pytest.approx(stats.kurtosis(scaled, fisher=False), rel=1e-9)


def test_a_launchs_work_is_bounded_by_what_its_operations_cost(emulated, monkeypatch):
    real = kernel_loop.KernelLoop.sizes

    def measure(loop, threads):
        raise InterruptedError(np.prod(real(loop, threads)))

    def path_steps(term):
        model, t = levygpu.Model(x, sum(map(term, range(2, 202))), 1), np.linspace(0, 1, 999)
        with pytest.raises(InterruptedError) as caught:
            model.estimate(x, 1, t, paths=10**9, scheme="euler", backend="cuda")
        return caught.value.args[0]

    monkeypatch.setattr(kernel_loop.KernelLoop, "sizes", measure)
    powers = path_steps(lambda k: (x + k) ** 0.3)
    assert 10 * powers < path_steps(lambda k: (x + k) ** 2)
    assert 200 * powers < 1e8  # a slow card takes a second for 4e8 powers in float64


def test_a_long_compile_says_so_once_and_a_failed_one_raises(cuda, monkeypatch, capsys):
    monkeypatch.setattr(compiling, "_WORTH_SAYING", 0.05)
    real = compiling.Compilation._compile
    monkeypatch.setattr(compiling.Compilation, "_compile", lambda *a: (time.sleep(0.4), real(*a)))
    with pytest.raises(cuda.xp.cuda.compiler.CompileException):
        _backends.get("cuda").launch_source("no C++", "kernel", (), 1, ())
    assert capsys.readouterr().err.count("is compiling a large GPU kernel") == 1


INTERRUPTED_WHILE_COMPILING = """
import atexit, os, signal, threading, time
atexit.register(lambda: print("done at exit:", compilation.seconds > 0))
from tests import emulator
emulator.start().reset([80])
from levygpu import _backends
from levygpu._backends import compiling
from tests.backends.test_cuda_models import kuramoto
def interrupt_soon():
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
real = compiling.Compilation.finished
def finished(self):
    if "update_fine" in self.kernel.code:
        interrupt_soon()
    return real(self)
compiling.Compilation.finished = finished
compile_now = compiling.Compilation._compile
def compile_slowly(self, device):  # as it is without CuPy's cache
    time.sleep("update_fine" in self.kernel.code)
    compile_now(self, device)
compiling.Compilation._compile = compile_slowly
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    kuramoto({size}).solve(0, [0, 1], backend="cuda")
except KeyboardInterrupt:
    compilation = _backends.get("cuda").compilations()[-1]
    print("done at Ctrl-C:", compilation.seconds > 0)
    {then}
"""


@pytest.mark.release("64-atexit*")
@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "then", "status", "at_exit"),
    [
        (64, "raise", -signal.SIGINT, "done at exit: False\n"),
        (64, "atexit.register(interrupt_soon)", 130, ""),
        (32, "pass", 0, "done at exit: True\n"),
    ],
)
def test_ctrl_c_does_not_wait_for_nvrtc_but_an_exit_does(emulated, size, then, status, at_exit):
    program = INTERRUPTED_WHILE_COMPILING.format(size=size, then=then)
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (status, "done at Ctrl-C: False\n" + at_exit)


@pytest.mark.parametrize("save", [[0], [0, 1], [0, 0.25], [0.5], "all"])
@pytest.mark.parametrize("y0", [[0, 0.09], "on the card"])
def test_batches_that_are_summed_together_report_at_any_times(cuda, save, y0):
    options = {"error": 0.01, "save": save, "scheme": "euler", "stop": x > 0.2, "rng": 0}
    estimate = partial(readme_model().estimate, [x, stopped], t=GRID, fast=False, **options)
    start = y0 if isinstance(y0, list) else cuda.put(np.array([0, 0.09]))
    found, expected = estimate(y0=start, backend="cuda"), estimate(y0=[0, 0.09])
    np.testing.assert_allclose(found.mean, expected.mean, rtol=1e-9, atol=1e-14)
    np.testing.assert_allclose(found.standard_error, expected.standard_error, rtol=1e-6, atol=1e-14)
