import sys
from dataclasses import dataclass

import hypothesis
import numpy as np
import pytest

import levygpu
from levygpu import _backends
from levygpu._base.arrays import to_host

from .building import lacking

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=[hypothesis.HealthCheck.function_scoped_fixture],
)
hypothesis.settings.load_profile("seeded")

HAS_GPU = "cuda" in levygpu.available_backends()
INSTRUCTION_SETS = ("avx512", "avx2", "portable")


def pytest_report_header():
    return f"cuda tests run on: {'a GPU' if HAS_GPU else 'the host stand-in (no GPU found)'}"


@dataclass
class Target:
    """A backend under test. Its methods take and return NumPy arrays, whatever the backend."""

    name: str
    variant: str

    @property
    def xp(self):
        return sys.modules["cupy"] if self.name == "cuda" else np

    def put(self, array):
        return self.xp.asarray(array) if isinstance(array, np.ndarray) else array

    def call(self, function, dW, h, **options):
        return to_host(
            function(self.put(np.asarray(dW)), self.put(h), backend=self.name, **options)
        )

    def levy_area(self, dW, h, **options):
        return self.call(levygpu.levy_area, dW, h, **options)

    def increments(self, shape, h, **options):
        drawn = levygpu.increments(shape, self.put(h), backend=self.name, **options)
        fields = (drawn.dW, drawn.area, drawn.h, drawn.space_time)
        return levygpu.Increments(*map(to_host, fields))


def use_standin(monkeypatch):
    from .standin import array, module

    for name, fake in module.modules().items():
        monkeypatch.setitem(sys.modules, name, fake)
    monkeypatch.delitem(_backends._loaded, "cuda")
    array.machine.__init__()
    return array.machine


@pytest.fixture
def standin(monkeypatch):
    """The stand-in's record of launches and transfers, even where there is a GPU."""
    return use_standin(monkeypatch)


def select(variant, monkeypatch):
    if variant in INSTRUCTION_SETS:
        if "native" not in levygpu.available_backends():
            lacking("the native backend")
        if variant not in _backends.get("native").instruction_sets:
            pytest.skip(f"this processor has no {variant}")
        monkeypatch.setenv("LEVYGPU_ISA", variant)
        return Target("native", variant)
    if variant == "cuda" and not HAS_GPU:
        use_standin(monkeypatch)
    return Target(variant, variant)


@pytest.fixture(params=["numpy", *INSTRUCTION_SETS, "cuda"])
def backend(request, monkeypatch):
    return select(request.param, monkeypatch)


@pytest.fixture(params=[*INSTRUCTION_SETS, "cuda"])
def compiled(request, monkeypatch):
    return select(request.param, monkeypatch)


@pytest.fixture(params=["numpy", "cuda"])
def place(request, monkeypatch):
    """The host and the device, for code above the kernels."""
    return select(request.param, monkeypatch)


@pytest.fixture
def cuda(monkeypatch):
    return select("cuda", monkeypatch)
