"""Every kernel's source under ASan and UBSan, driven by the real launch code."""

import pytest

from levygpu import _backends
from levygpu._backends.cuda import CudaBackend

from .. import every_kernel, nvrtc, sanitized

pytestmark = pytest.mark.no_card


@pytest.fixture(autouse=True)
def sanitizing(cuda, monkeypatch):
    monkeypatch.setattr(CudaBackend, "launch_source", sanitized.launch_source)


@pytest.mark.release("f4")
@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.slow
def test_every_kernel(monkeypatch, dtype):
    sources = nvrtc.record_sources(monkeypatch)
    every_kernel.launch_and_compare(dtype)
    assert {source.name for source in sources} == every_kernel.NAMES


@pytest.mark.parametrize(
    ("statement", "message"),
    [("double row[2] = {}; *out = row[count];", "out of bounds"), ("out[count] = 1;", "overflow")],
)
def test_a_mistake_is_seen(cuda, statement, message):
    code = f"void wrong(long long count, double* out) {{ {statement} }}"
    with pytest.raises(AssertionError, match=message):
        _backends.get("cuda").launch_source(code, "wrong", (), 2, (cuda.xp.empty(2),))
