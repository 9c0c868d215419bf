"""What the kernels ask of a card, as far as that can be counted without one."""

from dataclasses import replace

import numpy as np
import pytest

import levygpu
from bench import machine_code
from levygpu import _backends, _model
from levygpu._backends import cuda_source
from levygpu._base.resources import TILED_DIM
from levygpu._loops import device_sums
from levygpu._questions.batches import moments_of
from levygpu._sampling.keyed import Request
from levygpu._sampling.matrices import Form
from levygpu._sampling.options import Options

from .. import nvrtc
from ..emulator.counters import WARP, counting
from ..emulator.driver import H200, RTX_3060
from ..systems import level_sums
from .test_cuda_models import basket, readme_model, x

SAMPLES = 8192


def lines_of_table(call):
    """For each warp's samples."""
    call()
    with counting() as counts:
        call()
    tables = _backends.get("cuda")._tables.values()
    return sum(counts.of(table).loaded_lines for table in tables) * WARP / SAMPLES


def built(name, dtype, architecture=nvrtc.MEASURED, **sizes):
    options = cuda_source.options(np.dtype(dtype), **sizes)
    return nvrtc.build(cuda_source.inlined(f"cuda/{name}.cu"), options, architecture)


@pytest.mark.parametrize(
    ("index", "lines", "sectors"), [("0", 1, 1), ("i", 1, 4), ("i + 1", 2, 5), ("32 * i", 32, 32)]
)
def test_the_emulator_counts_lines_and_banks(cupy, index, lines, sectors):
    code = f"""extern "C" __global__ void read(float* out, const float* given) {{
      __shared__ volatile float shared[1024];
      const int i = threadIdx.x;
      shared[{index}] = given[{index}];
      out[i] = 1;
    }}"""
    out, given = cupy.empty(WARP, "f4"), cupy.zeros(1024, "f4")
    with counting() as counts:
        cupy.RawKernel(code, "read")((3,), (WARP,), (out, given))
    assert counts.of(given) == (3 * lines, 0, 32 * sectors)
    assert counts.of(out) == (0, 3, 128)
    assert counts.shared_turns == 3 * (32 if lines == 32 else 1)


def test_a_planar_area_takes_few_lines_and_instructions(emulated):
    dW = levygpu.increments(SAMPLES, 1.0, rng=1, backend="cuda").dW
    assert 79 < lines_of_table(lambda: levygpu.levy_area(dW, 1.0, rng=0)) <= 90
    path = machine_code.usual_path(machine_code.disassemble(built("quantile_area", "f8").cubin))
    assert sum(text.startswith("LDG") for text in path) >= 79  # so it is the bulk's path
    assert len(path) <= 420
    with counting() as counts:
        levygpu.levy_area(dW, 1.0, rng=0)
    assert counts.instructions * WARP / SAMPLES == pytest.approx(len(path), rel=0.2)


# In release 0.4.0 they took 2165 lines and 242.
@pytest.mark.parametrize(("dtype", "terms", "most"), [("f8", 2, 350), ("f4", 1, 80)])
def test_three_noises_take_few_lines_and_registers(emulated, dtype, terms, most, architectures):
    options = {"dim": 3, "method": "quantile", "dtype": dtype, "rng": 0, "backend": "cuda"}
    assert 28 < lines_of_table(lambda: levygpu.increments(SAMPLES, 1.0, **options)) <= most
    for architecture in architectures:
        kernel = built("quantile_spatial", dtype, architecture, terms=terms)
        assert kernel.registers <= 128
        assert kernel.most_bytes("spill") == 0


@pytest.mark.parametrize(("dtype", "terms"), [("f8", 2), ("f8", 1), ("f4", 2), ("f4", 1)])
def test_a_team_and_a_lone_thread_give_three_noises_the_same_digits(cuda, dtype, terms):
    options = {"dim": 3, "method": "quantile", "terms": terms, "dtype": dtype, "rng": 0}
    alone = [cuda.increments(16, 0.3, offset=first, **options).area for first in range(0, 64, 16)]
    together = cuda.increments(64, 0.3, **options).area
    np.testing.assert_array_equal(together, np.concatenate(alone))
    expected = levygpu.increments(64, 0.3, backend="numpy", **options).area
    np.testing.assert_allclose(together, expected, rtol=0, atol=1e-14 if dtype == "f8" else 5e-6)


@pytest.mark.parametrize("card", [H200, RTX_3060, None])
def test_eleven_noises_take_few_launches_and_no_scratch(emulated, card):
    emulated.reset([80], card)
    levygpu.increments(1, 1.0, dim=11, backend="cuda")
    emulated.runs_kernels = False
    emulated.forget()
    noise = levygpu.increments(2**20, 1.0, dim=11, backend="cuda")
    assert len(emulated.launches) <= 20
    assert emulated.allocations.total() == 2
    assert (emulated.scratch_bytes(), noise.area.shape) == (0, (2**20, 55))


