"""The systems that paths are timed on."""

from __future__ import annotations

import numpy as np
import sympy

import levygpu

HESTON = {"kappa": 2.0, "theta": 0.09, "sigma": 0.25, "rho": -0.7}
HESTON_START, SINE_START, PHASE = (0.0, 0.09), (0.3, -0.4), 1.2
README_HESTON = HESTON | {"rho": -0.6}
# Andersen (2008), from a variance of theta over ten years, and its call at the money on 100.
CASE_ONE, CASE_ONE_PRICE = {"kappa": 0.5, "theta": 0.04, "sigma": 1.0, "rho": -0.9}, 13.0847
MAGNET = {"damping": 0.5, "noise": 0.4**0.5}


def heston(values: dict[str, float] = HESTON) -> levygpu.Model:
    """Return Heston's model of a log price and its variance."""
    x, v, kappa, theta, sigma, rho = sympy.symbols(["x", "v", *HESTON])
    mixing = sympy.Matrix([[1, 0], [sigma * rho, sigma * sympy.sqrt(1 - rho**2)]])
    return levygpu.Model(
        [x, v],
        [-v / 2, kappa * (theta - v)],
        sympy.sqrt(sympy.Max(v, 0)) * mixing,
        parameters={sympy.Symbol(name): value for name, value in values.items()},
    )


def sine(dim: int = 2) -> levygpu.Model:
    return levygpu.Model.from_functions(
        lambda t, y: -0.5 * y,
        lambda t, y: 0.6 * np.sin(y[:, ::-1, None] + PHASE * np.arange(dim)),
        n=2,
    )


def magnet() -> levygpu.Model:
    """Return the stochastic Landau-Lifshitz equation, in Stratonovich's sense."""
    m, (damping, noise) = sympy.Matrix(sympy.symbols("m:3")), MAGNET.values()
    turns = (-m.cross(b) - damping * m.cross(m.cross(b)) for b in map(sympy.eye(3).col, range(3)))
    torque = sympy.Matrix.hstack(*turns)
    return levygpu.Model([*m], [*torque[:, 2]], noise * torque)


def stiff() -> tuple[levygpu.Model, sympy.Matrix]:
    """Linear, with rates 1 and 1e4 along turned axes. Also the slow and the fast coordinate."""
    state, turn = sympy.Matrix(sympy.symbols("x v")), sympy.Matrix([[0.8, -0.6], [0.6, 0.8]])
    drift = -turn @ sympy.diag(1, 1e4) @ turn.T @ state
    noise = turn @ sympy.Matrix([[1, 0], [50, 100]])
    return levygpu.Model([*state], [*drift], noise), turn.T @ state


def basket(assets: int) -> levygpu.Model:
    prices = sympy.symbols(f"s:{assets}")
    diffusion = [(0.1 + 0.001 * i) * price for i, price in enumerate(prices)]
    return levygpu.Model(prices, [0.03 * price for price in prices], diffusion)


def kuramoto(n: int) -> levygpu.Model:
    """Its step has a sine for each two oscillators."""
    return levygpu.Model.from_functions(
        lambda t, y: np.linspace(-1, 1, n) + np.sin(y[:, None] - y[:, :, None]).mean(axis=2),
        lambda t, y: 0.3 + 0 * y,
        n,
    )


def oscillator() -> levygpu.Model:
    x, v = sympy.symbols("x v")
    return levygpu.Model([x, v], [v, -x - 0.2 * v], [[0], [0.5]])


def nested(depth: int) -> levygpu.Model:
    """As a tree, its diffusion has 2**depth leaves."""
    expression = x = sympy.Symbol("x")
    for _ in range(depth):
        expression = sympy.sin(expression) + sympy.cos(expression)
    return levygpu.Model([x], [-x], [expression])


def forward_rates(count: int = 40, factors: int = 3, size: float = 0.2) -> levygpu.Model:
    """Return a market model of quarterly forward rates, under the spot measure."""
    rates, angles = sympy.symbols(f"f:{count}"), np.outer(np.arange(count), np.arange(factors))
    loadings = size * np.cos(np.pi * angles / count) / (1 + np.arange(factors))
    shares = [rate / (4 + rate) for rate in rates]
    drift = [
        rate * sum(float(loadings[i] @ loadings[j]) * shares[j] for j in range(i + 1))
        for i, rate in enumerate(rates)
    ]
    return levygpu.Model(rates, drift, sympy.diag(*rates) * sympy.Matrix(loadings))


def cholesky_basket(assets: int) -> tuple[levygpu.Model, list[float]]:
    """Its noises all commute. Each of these comes with its start."""
    prices, sizes = sympy.symbols(f"s:{assets}"), np.linspace(0.1, 0.4, assets)
    factor = sizes[:, None] * np.linalg.cholesky(0.4 + 0.6 * np.eye(assets))
    diffusion = [[float(entry) * s for entry in row] for s, row in zip(prices, factor, strict=True)]
    return levygpu.Model(prices, [0.03 * s for s in prices], diffusion), [1.0] * assets


def heston_hull_white() -> tuple[levygpu.Model, list[float]]:
    """Of three noises, one pair does not commute."""
    x, v, r = sympy.symbols("x v r")
    root = sympy.sqrt(sympy.Max(v, 0))
    diffusion = [[root, 0, 0], [-0.175 * root, 0.18 * root, 0], [0, 0, 0.01]]
    drift = [r - v / 2, 2 * (0.09 - v), 0.1 * (0.03 - r)]
    return levygpu.Model([x, v, r], drift, diffusion), [0, 0.09, 0.03]


def hestons(count: int) -> tuple[levygpu.Model, list[float]]:
    """Independent of each other."""
    state, drift, blocks = sympy.symbols(f"y:{2 * count}"), [], []
    for v in state[1::2]:
        drift += [-v / 2, 2 * (0.09 - v)]
        blocks.append(sympy.sqrt(sympy.Max(v, 0)) * sympy.Matrix([[1, 0], [-0.175, 0.18]]))
    return levygpu.Model(state, drift, sympy.diag(*blocks)), [0, 0.09] * count


def on_one_factor(assets: int) -> tuple[levygpu.Model, list[float]]:
    """Return prices that share a variance, whose noise commutes with none of theirs."""
    v, *prices = sympy.symbols(f"y:{assets + 1}")
    root, sizes = sympy.sqrt(sympy.Max(v, 0)), np.linspace(0.8, 1.2, assets)
    diffusion = [
        0.25 * root,
        *(float(size) * root * s for size, s in zip(sizes, prices, strict=True)),
    ]
    drift = [2 * (0.09 - v), *(0.03 * s for s in prices)]
    return levygpu.Model([v, *prices], drift, diffusion), [0.09] + [1.0] * assets
