"""From packed areas to their matrix or to the iterated integrals (kernels/levygpu/matrix.h)."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from .._base.arguments import check_choice
from .._base.types import Array
from .._methods import Block
from .._methods.series import antisymmetric
from .covariance import Colours


class Form(IntEnum):
    AREA_MATRIX = 0
    STRATONOVICH = 1
    ITO = 2


def check_calculus(calculus: object) -> Form:
    return Form[check_choice("calculus", calculus, ("ito", "stratonovich")).upper()]


def assemble(block: Block, matrix: Array, form: Form, cov: Colours | None) -> None:
    """``I = A + (dW dW^T - h Q) / 2``, of which Stratonovich's lacks ``h Q``."""
    if block.backend.compiled:
        sizes = (np.int32(block.dim), np.int32(form))
        covariance = (cov.matrix, np.int32(cov.diagonal)) if cov else (None, np.int32(True))
        inputs = (block.area, block.dW, *block.step_arguments(), *sizes, *covariance)
        block.launch_columns("assemble", block.dim, matrix, *inputs)
    else:
        dW = block.dW
        matrix[:] = antisymmetric(block.area, block.dim)
        if form != Form.AREA_MATRIX:
            matrix += 0.5 * (dW[:, :, None] * dW[:, None])
        if form == Form.ITO:
            stride = 1 if cov and not cov.diagonal else block.dim + 1
            variances = cov.matrix.ravel() if cov else 1
            matrix.reshape(block.count, -1)[:, ::stride] -= 0.5 * block.step[..., None] * variances
        matrix[~np.isfinite(dW).all(axis=1)] = np.nan
