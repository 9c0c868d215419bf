"""Equations and inputs on which a solver can be wrong without a word."""

import tracemalloc
import warnings

import mpmath
import numpy as np
import pytest
import sympy
from sympy.codegen.cfunctions import expm1, log1p

import levygpu
from levygpu._base.arguments import check_memory
from levygpu._base.arrays import namespace, to_host

from ..building import need

x, v, t, power = sympy.symbols("x v t power")
SCHEMES = ["euler", "milstein", "sri2", "taylor"]
every_scheme = pytest.mark.parametrize("scheme", SCHEMES)
with_slopes = pytest.mark.parametrize("scheme", ["milstein", "taylor"])


def test_sri2_is_accurate_in_any_units():
    """dy = sqrt(1 + y^2) o dB has y = sinh(B)."""
    for size in (1e-3, 1, 100):
        run = levygpu.solve(
            0,
            lambda t, y, size=size: np.sqrt(1 + y * y) / size,
            0.0,
            np.linspace(0, 1, 257),
            **{
                "paths": 2000,
                "cov": [size**2],
                "calculus": "stratonovich",
                "keep_noise": True,
                "rng": 0,
            },
        )
        assert np.std(run.y[0] - np.sinh(run.noise.dW.sum(axis=0) / size)) < 0.01


@every_scheme
def test_guarded_diffusions_leave_the_state_where_it_is(place, scheme):
    guard = sympy.Max(x, 0)
    infect, recover = sympy.sqrt(sympy.Max(x * v, 0)), sympy.sqrt(guard)
    diffusion = [[recover, guard**power + guard**0.3], [infect, sympy.sqrt(guard) * guard]]
    model = levygpu.Model([x, v], 0, diffusion, parameters={power: 0.75})
    y0 = np.array([[0, 1], [-0.1, 1], [0, 0]])
    found = model.solve(place.put(y0), np.linspace(0, 1, 9), scheme=scheme, rng=0).y
    np.testing.assert_array_equal(to_host(found)[0], y0)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1), (1,)], ids=str)
def test_an_infinite_jacobian_at_an_absorbing_zero(place, shape):
    def diffusion(t, y):
        return namespace(y).sqrt(abs(y)).reshape(len(y), *shape[: max(len(shape) - 1, 1)])

    def jacobian(t, y):
        return (0.5 / namespace(y).sqrt(abs(y))).reshape(len(y), *shape)

    options = {"scheme": "milstein", "jacobian": jacobian, "paths": 9}
    assert not levygpu.solve(0, diffusion, place.put(np.zeros(1)), [0, 1, 2], **options).y.any()


@with_slopes
@pytest.mark.parametrize(
    ("awkward", "smooth"),
    [
        (sympy.sign(x) * x, x),
        (sympy.Heaviside(x) * x + sympy.floor(x / 2), x + 1),
        (sympy.Abs(x**power), x**power),
        (sympy.Abs(sympy.exp(-x)), sympy.exp(-x)),
        (sympy.cot(x / 3) + sympy.sec(x), sympy.cos(x / 3) / sympy.sin(x / 3) + 1 / sympy.cos(x)),
        (sympy.sech(x) + sympy.acoth(x), 1 / sympy.cosh(x) + sympy.log((x + 1) / (x - 1)) / 2),
        (expm1(x / 9) + log1p(x), sympy.exp(x / 9) - 1 + sympy.log(1 + x)),
        (sympy.erf(x / 3) + sympy.erfc(x / 3), 1),
    ],
    ids=str,
)
def test_slopes_away_from_kinks(scheme, awkward, smooth):
    found, expected = (
        levygpu.Model(x, g, g, parameters={power: 0.7}).solve(3, [0, 0.01], scheme=scheme, rng=0).y
        for g in (awkward, smooth)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-13)