@pytest.mark.release("1[26]-*", "50-*", "64-*")
@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize("dim", [11, 12, 16, 21, 50, 64, TILED_DIM, TILED_DIM + 1])
def test_tiles_cover_every_area(cuda, dim, fast):
    count = max(600 // dim - 4, 2)  # more than a block holds, and no multiple of that
    for method, terms, space_time, tail in (
        ("wishart", 1, True, True),
        ("wishart", 0, True, False),
        ("wiktorsson", 15, False, True),
        ("kpw", 1, False, True),
    ):
        options = {"method": method, "terms": terms, "space_time": space_time, "tail": tail}
        options |= {"dim": dim, "fast": fast, "rng": 1, "offset": 2**32 - 3}
        h = np.linspace(0.5, 0, count)
        found = cuda.increments(count, h, **options)
        expected = levygpu.increments(count, h, backend="numpy", **options)
        for name in ("area", "space_time")[: 1 + space_time]:
            pair = getattr(found, name), getattr(expected, name)
            np.testing.assert_allclose(*pair, rtol=0, atol=5e-6 if fast else 1e-14)


def test_a_launch_is_sized_by_its_cost_on_the_card(emulated, cupy):
    def most_seconds(card, dtype, float64_lanes):
        emulated.reset([80], card)
        _backends.get("cuda")._cards.clear()
        options = {"method": "kpw", "tol": 1e-6 if dtype == "f8" else 1e-5, "dtype": dtype}
        with counting() as counts:
            levygpu.increments(1, 1.0, backend="cuda", **options)
        emulated.runs_kernels = False
        emulated.forget()
        levygpu.increments(2**16, 1.0, backend="cuda", **options)
        launches = sum(each.name == "series_small_kernel" for each in emulated.launches)
        cycles = max(counts.float64_instructions / float64_lanes, counts.instructions / 128)
        return launches, 2**16 / launches * cycles / (card.count * 1e3 * card.kilohertz)

    launches, seconds = most_seconds(RTX_3060, "f8", 2)
    assert launches > 10
    assert 0.05 < seconds < 0.5
    assert most_seconds(RTX_3060, "f4", 2)[0] == most_seconds(H200, "f8", 64)[0] == 1


@pytest.mark.parametrize("form", [None, Form.ITO])
@pytest.mark.parametrize("dim", [2, 3, 11, TILED_DIM + 1])
def test_one_step_on_the_card_stays_one_number(emulated, cupy, dim, form):
    """As JAX and PyTorch give it, where the host cannot read it without waiting."""
    request = Request.checked(Options(backend="cuda", tol=1e-2), dim, np.dtype("f8"))
    keys, dW = cupy.zeros(2, np.uint64), cupy.asarray(np.sin(np.arange(3 * dim)).reshape(3, dim))
    shape = (3, dim, dim) if form else (3, dim * (dim - 1) // 2)
    results, launches = [], []
    for h in (cupy.asarray(np.full(3, 0.3)), cupy.asarray(np.full(1, 0.3))):
        results.append(cupy.empty(shape))
        emulated.forget()
        request.areas(keys, h, dW, results[-1], form)
        launches.append([each.name for each in emulated.launches])
    assert launches[1] == launches[0]
    assert emulated.downloads == 0
    np.testing.assert_array_equal(results[1].get(), results[0].get())


@pytest.mark.parametrize("size", [1, 1e-30, 3e38])
def test_float32_reports_are_summed_in_float32(emulated, cupy, size):
    samples = (size * np.random.default_rng(0).uniform(-0.9, 1, 2**15)).astype("f4")
    backend, totals = _backends.get("cuda"), cupy.zeros((1, device_sums.TOTALS))
    with counting() as counts:
        device_sums.add_reports(backend, cupy.asarray(samples), [(1, 2**15)], 0 * totals, totals)
    assert counts.float64_instructions * WARP / samples.size < 0.2
    shift, unit, *sums = totals.get()[0]
    powers = [np.sum(((samples.astype("f8") - shift) / unit) ** k) for k in (1, 2, 3, 4)]
    np.testing.assert_allclose([sum(sums[:16]), *sums[16:19]], powers, rtol=1e-6)


def test_a_runs_limits_are_in_the_cards_time(emulated, monkeypatch):
    def run_on_the_host(problem, batches, advanced):  # the pilot would take the emulator long
        options = replace(problem.question.options, backend="auto")
        return moments_of(replace(problem.question, options=options), batches, advanced)

    def refusal(backend):
        with pytest.raises(ValueError, match="out of reach") as caught:
            readme_model().estimate(x, [0, 0.09], 1, error=1e-13, rng=0, backend=backend)
        days, place = str(caught.value).split("about ")[1].split(", with")[0].split(" days on ")
        return float(days), place

    monkeypatch.setattr(_model, "run_here", run_on_the_host)
    emulated.reset([80], H200)
    (on_card, card), (on_core, core) = refusal("cuda"), refusal("auto")
    assert (card, core) == ("this GPU", "one core")
    assert 100 < on_core / on_card < 2000


@pytest.mark.no_card
@pytest.mark.slow
def test_a_large_model_is_no_longer_for_the_newest_cards(cuda, monkeypatch):
    """Their compiler copies a loop for each way that its branches go, and takes as much longer."""
    sources = nvrtc.record_sources(monkeypatch, run=False)
    model, call, cov = basket(64)
    level_sums(model, call, 1, 2, y0=1, cov=cov, scheme="taylor", sampling="sobol", backend="cuda")
    older, newest = (nvrtc.build(sources[0].code, sources[0].options, k) for k in (90, 120))
    assert newest.ptx.count(";") < 1.2 * older.ptx.count(";")
