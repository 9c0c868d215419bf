"""Every example and every snippet of the docs runs, and says what it claims."""

import doctest
import importlib.metadata
import inspect
import re
import runpy
import shlex

import numpy as np
import pytest

import levygpu
from levygpu._cli import main

from . import nvrtc
from .building import ROOT, need
from .systems import clark_cameron, level_sums, no_drift

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_example(name):
    need("matplotlib").use("Agg")
    try:
        return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    finally:
        need("matplotlib.pyplot").close("all")


@pytest.mark.release
@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_the_risk_table():
    found = run_example("autocallable")
    for (result, exact), error in zip(
        found["results"], [0.02, *found["errors"].values()], strict=True
    ):
        assert result.mean == pytest.approx(exact, abs=3 * error)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_the_hop():
    ((found, exact),) = run_example("hop")["results"]
    assert found.mean == pytest.approx(exact, rel=0.06, abs=0)
    assert 5e-7 < exact < 2e-6


@pytest.mark.release
@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_the_calibration():
    found = run_example("calibration")
    np.testing.assert_allclose(found["fit"].x, [*found["TRUTH"].values()], rtol=0.03)


def test_sobol(capsys):
    run_example("sobol")
    monte_carlo, sobol = map(float, re.findall(r"rate (\S+)", capsys.readouterr().out))
    assert monte_carlo == pytest.approx(0.5, abs=0.1)
    assert sobol > 0.8