@every_scheme
@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_float32_keeps_a_small_drift_beside_a_large_state(backend, scheme, calculus):
    arguments = (backend.put(np.float32([1e4])), np.linspace(0, 1, 1001))
    options = {"paths": 100, "scheme": scheme, "calculus": calculus, "backend": backend.name}
    options |= {"keep_noise": True, "rng": 0}
    runs = [levygpu.Model(x, 0.4, 1).solve(*arguments, **options)]
    if scheme != "taylor" and backend.name == "numpy":
        runs.append(
            levygpu.solve(
                0.4,
                lambda t, y: 1 + 0 * y[:, :, None],
                *arguments,
                jacobian=lambda t, y: 0 * y[:, :, None, None],
                **options,
            )
        )
    for run in runs:
        gained = to_host(run.y)[0] - 1e4 - to_host(run.noise.dW).sum(axis=0, dtype=float)
        assert gained.mean() == pytest.approx(0.4, abs=0.005)


UNIX_MINUTE = 1_699_999_980 + np.linspace(0, 15, 151)


@pytest.mark.parametrize("scheme", ["sri2", "taylor"])
def test_float32_does_not_round_the_clock(backend, scheme):
    model = levygpu.Model(x, (1 + x) * sympy.cos(2 * sympy.pi * t / 60) / 10, 0, time=t)
    y = model.solve(np.float32(0), UNIX_MINUTE, scheme=scheme, backend=backend.name).y
    assert y.dtype == np.float32
    assert y.item() == pytest.approx(np.expm1(3 / np.pi), abs=1e-3)


def test_a_clock_that_float32_cannot_add_to_the_state_gives_a_warning():
    model = levygpu.Model(x, sympy.cos(2 * sympy.pi * t / 60 + x), 0, time=t)
    with pytest.warns(RuntimeWarning, match="float32 cannot resolve") as caught:
        model.solve(np.float32(0), UNIX_MINUTE)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        model.solve(0.0, UNIX_MINUTE)
        model.solve(np.float32(0), UNIX_MINUTE - UNIX_MINUTE[0])
        levygpu.Model(x, 1e9, 1).solve(np.float32(0), np.linspace(0, 1, 100))


@pytest.mark.parametrize(
    ("grid", "h"),
    [
        (2020 + np.arange(366) / 365, 1 / 300),
        (2020 + np.arange(366) / 365, 1 / 365.25),
        (np.float32(2020 + np.arange(366) / 365), 1 / 360),
        (1.7e9 + np.arange(11) / 10, 0.11),
        (np.linspace(0, 1, 2_000_001), 0.55e-6),
    ],
)
def test_noise_for_other_steps_is_refused_wherever_the_grid_starts(grid, h):
    def run(h):
        zeros = np.zeros((grid.size - 1, 1, 1))
        noise = levygpu.Increments(zeros, zeros[..., :0], h)
        return levygpu.Model(x, 1, 1).solve(0, grid, noise=noise, scheme="euler").y.item()

    with pytest.raises(ValueError, match="other steps"):
        run(h)
    span = float(grid[-1] - grid[0])
    assert run(span / (grid.size - 1)) == pytest.approx(span)


def test_a_time_to_save_must_be_on_the_grid_wherever_it_starts():
    grid = 2020 + np.arange(366) / 365
    assert levygpu.solve(0, 1, 0, grid, save=[2020.2]).t == grid[73]
    with pytest.raises(ValueError, match="not in t"):
        levygpu.solve(0, 1, 0, grid, save=[2020.2005])


def test_a_lazy_run_uses_its_arguments_as_they_were():
    need("dask.array")
    rate, size = sympy.symbols("rate size")
    model = levygpu.Model(x, rate, size, parameters=[rate, size])
    y0, grid, h, cov, save, drift = (
        np.ones((4, 1)),
        np.arange(5.0),
        np.ones(4),
        np.ones(1),
        np.ones(1),
        np.ones(1),
    )
    values = {"rate": 1.0, "size": np.ones(4)}
    options = {"cov": cov, "save": save, "rng": 0}
    noise = levygpu.dask.increments(4, h, dim=1, cov=cov, rng=0)
    lazy = [
        levygpu.dask.solve_model(model, y0, grid, parameters=values, **options).y,
        levygpu.dask.solve(drift, 1, y0, grid, **options).y,
        noise.dW,
        levygpu.Increments(noise.dW, noise.area, h, cov=cov).iterated_integrals(),
    ]
    expected = [array.compute() for array in lazy]
    for array in (y0, grid, h, cov, save, drift, values["size"]):
        array *= 3
    values["rate"] = 3.0
    for array, before in zip(lazy, expected, strict=True):
        np.testing.assert_array_equal(array.compute(), before)
    np.testing.assert_array_equal(noise.h, 1)


