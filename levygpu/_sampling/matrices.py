"""The area matrix and the iterated integrals, from packed areas (kernels/levygpu/matrix.h)."""

from __future__ import annotations

from enum import IntEnum
from typing import Any

import numpy as np

from .._base.arguments import check_choice
from .._base.types import Array
from .._methods import Block
from .._methods.series import antisymmetric
from .covariance import Colours
from .plan import LARGEST_DIM


class Form(IntEnum):
    AREA_MATRIX = 0
    STRATONOVICH = 1
    ITO = 2


def check_calculus(calculus: object) -> Form:
    return Form[check_choice("calculus", calculus, ("ito", "stratonovich")).upper()]


def check_dimension(shape: tuple[int, ...], form: Form | None) -> int:
    if form is None and shape[-1:] != (2,):
        raise ValueError(
            f"dW must have shape (..., 2), not {shape}; levy_area_matrix takes any dimension"
        )
    if not (shape and 1 <= shape[-1] <= LARGEST_DIM):
        raise ValueError(f"dW must have shape (..., d) with d from 1 to {LARGEST_DIM}, not {shape}")
    return shape[-1]


def with_symmetric_part(
    xp: Any, areas: Array, dW: Array, h: Array, cov: Array, form: Form
) -> Array:
    """Return ``I = A + (dW dW^T - h Q) / 2``, or Stratonovich's, which lacks ``h Q``.

    ``h`` is an array, and ``cov`` is ``Q`` or its diagonal. ``xp`` may be JAX's NumPy or PyTorch.
    """
    square = dW[..., :, None] * dW[..., None, :]
    if form == Form.ITO:
        square = square - h[..., None, None] * (xp.diag(cov) if cov.ndim == 1 else cov)
    return areas + 0.5 * square


def traced_area_matrix(xp: Any, dW: Array, area: Array) -> Array:
    """Return the matrix of packed areas, for arrays that cannot be written to."""
    dim = dW.shape[-1]
    rows = []
    first = 0
    for i in range(dim):
        last = first + dim - 1 - i
        rows.append(xp.concatenate([xp.zeros_like(dW[..., : i + 1]), area[..., first:last]], -1))
        first = last
    upper = xp.stack(rows, -2)
    return upper - upper.mT


def assemble(block: Block, matrix: Array, form: Form, cov: Colours | None) -> None:
    if block.backend.compiled:
        sizes = (np.int32(block.dim), np.int32(form))
        covariance = (cov.matrix, np.int32(cov.diagonal)) if cov else (None, np.int32(True))
        inputs = (block.area, block.dW, *block.step_arguments(), *sizes, *covariance)
        block.launch_columns("assemble", block.dim, matrix, *inputs)
    else:
        dW = block.dW
        matrix[:] = antisymmetric(block.area, block.dim)
        if form != Form.AREA_MATRIX:
            variances = cov.matrix if cov else np.ones(block.dim, block.dtype)
            steps = block.step.astype(block.dtype)
            matrix[:] = with_symmetric_part(np, matrix, dW, steps, variances, form)
        matrix[~np.isfinite(dW).all(axis=1)] = np.nan
