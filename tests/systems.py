"""Test systems, written by hand in NumPy's or CuPy's functions."""

import numpy as np

from levygpu._base.arrays import namespace


def clark_cameron(t, y):
    g = namespace(y).zeros((len(y), 2, 2), y.dtype)
    g[:, 0, 0], g[:, 1, 1] = 1, y[:, 0]
    return g


def clark_cameron_jacobian(t, y):
    jacobian = namespace(y).zeros((len(y), 2, 2, 2), y.dtype)
    jacobian[:, 1, 1, 0] = 1
    return jacobian


def no_drift(t, y):
    return 0 * y


def waves_drift(t, y):
    return 0.5 * (namespace(y).sin(y[:, ::-1]) - y) + 0.2 * t


def waves(dim):
    """A nonlinear 2 by ``dim`` diffusion whose columns do not commute, and its Jacobian."""

    def diffusion(t, y):
        xp = namespace(y)
        columns = [0.6 * xp.sin(y[:, ::-1] + 1.2 * j + 0.1 * t) for j in range(dim)]
        return xp.stack(columns, axis=2)

    def jacobian(t, y):
        xp = namespace(y)
        result = xp.zeros((len(y), 2, dim, 2), y.dtype)
        for i, j in np.ndindex(2, dim):
            result[:, i, j, 1 - i] = 0.6 * xp.cos(y[:, 1 - i] + 1.2 * j + 0.1 * t)
        return result

    return diffusion, jacobian


def slope(steps, errors):
    return -np.polyfit(np.log(steps), np.log(errors), 1)[0]


def strong_error(y, reference):
    return np.sqrt(np.mean(np.sum((y - reference) ** 2, axis=-1)))
