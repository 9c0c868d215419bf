"""A step between its two ends, as a Brownian bridge whose diffusion is that of its start."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from .._base.arrays import FLOAT64
from .._programs import derivative
from .._programs.graph import Value
from .._programs.program import Program
from .step import Colouring
from .symbolic import LazyVector
from .writer import Point, StepWriter

Sparse = Mapping[int, Value]  # a vector's entries that are not always zero
_LEAST_SCALED = 2.0**-120  # its reciprocal is still a float32


def scale_vector(vector: Sparse, scale: Value) -> Sparse:
    return {i: value * scale for i, value in vector.items()}


class Spread(NamedTuple):
    """The effect of the noise on one function of the state, times ``scale``."""

    loadings: Sparse  # its slope in each noise
    variance: Value  # over the step
    scale: Value

    def moved_by(self, dW: LazyVector) -> Value:
        zero = self.variance.graph.literal(0)
        return sum((loading * dW[k] for k, loading in self.loadings.items()), zero)


class Bridge:
    def __init__(self, writer: StepWriter, before: Point, after: Point) -> None:
        self.writer = writer
        self.before = before
        self.after = after
        self.h = after.t - before.t
        equation = writer.equation
        self._zero = writer.graph.literal(0)
        values = equation.diffusion.run(writer.graph, writer.reader(before))
        self._diffusion = dict(zip(equation.places, values, strict=True))

    def gradient(self, program: Program, point: Point) -> Sparse:
        return derivative.gradient(program, self.writer.graph, self.writer.reader(point), "state")

    def dot(self, first: Sparse, second: Sparse) -> Value:
        return sum((value * second[i] for i, value in first.items() if i in second), self._zero)

    def scale_for(self, values: Iterable[Value]) -> Value:
        """Return a factor that brings the largest value to 1 in float32, whose squares overflow."""
        sizes = [abs(value) for value in values]
        if self.writer.recipe.dtype == FLOAT64 or not sizes:
            return self._zero + 1
        largest = self.writer.graph.combine("maximum", sizes)
        return (largest > _LEAST_SCALED).choose(1 / largest, 1)

    def _times_diffusion(self, vector: Sparse, transposed: bool) -> Sparse:
        result = defaultdict[int, Value](lambda: self._zero)
        for (i, k), entry in self._diffusion.items():
            source, target = (i, k) if transposed else (k, i)
            if source in vector:
                # A slope may be infinite just where the diffusion vanishes, as sqrt(v)'s is.
                result[target] += vector[source].to("chain", entry)
        return dict(result)

    def _times_cov(self, vector: Sparse) -> Sparse:
        covariance = self.writer.covariance
        if self.writer.recipe.colouring != Colouring.MIXED:
            return {k: covariance(k, k) * value for k, value in vector.items()}
        return {
            j: self.dot({k: covariance(j, k) for k in vector}, vector)
            for j in range(self.writer.equation.dim)
        }

    def spread(self, program: Program, *values: Value) -> Spread:
        """Return the spread of a program's output.

        ``values`` are in its units, and set the scale.
        """
        loadings = self._times_diffusion(self.gradient(program, self.before), transposed=True)
        loadings = scale_vector(loadings, scale := self.scale_for([*loadings.values(), *values]))
        return Spread(loadings, self.covariance(loadings, loadings), scale)

    def covariance(self, first: Sparse, second: Sparse) -> Value:
        """Return the covariance over the step of two functions with these loadings."""
        covariance = self.dot(first, self._times_cov(second)) * self.h
        mixed = first is second and self.writer.recipe.colouring == Colouring.MIXED
        return covariance.to("maximum", 0) if mixed else covariance  # a singular cov rounds

    def carried_along(self, gradient: Sparse) -> Sparse:
        """Return the mean direction in which the state moves when noise moves that function."""
        loadings = self._times_diffusion(gradient, transposed=True)
        loadings = scale_vector(loadings, self.scale_for(loadings.values()))
        return self._times_diffusion(self._times_cov(loadings), transposed=False)