@pytest.mark.slow
def test_convergence(capsys):
    run_example("convergence")
    orders = [float(order) for order in re.findall(r"order (\S+)", capsys.readouterr().out)]
    assert orders == pytest.approx([0.5, 0.5, 1], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heston", "asian_and_barrier", "pitch_angle", "exit_time"])
def test_estimates_are_right_and_their_gpu_kernels_too(name, cuda, monkeypatch, architectures):
    calls, estimate = [], levygpu.Model.estimate

    def on_the_host(model, quantity, **options):
        found = estimate(model, quantity, **options | {"backend": "auto"})
        calls.append((model, quantity, options | {"scheme": found.scheme}))
        return found

    with monkeypatch.context() as patch:
        patch.setattr(levygpu.Model, "estimate", on_the_host)
        found = run_example(name)
    for result, exact in found["results"]:
        assert np.all(abs(result.mean - exact) < 3 * result.standard_error + 2 * result.bias)
        assert np.all(result.standard_error < 0.1 * np.max(np.abs(exact)))
    if name == "pitch_angle":
        assert found["falls"] == pytest.approx(
            {"euler": 2, "milstein": 4, "antithetic": 4}, rel=0.1
        )

    kernels = nvrtc.record_sources(monkeypatch)
    for model, quantity, options in calls:
        host, device = (
            level_sums(model, quantity, 1, 40, **options | {"backend": backend}).sums
            for backend in ("auto", "cuda")
        )
        np.testing.assert_allclose(device, host, rtol=1e-8, atol=1e-11)
    kernels = [each for each in kernels if each.name == "paths_kernel"]
    assert len(kernels) == len(calls)
    for kernel in set(kernels):
        nvrtc.assert_stays_in_registers(kernel, architectures, library_stack=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name", ["smile", "magnetic_moment", "qubit", "stiff_reactions", "survival"]
)
def test_curves_are_right_and_draw_no_warning(name, tmp_path):
    ((found, exact),) = (example := run_example(name))["results"]
    assert (found.scheme == "log-ode") == (name in ("magnetic_moment", "qubit"))
    assert example.get("off_the_sphere", 0) < 1e-12
    error = np.hypot(found.standard_error, found.bias).max()
    assert abs(found.mean - exact).max() < 4 * error < 0.02 * abs(exact).max()
    assert len([*tmp_path.glob("*.png")]) == 1


@pytest.mark.release
@pytest.mark.xdist_group("jax")
@pytest.mark.slow
def test_fit_by_gradient():
    need("diffrax")
    found = run_example("fit_by_gradient")
    np.testing.assert_allclose(found["parameters"], found["TRUTH"], atol=0.02)


@pytest.mark.slow
def test_own_kernel_matches_solve_path_by_path(cuda, architectures):
    found = run_example("own_kernel")
    noise = cuda.increments((found["STEPS"], found["PATHS"]), 1 / found["STEPS"], rng=0)
    t = np.linspace(0, 1, found["STEPS"] + 1)
    x, integral = levygpu.solve(no_drift, clark_cameron, [0, 0], t, noise=noise).y[0].T
    expected = integral - x * noise.dW[..., 1].sum(axis=0) / 2
    np.testing.assert_allclose(found["area"], expected, atol=1e-13, rtol=0)
    nvrtc.assert_stays_in_registers(found["kernel"], architectures)


@pytest.mark.slow
def test_the_papers_figures_and_the_long_run_work_in_small(monkeypatch, tmp_path):
    need("matplotlib")
    for module, samples in (("paper", "2000"), ("billion", "1e6")):
        monkeypatch.setattr("sys.argv", [module, "--samples", samples])
        assert not importlib.import_module(f"bench.{module}").main()
    assert len(list(tmp_path.glob("build/figures/paper-*.png"))) == 3


def test_the_version_is_the_packages():
    assert levygpu.__version__ == importlib.metadata.version("levygpu")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.gpu
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_snippets(page, request):
    text = "\n".join(blocks(page, "python"))
    for module in set(re.findall(r"^import (torch|torchsde|jax|diffrax|sdeint)\b", text, re.M)):
        need(module)
    if "cupy" in text or '"cuda"' in text:
        request.getfixturevalue("cuda")
    exec(compile(text, page.name, "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_command_snippets(page, monkeypatch):
    """`check` and `bench` take a while and have their own tests, so here they only parse."""
    for command in ("check", "bench"):
        monkeypatch.setattr(f"levygpu._cli.{command}.run", lambda options: 0)
    np.save("dW.npy", np.ones((5, 2)))
    for line in re.findall(r"^levygpu (.*)", "".join(blocks(page, "sh")), re.M):
        assert main(shlex.split(line, comments=True)) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def modules_with_examples():
    paths = sorted((ROOT / "levygpu").rglob("*.py"))
    found = [path for path in paths if ">>> " in path.read_text(encoding="utf-8")]
    names = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in found]
    return [name.removesuffix(".__init__") for name in names]


@pytest.mark.parametrize("name", modules_with_examples())
def test_docstring_examples(name):
    if name == "levygpu.jax" or name.startswith("levygpu._xla"):
        need("diffrax")
    result = doctest.testmod(importlib.import_module(name))
    assert result.attempted
    assert not result.failed


def public_callables(owner, prefix):
    for name in getattr(owner, "__all__", None) or [n for n in vars(owner) if n[0] != "_"]:
        value = getattr(owner, name, None)
        if inspect.isfunction(value) or inspect.ismethod(value):
            yield f"{prefix}.{name}", value
        elif inspect.isclass(value) and value.__module__.startswith("levygpu"):
            yield from public_callables(value, f"{prefix}.{name}")
            yield f"{prefix}.{name}", value


@pytest.mark.parametrize(
    "module", ["", "dask", "device", "diffrax", "functionals", "jax", "law", "sdeint", "torchsde"]
)
def test_the_reference_names_every_argument(module):
    if module in ("diffrax", "jax", "torchsde"):
        need(module)
    found = dict(public_callables(getattr(levygpu, module) if module else levygpu, module))
    assert found
    for name, value in found.items():
        raised = inspect.isclass(value) and issubclass(value, Exception)
        arguments = (
            set() if raised else set(inspect.signature(value).parameters) - {"self", "_plan"}
        )
        assert value.__doc__, name
        assert not arguments - set(re.findall(r"\w+", value.__doc__)), name