def test_a_function_that_writes_to_a_tensor_changes_nothing():
    torch = need("torch")
    found, expected = (
        levygpu.solve(drift, 1, torch.zeros(1), np.linspace(0, 1, 9), paths=50, rng=0).y
        for drift in (lambda t, y: 0 * y.relu_(), lambda t, y: 0 * y)
    )
    assert torch.equal(found, expected)


def test_a_function_that_writes_to_a_cupy_array_changes_nothing(cuda):
    found, expected = (
        levygpu.solve(drift, 1, cuda.xp.zeros(1), np.linspace(0, 1, 9), paths=50, rng=0).y.get()
        for drift in (lambda t, y: 0 * cuda.xp.abs(y, out=y), lambda t, y: 0 * y)
    )
    np.testing.assert_array_equal(found, expected)


def test_jax_says_when_it_rounds_a_result():
    jax = need("jax")
    with jax.enable_x64(False):
        h = jax.numpy.ones(3)
        for call in (
            lambda: levygpu.increments(3, h),
            lambda: levygpu.levy_area(jax.numpy.arange(2), 1),
        ):
            with pytest.warns(UserWarning, match="jax_enable_x64"):
                call()
        with warnings.catch_warnings(action="error"):
            assert levygpu.increments(3, h, dtype="float32").dW.dtype == np.float32
    with jax.enable_x64(True), warnings.catch_warnings(action="error"):
        assert levygpu.increments(3, h).dW.dtype == np.float64


@pytest.mark.parametrize(("order", "h"), [(60, 1e-5), (100, 1e-3), (100, 100.0)])
def test_high_moments_of_short_and_long_steps(order, h):
    """At a2 = 0 the area is logistic."""
    exact = (2**order - 2) * abs(mpmath.bernoulli(order)) * (mpmath.mpf(h) / 2) ** order
    assert levygpu.law.moment(order, 0.0, h) == pytest.approx(float(exact), rel=1e-12, abs=0)


def test_the_memory_for_a_moment_does_not_grow_with_its_order():
    a2 = np.linspace(0, 5, 100_000)
    tracemalloc.start()
    levygpu.law.moment(100, a2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * a2.nbytes


HUGE = np.broadcast_to(0.5, 10**13)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: levygpu.increments(10**13, HUGE), "shape"),
        (lambda: levygpu.increments((10**18, 10), 1.0, dim=50), "shape"),
        (lambda: levygpu.levy_area(np.broadcast_to(1.0, (10**13, 2)), HUGE), "dW"),
        (lambda: levygpu.from_uniforms(np.broadcast_to(0.5, (10**13, 3)), HUGE), "for u"),
        (lambda: levygpu.law.moment(HUGE, 1), "order, a2 and h"),
        (lambda: levygpu.solve(0, 1, 0, np.arange(9999), paths=1e10, save="all"), "paths ="),
        (
            lambda: levygpu.Model(x, 0, 1).solve(0, np.arange(1e6), paths=1e7, keep_noise=True),
            "keep_noise",
        ),
    ],
)
def test_a_size_too_large_for_memory_names_its_argument(call, name):
    with pytest.raises(MemoryError, match=rf"{name}.* would take [\d,]+ bytes"):
        call()


def test_it_is_refused_where_the_system_grants_any_size(monkeypatch):
    monkeypatch.setattr(np, "empty", lambda *arguments: None)
    check_memory(np, 2**30, "dW")
    with pytest.raises(MemoryError, match="dW would take"):
        check_memory(np, HUGE.nbytes, "dW")
