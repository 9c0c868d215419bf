import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import levygpu
from levygpu._base.arrays import to_host

from .. import oracle


def test_each_coordinate_goes_through_its_quantile(backend):
    u, h = np.random.default_rng(0).random((2, 3, 3)), np.array([0.1, 0.2, 3])
    drawn = levygpu.from_uniforms(backend.put(u), backend.put(h), backend=backend.name)
    assert isinstance(drawn.area, backend.xp.ndarray)
    dW, area = to_host(drawn.dW), to_host(drawn.area)
    np.testing.assert_allclose(dW, np.sqrt(h)[:, None] * stats.norm.ppf(u[..., :2]), rtol=1e-13)
    for index in np.ndindex(2, 3):
        step = h[index[1]]
        law = oracle.area_law(dW[index] @ dW[index] / step)
        assert float(law.sf_and_pdf(-area[index][0] / step)[0]) == pytest.approx(
            u[index][2], abs=1e-11
        )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_sobols_zero_point_and_the_far_corner_are_finite(place, dtype):
    u = np.vstack([qmc.Sobol(3, scramble=False).random(4), np.ones(3)]).astype(dtype)
    drawn = levygpu.from_uniforms(place.put(u), 1)
    values = np.hstack([to_host(drawn.dW), to_host(drawn.area)])
    assert values.dtype == dtype
    assert np.isfinite(values).all()
    assert values[0, 0] == pytest.approx(stats.norm.ppf(2.0**-53))
    np.testing.assert_array_equal(values[0], -values[-1])
    assert values[1].tolist() == [0, 0, 0]


def test_sobol_beats_monte_carlo():
    exact, count = 1 / np.cosh(1), 2**14
    errors = [
        np.cos(2 * levygpu.from_uniforms(qmc.Sobol(3, seed=seed).random(count), 1).area).mean()
        - exact
        for seed in range(8)
    ]
    monte_carlo = np.sqrt(((1 + 1 / np.cosh(2)) / 2 - exact**2) / count)
    assert np.sqrt(np.mean(np.square(errors))) < monte_carlo / 10


@pytest.mark.parametrize(
    "u", [[0.5, 0.5], [0.5, 0.5, 1.01], [-1e-9, 0.5, 0.5], [0.5, np.nan, 0.5], 0.5]
)
def test_bad_points(u):
    with pytest.raises(ValueError, match="u must"):
        levygpu.from_uniforms(u, 1)


def test_empty_single_and_zero_step():
    assert levygpu.from_uniforms(np.empty((0, 3)), 1).dW.shape == (0, 2)
    drawn = levygpu.from_uniforms([0.1, 0.2, 0.3], 0)
    assert (drawn.dW.tolist(), drawn.area.tolist()) == ([0, 0], [0])
