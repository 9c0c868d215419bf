"""The samplers as PyTorch's custom operators, which ``torch.compile`` and ``vmap`` take whole.

An operator's ``keys`` has a key and a first index along its last axis, for each place in the
leading axes of the batch. The samplers import this module when they first need it.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._base.arguments import check_broadcast, check_count, check_dtype, draw_key
from .._base.arrays import FLOAT32, FLOAT64
from .._base.interchange import adopt, as_like, refuse_gradient
from .._base.types import Array, DType
from .increments import Increments, scaled_to
from .keyed import Request, on_stream
from .matrices import Form, check_dimension
from .options import Options

_NUMBERS = (int, float)  # older compilers cannot trace a union
_PLANAR = -1  # in place of a Form
_NUMPY_TYPES: dict[Any, DType] = {torch.float32: FLOAT32, torch.float64: FLOAT64}
# A call may borrow CuPy's memory or upload a table, which a CUDA graph would not replay. The tag
# that says so came with PyTorch 2.8.
_NOT_FOR_GRAPHS: dict[str, Any] = (
    {"tags": (torch.Tag.cudagraph_unsafe,)} if hasattr(torch.Tag, "cudagraph_unsafe") else {}
)


def _to_signed(word: int) -> int:
    return word - 2**64 if word >= 2**63 else word


def _with_torchs_stream(tensor: Tensor) -> AbstractContextManager[None]:
    if not tensor.is_cuda:
        return nullcontext()
    return on_stream(tensor.device.index, torch.cuda.current_stream(tensor.device).cuda_stream)


def _views(keys: Tensor, **tensors: Tensor) -> list[Array]:
    return [
        adopt("rng", keys).view(np.uint64),
        *(adopt(name, tensor) for name, tensor in tensors.items()),
    ]


@torch.library.custom_op("levygpu::key", mutates_args=())
def key_of_seed(seed: int) -> Tensor:
    """Return a seed's key, as an operator so that a new seed needs no new compilation."""
    return torch.tensor(_to_signed(draw_key(seed)))


@key_of_seed.register_fake
def _blank_key(seed: int) -> Tensor:
    return torch.empty((), dtype=torch.int64)


def _blank_areas(keys: Tensor, h: Tensor, dW: Tensor, form: int, *options: Any) -> Tensor:
    return dW.new_empty(dW.shape[:-1] if form == _PLANAR else (*dW.shape, dW.shape[-1]))


@torch.library.custom_op("levygpu::areas", mutates_args=(), **_NOT_FOR_GRAPHS)
def sample_areas(
    keys: Tensor,
    h: Tensor,
    dW: Tensor,
    form: int,
    method: str,
    tol: float | None,
    terms: int | None,
    tail: bool,
    backend: str,
    threads: int | None,
    cov: Tensor | None,
    fast: bool = False,
) -> Tensor:
    options = Options(None, method, tol, terms, tail, 0, backend, threads, cov, fast)
    request = Request.checked(options, dW.shape[-1], _NUMPY_TYPES[dW.dtype])
    result = _blank_areas(keys, h, dW, form)
    with _with_torchs_stream(dW):
        origins, steps, given, out = _views(keys, h=h, dW=dW, out=result)
        request.areas(origins, steps, given, out, None if form == _PLANAR else Form(form))
    return result


