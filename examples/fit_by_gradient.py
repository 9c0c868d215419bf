"""Fit two parameters of an equation whose noises do not commute, by gradient descent in JAX.

    dx = -rate x dt + size sin(y + 1) dW_0,    dy = -rate y dt + size cos(x) dW_1

The data are moments of the state at two dates, simulated here from known parameters. Each step of
the descent draws new paths, and differentiates through them. It needs the extra `diffrax`.
"""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from levygpu.diffrax import SRI2, BrownianGrid

TRUTH, GUESS = jnp.array([0.8, 0.5]), jnp.array([0.3, 0.9])
T = np.linspace(0, 1, 17)


def drift(t, state, parameters):
    return -parameters[0] * state


def diffusion(t, state, parameters):
    x, y = state
    return parameters[1] * jnp.diag(jnp.array([jnp.sin(y + 1), jnp.cos(x)]))


def path(parameters, key):
    noise = diffrax.ControlTerm(diffusion, BrownianGrid(T, 2, key))
    terms, dates = diffrax.MultiTerm(diffrax.ODETerm(drift), noise), diffrax.SaveAt(ts=[0.5, 1.0])
    start = jnp.array([1.0, -0.5])
    return diffrax.diffeqsolve(
        terms, SRI2(), 0, 1, T[1], start, parameters, saveat=dates, max_steps=len(T)
    ).ys


def moments(parameters, key, paths):
    states = jax.vmap(path, (None, 0))(parameters, jax.random.split(key, paths))
    return jnp.stack([states.mean(axis=0), states.std(axis=0)])


@jax.jit
@jax.value_and_grad
def misfit(parameters, key, data):
    return jnp.sum((moments(parameters, key, 2000) - data) ** 2)


data_key, *keys = jax.random.split(jax.random.key(0), 31)
data, parameters = moments(TRUTH, data_key, 50_000), GUESS
for step, key in enumerate(keys):
    value, gradient = misfit(parameters, key, data)
    parameters -= 0.4 / (1 + step / 30) * gradient
    if step % 5 == 0:
        print(f"step {step:2}: misfit {value:.1e}")
for name, found, true in zip(("rate", "size"), parameters, TRUTH, strict=True):
    print(f"{name}: fitted {found:.3f}, true {true:.3f}")
