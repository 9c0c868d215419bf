"""The scheme "sri2", as solvers for diffrax."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from .._base.types import Array
from .._equations.functions import product
from .._sampling.matrices import Form, with_symmetric_part
from .._steps.schemes.sri2 import sri2
from .brownian import LevyArea, LevyAreaAlone


@dataclass
class _SolverStep:
    """The scheme's system and its noise, on a clock that runs from 0 to 1 over the step.

    So a step backwards, or the step of no length that ``vmap`` gives a finished path, needs no case
    of its own. The state is flattened to one vector.
    """

    terms: Any
    t0: Array
    t1: Array
    args: Any
    unflatten: Callable[[Array], Any]
    dW: Array
    matrix: Array  # of the iterated integrals

    def _product(self, term: Any, t: float, y: Array, control: Any) -> Array:
        time = self.t1 if t else self.t0
        return ravel_pytree(term.vf_prod(time, self.unflatten(y), self.args, control))[0]

    def drift(self, t: float, y: Array) -> Array:
        return self._product(self.terms[0], t, y, self.terms[0].contr(self.t0, self.t1))

    def diffusion(self, t: float, y: Array) -> Callable[[Array], Array]:
        term = self.terms[1]
        if type(getattr(term, "term", term)) is diffrax.ControlTerm:  # diffeqsolve wraps it
            g = term.vf(self.t1 if t else self.t0, self.unflatten(y), self.args)
            if isinstance(g, jax.Array) and g.shape == (len(y), len(self.dW)):
                # Under vmap, XLA takes far longer over many small matrix products than over this.
                return partial(product, g)
        return lambda control: self._product(term, t, y, control)

    def column(self, k: int, t: float, y: Array) -> Array:
        return self.diffusion(t, y)(jnp.zeros_like(self.dW).at[k].set(1))

    @property
    def columns(self) -> int:
        return len(self.dW)

    def integrals(self, k: int) -> Array:
        return self.matrix[:, k]

    def scale(self, k: int) -> Array:
        length = (self.t1 - self.t0).astype(self.dW.dtype)
        return jnp.sqrt(jnp.where(length > 0, length, 1))


class _Roessler(diffrax.AbstractSolver[None]):
    term_structure: ClassVar[Any] = diffrax.MultiTerm[tuple[diffrax.ODETerm, diffrax.AbstractTerm]]  # type: ignore[type-arg]
    interpolation_cls: ClassVar[Any] = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 2

    def strong_order(self, terms: Any) -> float:
        return 1.0

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: None, made_jump: Any
    ) -> Any:
        t0, t1 = jnp.asarray(t0), jnp.asarray(t1)
        noise = terms.terms[1].contr(t0, t1, use_levy=True)
        if not isinstance(noise, LevyArea | LevyAreaAlone):
            raise TypeError(
                f"{type(self).__name__} needs the Lévy area between the noises, which a "
                f"{type(noise).__name__} lacks. Drive the diffusion by levygpu.diffrax.BrownianGrid"
            )
        y, unflatten = ravel_pytree(y0)
        real = y.real.dtype
        dW, A, h = (value.astype(real) for value in (noise.W, noise.A, abs(noise.dt)))
        form = Form.ITO if isinstance(self, diffrax.AbstractItoSolver) else Form.STRATONOVICH
        matrix = with_symmetric_part(jnp, A, dW, h, jnp.ones_like(dW), form)
        both: Any = _SolverStep(terms.terms, t0, t1, args, unflatten, dW, matrix)
        y1 = unflatten(sri2(both, 0.0, 1.0, y, both))
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


class SRI2(_Roessler, diffrax.AbstractItoSolver[None]):
    """Rößler's SRI2: strong order 1 for any Itô equation, whether or not its noises commute.

    The terms are ``MultiTerm(ODETerm(drift), ControlTerm(diffusion, path))``, where ``path`` is a
    `BrownianGrid`. A step evaluates the drift twice and the diffusion ``2 dim + 1`` times, and
    needs no derivative. There is no error estimate, so steps are fixed.
    """


class SRS2(_Roessler, diffrax.AbstractStratonovichSolver[None]):
    """Rößler's SRS2, which is `SRI2` for Stratonovich equations."""