def _blank_increments(
    keys: Tensor, h: Tensor, shape: Sequence[int], dim: int, space_time: bool, *options: Any
) -> tuple[Tensor, Tensor, Tensor]:
    dW, area, H = (
        h.new_empty((*shape, width))
        for width in (dim, dim * (dim - 1) // 2, (dim if space_time else 0))
    )
    return dW, area, H


@torch.library.custom_op("levygpu::increments", mutates_args=(), **_NOT_FOR_GRAPHS)
def sample_increments(
    keys: Tensor,
    h: Tensor,
    shape: Sequence[int],
    dim: int,
    space_time: bool,
    method: str,
    tol: float | None,
    terms: int | None,
    tail: bool,
    backend: str,
    threads: int | None,
    cov: Tensor | None,
    fast: bool = False,
) -> tuple[Tensor, Tensor, Tensor]:
    options = Options(None, method, tol, terms, tail, 0, backend, threads, cov, fast)
    request = Request.checked(options, dim, _NUMPY_TYPES[h.dtype], space_time)
    dW, area, H = _blank_increments(keys, h, shape, dim, space_time)
    with _with_torchs_stream(h):
        request.draw(*_views(keys, h=h, dW=dW, area=area, H=H)[: (5 if space_time else 4)])
    return dW, area, H


sample_areas.register_fake(_blank_areas)
sample_increments.register_fake(_blank_increments)


def _mapped_first(axes: Sequence[Any], *tensors: Tensor) -> list[Tensor]:
    """Move the axes that ``vmap`` maps to the front. The one later tensor is ``cov``."""
    if any(isinstance(axis, int) for axis in axes[len(tensors) :]):
        raise ValueError("vmap cannot map over cov; put the covariance's root in the diffusion")
    return [
        tensor[None] if axis is None else tensor.movedim(axis, 0)
        for tensor, axis in zip(tensors, axes, strict=False)
    ]


def _mapped_areas(info: Any, axes: Sequence[Any], *arguments: Any) -> tuple[Tensor, int]:
    keys, h, dW = _mapped_first(axes, *arguments[:3])
    return sample_areas(keys, h, dW.expand(info.batch_size, *dW.shape[1:]), *arguments[3:]), 0


def _mapped_increments(info: Any, axes: Sequence[Any], *arguments: Any) -> tuple[Any, Any]:
    keys, h = _mapped_first(axes, *arguments[:2])
    return sample_increments(keys, h, [info.batch_size, *arguments[2]], *arguments[3:]), (0, 0, 0)


sample_areas.register_vmap(_mapped_areas)
sample_increments.register_vmap(_mapped_increments)


@torch.compiler.disable  # type: ignore[untyped-decorator]
def _key_of_generator(rng: Any) -> Tensor:
    return torch.tensor(_to_signed(draw_key(rng)))


def _keys(options: Options, device: torch.device) -> Tensor:
    rng: Any = options.rng
    if rng is None:  # PyTorch's own generator, which its compiler and vmap know how to treat
        key = torch.randint(-(2**63), 2**63 - 1, (), device=device)
    elif not isinstance(rng, Tensor):
        key = key_of_seed(rng) if isinstance(rng, int) and rng < 2**63 else _key_of_generator(rng)
    elif rng.ndim or rng.dtype != torch.int64:
        raise TypeError(
            f"a tensor for rng must be one int64, not {rng.dtype} of shape {tuple(rng.shape)}; use "
            "torch.vmap for many"
        )
    else:
        key = rng
    first = _to_signed(check_count("offset", options.offset, 0, 2**64 - 1))
    return torch.stack([key.to(device), torch.full((), first, dtype=torch.int64, device=device)])


def _choices(options: Options) -> tuple[Any, ...]:
    cov = options.cov
    if cov is not None:
        cov = (
            as_like(torch, cov) if hasattr(cov, "shape") else torch.tensor(cov, dtype=torch.float64)
        )
        refuse_gradient("cov", cov)
    return (
        options.method,
        options.tol,
        options.terms,
        options.tail,
        options.backend,
        options.threads,
        cov,
        options.fast,
    )


def _real(name: str, value: Any, device: torch.device | None) -> Tensor:
    tensor = torch.as_tensor(
        value, dtype=None if hasattr(value, "shape") else torch.float64, device=device
    )
    if tensor.dtype in _NUMPY_TYPES:
        return tensor
    if tensor.is_floating_point() or tensor.is_complex() or tensor.dtype == torch.bool:
        raise TypeError(f"{name} must hold float64, float32 or integers, not {tensor.dtype}")
    return tensor.double()


def _steps(h: Any, batch: tuple[int, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """Return ``h`` with as many axes as the batch. Of a tensor, only the shape is checked."""
    if isinstance(h, _NUMBERS):
        if not 0 <= h < float("inf"):
            raise ValueError(f"h must be non-negative and finite, but holds {h}")
        return h * torch.ones((1,) * len(batch), dtype=dtype, device=device)
    steps = _real("h", h, device).to(dtype)
    check_broadcast(tuple(steps.shape), batch)
    return steps.reshape((1,) * (len(batch) - steps.ndim) + tuple(steps.shape))


def _device_of(*values: Any) -> torch.device:
    return next(value.device for value in values if isinstance(value, Tensor))


def areas(dW: Any, h: Any, options: Options, form: Form | None, out: Any) -> Tensor:
    device = _device_of(dW, h, options.rng)
    dW = _real("dW", dW, device)
    check_dimension(tuple(dW.shape), form)
    steps = _steps(h, tuple(dW.shape[:-1]), dW.dtype, device)
    refuse_gradient("dW", dW)
    refuse_gradient("h", steps)
    code = _PLANAR if form is None else form.value
    choices = _choices(options)
    if out is not None:
        shape = _blank_areas(dW, steps, dW, code).shape
        if not (isinstance(out, Tensor) and out.shape == shape and out.dtype == dW.dtype):
            raise ValueError(f"out must be a tensor of shape {tuple(shape)} and dtype {dW.dtype}")
    result = sample_areas(_keys(options, device), steps, dW, code, *choices)
    return result if out is None else out.copy_(result)


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def _is_double(dtype: Any) -> bool:
    return check_dtype(_NUMPY_TYPES.get(dtype, dtype)).itemsize == 8


def increments(
    shape: Any, h: Any, options: Options, dim: int, dtype: Any, space_time: bool
) -> Increments:
    sizes = shape if isinstance(shape, (tuple, list)) else (shape,)
    batch = tuple(check_count("shape", size, 0, 2**63 - 1) for size in sizes)
    device = _device_of(h, options.rng)
    choices = _choices(options)
    steps = _steps(h, batch, torch.float64 if _is_double(dtype) else torch.float32, device)
    fixed = isinstance(h, _NUMBERS)
    drawn_at = steps if fixed else torch.ones((1,) * len(batch), dtype=steps.dtype, device=device)
    dW, area, H = sample_increments(
        _keys(options, device), drawn_at, batch, dim, space_time, *choices
    )
    noise = Increments(
        dW, area, float(h) if fixed else steps.clone(), H if space_time else None, choices[-2]
    )
    return noise if fixed else scaled_to(torch, noise)
