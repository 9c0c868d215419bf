"""The recipe for a new scheme in docs/architecture.md, followed for Heun's."""

import numpy as np
import pytest

import levygpu
from levygpu._paths import arguments
from levygpu._steps.schemes import PATH_SCHEMES, SCHEMES
from levygpu._steps.schemes.base import Reads, Scheme

from ..systems import x


def heun(system, start, end, y, noise):
    def change(t, state):
        return (end - start) * system.drift(t, state) + system.diffusion(t, state)(noise.dW)

    first = change(start, y)
    return y + 0.5 * (first + change(end, y + first))


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    scheme = Scheme("heun", heun, heun, 1, 2, Reads.INCREMENTS, turn=lambda situation: -9)
    monkeypatch.setitem(SCHEMES, "heun", scheme)
    monkeypatch.setattr(arguments, "PATH_SCHEMES", [*PATH_SCHEMES, "heun"])


def test_every_backend_and_plain_functions_take_it(backend):
    options = {"scheme": "heun", "paths": 5, "rng": 0, "backend": backend.name}
    found = levygpu.Model(x, -x, 1).solve(1, [0, 0.5], **options).y
    dW = levygpu.increments(5, 0.5, dim=1, rng=0).dW
    np.testing.assert_allclose(found[-1], 0.625 + 0.75 * dW)
    np.testing.assert_allclose(levygpu.solve(lambda t, y: -y, 1, 1, [0, 0.5], **options).y, found)


def test_the_pilot_run_tries_it():
    found = levygpu.Model(x, -x, 1).estimate(x, 1, 1, error=0.01, rng=0)
    assert found.scheme == "heun"
    assert found.mean == pytest.approx(np.exp(-1), abs=0.03)
