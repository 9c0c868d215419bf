"""Running one program on each machine, through a model whose step is that program."""

import warnings

import numpy as np

import levygpu
from levygpu._base.arrays import to_host


def evaluate(target, function, *arguments):
    """The columns of ``function(*arguments)``: one Euler step of length 1 from zero."""
    inputs, width = len(arguments), len(function(*(np.ones(1) for _ in arguments)))

    def drift(t, y):
        result = np.zeros_like(y)
        for column, values in enumerate(function(*y.T[:inputs]), inputs):
            result[:, column] = values
        return result

    n = inputs + width
    model = levygpu.Model.from_functions(drift, lambda t, y: np.zeros((len(y), n, 1)), n)
    # Minus zero is what adding leaves every value as it is, zeros of either sign included.
    y0 = np.full((len(arguments[0]), n), -0.0, arguments[0].dtype)
    y0[:, :inputs] = np.transpose(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", levygpu.BlowUpWarning)
        y = model.solve(target.put(y0), [0, 1], scheme="euler", backend=target.name).y
    return to_host(y)[0, :, inputs:].T
