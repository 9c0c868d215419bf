"""PyTorch and JAX arrays in, the same kind out."""

import numpy as np
import pytest

import levygpu
from levygpu._base import arrays, interchange

from ..building import need
from ..systems import clark_cameron, no_drift

pytestmark = pytest.mark.xdist_group("frameworks")
DW = np.random.default_rng(0).standard_normal((400, 2)).astype("f4")


@pytest.fixture(params=["torch", "jax.numpy"])
def library(request):
    if request.param != "torch":
        request.getfixturevalue("jax_on_the_host")
    return need(request.param)


def test_every_function_returns_the_kind_it_was_given(library):
    dW, u = library.asarray(DW), np.abs(DW[:, [0, 1, 0]]) / 9
    own = levygpu.Increments(dW, dW[:, :1], 0.1)
    plain = levygpu.Increments(DW, DW[:, :1], 0.1)
    for found, expected in [
        (levygpu.levy_area(dW, abs(dW[:, 0]), rng=0), levygpu.levy_area(DW, abs(DW[:, 0]), rng=0)),
        (levygpu.levy_area(dW[0], 0.1, rng=0), levygpu.levy_area(DW[0], 0.1, rng=0)),
        (
            levygpu.iterated_integrals(dW[::2], 1, rng=0),
            levygpu.iterated_integrals(DW[::2], 1, rng=0),
        ),
        (levygpu.from_uniforms(library.asarray(u), 1).area, levygpu.from_uniforms(u, 1).area),
        (levygpu.law.isf(library.asarray(u), 1), levygpu.law.isf(u, 1)),
        (levygpu.law.cdf(dW[0, 0], 1), levygpu.law.cdf(DW[0, 0], 1)),
        (own.coarsen(2).area, plain.coarsen(2).area),
        (own.iterated_integrals(), plain.iterated_integrals()),
        (
            levygpu.increments(400, abs(dW[:, 0]), dtype="f4", rng=0).dW,
            levygpu.increments(400, abs(DW[:, 0]), dtype="f4", rng=0).dW,
        ),
    ]:
        assert type(found) is type(dW)
        np.testing.assert_array_equal(np.asarray(found), expected, strict=True)


def test_nothing_is_copied_in_or_out(library):
    def address(array):
        return array.data_ptr() if hasattr(array, "data_ptr") else array.unsafe_buffer_pointer()

    dW = library.asarray(DW)
    assert arrays.as_real("dW", dW).ctypes.data == address(dW)
    result = levygpu.levy_area(DW, 1)
    assert address(interchange.restorer(dW)(result)) == result.ctypes.data


def test_solve_hands_the_functions_the_users_kind(library):
    y0, t = library.asarray(DW), np.linspace(0, 1, 5)

    def diffusion(t, y):
        assert type(y) is type(y0)
        zero = 0 * y[:, 0]
        return library.stack(
            [library.stack([zero + 1, zero], 1), library.stack([zero, y[:, 0]], 1)], 1
        )

    run = levygpu.solve(no_drift, diffusion, y0, t, rng=0, keep_noise=True)
    assert type(run.y) is type(run.noise.area) is type(y0)
    np.testing.assert_array_equal(run.y, levygpu.solve(no_drift, clark_cameron, DW, t, rng=0).y)
    np.testing.assert_array_equal(
        levygpu.solve(no_drift, diffusion, y0, t, noise=run.noise).y, run.y
    )


def test_out_may_be_a_tensor():
    torch = need("torch")
    out = torch.zeros(400)
    assert levygpu.levy_area(torch.from_numpy(DW), 1, rng=0, out=out) is out
    np.testing.assert_array_equal(out, levygpu.levy_area(DW, 1, rng=0))


def test_torch_refusals():
    torch = need("torch")
    with pytest.raises(TypeError, match=r"dW requires gradients.*detach"):
        levygpu.levy_area(torch.ones(3, 2, requires_grad=True), 1)
    with pytest.raises(TypeError, match="h requires gradients"):
        levygpu.levy_area(DW, torch.tensor(1.0, requires_grad=True))
    for tensor in (
        torch.ones(3, 2, dtype=torch.bfloat16),
        torch.ones(3, 2).to_sparse(),
        torch.ones(3, 2, device="meta"),
    ):
        with pytest.raises(TypeError, match="dW must be a dense"):
            levygpu.levy_area(tensor, 1)


def test_jax_refusals_and_the_way_round():
    jax = need("jax")
    with pytest.raises(TypeError, match=r"JAX tracer.*levygpu.jax.*pure_callback"):
        jax.jit(lambda dW: levygpu.levy_area(dW, 1))(DW)
    with pytest.raises(TypeError, match="immutable"):
        levygpu.levy_area(DW, 1, out=jax.numpy.zeros(400))
    shape = jax.ShapeDtypeStruct((400,), "f4")
    called = jax.jit(
        lambda dW: jax.pure_callback(
            lambda x: levygpu.levy_area(np.asarray(x), 1, rng=0), shape, dW
        )
    )(DW)
    np.testing.assert_array_equal(called, levygpu.levy_area(DW, 1, rng=0))
