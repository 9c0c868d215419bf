"""From packed areas to their matrix or to the iterated integrals (kernels/levygpu/matrix.h)."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from .._base.arguments import check_choice
from .._base.types import Array
from .._methods import Block
from .._methods.series import antisymmetric
from .covariance import Covariance


class Form(IntEnum):
    AREA_MATRIX = 0
    STRATONOVICH = 1
    ITO = 2


def check_calculus(calculus: object) -> Form:
    return Form[check_choice("calculus", calculus, ("ito", "stratonovich")).upper()]


def assemble(block: Block, matrix: Array, form: Form, cov: Covariance | None) -> None:
    """``I = A + (dW dW^T - h Q) / 2``, of which Stratonovich's lacks ``h Q``."""
    if form == Form.ITO and cov is not None:
        assemble(block, matrix, Form.STRATONOVICH, None)
        half_step = 0.5 * (block.h if isinstance(block.h, float) else block.h[:, None])
        entries = matrix.reshape(block.count, -1)[
            :, :: block.dim + 1 if cov.matrix.ndim == 1 else 1
        ]
        entries -= half_step * cov.matrix.reshape(-1)
    elif block.backend.compiled:
        inputs = (
            block.area,
            block.dW,
            *block.step_arguments(),
            np.int32(block.dim),
            np.int32(form),
        )
        block.launch_columns("assemble", block.dim, matrix, *inputs)
    else:
        dW = block.dW
        matrix[:] = antisymmetric(block.area, block.dim)
        if form != Form.AREA_MATRIX:
            matrix += 0.5 * (dW[:, :, None] * dW[:, None])
        if form == Form.ITO:
            matrix.reshape(block.count, -1)[:, :: block.dim + 1] -= 0.5 * block.step[..., None]
        matrix[~np.isfinite(dW).all(axis=1)] = np.nan
