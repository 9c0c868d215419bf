"""Test systems, written by hand in NumPy's or CuPy's functions, and as models."""

import numpy as np
import sympy

import levygpu
from levygpu import _model
from levygpu._base.arrays import namespace
from levygpu._estimation.problem import Batch, Term
from levygpu._questions.answering import Answering
from levygpu._questions.batches import moments_of
from levygpu._questions.rewrite import Setting

x, v, t, rate, size = sympy.symbols("x v t rate size")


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


def waves_model(dim):
    return levygpu.Model(
        [x, v],
        [rate * (sympy.sin(v) - x) + 0.2 * t, rate * (sympy.sin(x) - v) + 0.2 * t],
        sympy.Matrix(2, dim, lambda i, j: 0.6 * sympy.sin((v, x)[i] + 1.2 * int(j) + 0.1 * t)),
        parameters={rate: 0.5},
        time=t,
    )


def heston():
    deviation = sympy.sqrt(sympy.Max(v, 0))
    return levygpu.Model(
        [x, v],
        [-v / 2, rate * (0.04 - v)],
        [[deviation, 0], [-1.4 * size * deviation, size * deviation]],
        parameters={rate: 2, size: 0.5},
    )


m = sympy.Matrix(sympy.symbols("m_x m_y m_z"))
MAGNET_MEAN = 0.4356135  # of m_z at time 2, from (1, 0, 0): its backward equation's


def magnet(damping=0.5, noise=0.4**0.5, **options):
    """The stochastic Landau-Lifshitz equation, in Stratonovich's sense."""
    turns = (-m.cross(b) - damping * m.cross(m.cross(b)) for b in map(sympy.eye(3).col, range(3)))
    torque = sympy.Matrix.hstack(*turns)
    return levygpu.Model([*m], [*torque[:, 2]], noise * torque, **options)


def question_of(model, quantity, **options):
    """Return the checked question and the goal."""
    defaults = levygpu.Model.estimate.__kwdefaults__ | {"t": 1, "error": 1, "sampling": "random"}
    request = _model.EstimateRequest.among(defaults | options | {"quantity": quantity})
    values, names = _model.values_for(model, options.get("parameters")), _model.names_of(model)
    asked, goal = _model.check_request(request, model._equation, names, values, None, True)
    return Answering(
        Setting(asked, goal._replace(learns_a_tilt=False), 0), None, None, None
    ).rewritten(asked), goal


def level_sums(model, quantity, level, paths, **options):
    """The moments that one level of `estimate` reports: corrections, fine and coarse values."""
    question, goal = question_of(model, quantity, **options)
    first = 64 if question.sobol else 7
    return moments_of(
        question, [Batch(goal.scheme, Term(level), range(first, first + paths), True, level)]
    )[0]
