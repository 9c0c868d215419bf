"""One step of a square-root process, drawn from its own law.

The end is a scaled noncentral chi-square variate: a Poisson number of exponentials, and a gamma
variate. If the first Poisson arrival comes in time, the rest is a squared normal with a smaller
centre, and half a degree more for the gamma. So three variates serve any shape, with no rejection.
"""

from __future__ import annotations

from typing import NamedTuple

from ..._programs.graph import Value
from .gamma import gamma_over_shape

_SMALL = 0.05  # of speed times step: below it a series is exact to rounding, and a quotient is not
_LEAST_EXPONENT = -60.0  # it leaves a number that is as good as zero, and not a slow subnormal


class Stretch(NamedTuple):
    """A root's coefficients over one step of length ``h``."""

    inflow: Value
    speed: Value
    variance: Value  # of its noise, over unit time
    h: Value

    @property
    def _end_share(self) -> Value:
        """Each end's weight in the mean over the step: a half, less what decay takes."""
        x = self.speed * self.h
        series = 0.5 + x * x * (-1 / 24 + x * x * (1 / 240 - x * x * (17 / 40320)))
        return (abs(x) < _SMALL).choose(series, (0.5 * x).to("tanh") / x)

    @property
    def _kept(self) -> Value:
        return (-(self.speed * self.h)).to("exp")

    @property
    def _parts(self) -> tuple[Value, Value]:
        """The inflow that stays until the step's end, and the scale of the end's law."""
        time = self.h * (self._end_share * (1 + self._kept))
        return self.inflow * time, 0.5 * self.variance * time

    def mean_end(self, v: Value) -> Value:
        return v * self._kept + self._parts[0]

    def end(self, v: Value, noise: Value, log_uniform: Value, normal: Value, joined: bool) -> Value:
        """Return the root's end, from its Brownian increment and two independent variates.

        If ``joined``, the two cases meet, so that the end is continuous in the coefficients.
        """
        gained, scale = self._parts
        centre = v * self._kept + scale * log_uniform
        shape = (scale > 0).choose(gained / scale, 1e30)
        arrived = centre > 0
        gamma = gamma_over_shape(
            arrived.graph.literal(True) if joined else arrived, (shape + 0.5, shape + 1), normal
        )
        shift = (0.25 * self._end_share * (1 + self._kept)).to("sqrt") * noise
        later = (centre.to("maximum", 0).to("sqrt") + shift) ** 2 + (gained + 0.5 * scale) * gamma
        # How late the arrival was is a fresh exponential, which takes the shape down by one.
        exponent = (centre * (1 / gained)).clip(_LEAST_EXPONENT, 0)
        alone = (later if joined else (gained + scale) * gamma) * exponent.to("exp")
        return arrived.choose(later, (gained > 0).choose(alone, 0))

    def average(self, v: Value, end: Value) -> Value:
        """Return the unbiased linear estimate of the root's mean over the step, from its ends."""
        x = self.speed * self.h
        series = x * (1 / 12 + x * x * (-1 / 120 + x * x * (17 / 20160)))
        filled = (
            self.inflow * self.h * (abs(x) < _SMALL).choose(series, (1 - 2 * self._end_share) / x)
        )
        return (self._end_share * (v + end) + filled).to("maximum", 0)

    def shock(self, v: Value, end: Value) -> Value:
        """Return the integral of the root's diffusion, which is its change less its drift's."""
        return (end - self.mean_end(v)) * (1 + self.speed * self.h * self._end_share)

    def excess_growth(self, v: Value, share: Value) -> Value:
        """Return the logarithm of the mean of the exponential martingale of a share of the shock.

        It would be zero if `average` were exact. Where the mean is infinite, or nearly, it is left.
        """
        gained, scale = self._parts
        convexity = 0.5 * share * share * self.variance * self.h
        slope = share * (1 + self.speed * self.h * self._end_share) - convexity * self._end_share
        u = slope * scale
        series = 0.5 + u * (1 / 3 + u * (1 / 4 + u * (1 / 5 + u * (1 / 6 + u * (1 / 7)))))
        curved = (abs(u) < _SMALL / 5).choose(series, -((1 - u).to("log") + u) / (u * u))
        spread = v * (slope * u * self._kept / (1 - u)) + slope * u * gained * curved
        return (u < 0.5).choose(spread - convexity * self.average(v, self.mean_end(v)), 0)
