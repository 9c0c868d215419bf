"""A model's estimate, as the multilevel method sees it."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .. import _backends
from .._backends.cuda import CudaBackend
from .._base.arrays import FLOAT32
from .._base.caching import cached_property
from .._base.findings import Finding
from .._equations.guarantees import Keeps
from .._estimation.problem import SECOND, Accuracy, Batch, Candidate, Term
from .._loops.grid import Refined
from .._loops.launchers import warn_unless_fused
from .._loops.sizing import cost_in_a_second
from .._methods.hardware import NORMAL_ERROR
from .._paths.float32 import clock_findings, range_findings
from .._paths.suitability import interface_findings, root_findings
from .._sampling.groups import groups_for
from .._steps.cost import COMPILING, Costs
from .._steps.schemes import SCHEMES
from .._steps.step import Colouring, Step
from .advice import why_paths_are_lost
from .choice import SchemeChoice
from .question import Question
from .resolution import Resolution
from .variation import Variation

_COMPILINGS = 3  # since float32 saves about a third of a run


class ModelProblem(Variation):
    """A `Question` behind the interface of the multilevel method's `Problem`."""

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self.question = question
        self.shape = question.shape
        self.size = question.size
        self.listed = question.listed or bool(question.derived)
        self.names = question.names
        self.times = question.times
        self.dtype = question.dtype
        self.stops = bool(question.stop)
        self.sobol = question.sobol
        self.gradient = list(question.gradient)
        self.schemes = SchemeChoice(question).for_error
        self.undefined = question.undefined_columns
        self.is_check = question.is_check
        self._resolution = Resolution(question)
        self._left_the_kernel = False

    @cached_property
    def second(self) -> float:
        """The counted cost that takes a second: on this process's GPU, or else on one core."""
        question = self.question
        backend = _backends.choose(question.options.backend, False) if question.here else None
        if isinstance(backend, CudaBackend):
            return max(cost_in_a_second(backend, self.dtype), SECOND)
        return SECOND

    def steps(self, level: int) -> int:
        return (self.question.grid.size - 1) << level

    def resolving_level(self, batch: Batch) -> int:
        return 0 if self.stops_at_once else self._resolution.level_for(batch)

    def findings(self, scheme: str, term: Term) -> list[Finding]:
        question = self.question
        found = [*question.findings, *root_findings(question.analysis, SCHEMES[scheme])]
        found += interface_findings(question.analysis, SCHEMES[scheme], written=True)
        if self.dtype == FLOAT32:
            step = question.step(scheme, term.coupled)
            grid = Refined(question.grid, term.level)
            found += clock_findings(step, grid, question.parameters, question.cov)
            found += range_findings(question.stop, question.cov, question.ranges)
        return found

    def why_lost(self, scheme: str, level: int) -> str:
        return why_paths_are_lost(self.question, SCHEMES[scheme], level)

    def _can_overshoot(self) -> bool:
        """Return whether a derivative in the scheme may be unbounded where paths go, and matter."""
        analysis = self.question.analysis
        is_harmless = self.question.tilt or np.isfinite(self.ranges).all()
        return not analysis.smooth and (not is_harmless or analysis.has_troubling_roots)

    def _worth_single(self, step: Step) -> float:
        """Return the cost from which a run repays compiling in float32, if it may be tried.

        A trial can miss a few paths. So no small change to one may change its value by much.
        """
        question = self.question
        if question.gradient or self.dtype == FLOAT32 or self.may_jump.any():
            return math.inf
        return _COMPILINGS * COMPILING * step.size * self.second / SECOND

    def candidate(
        self, scheme: str, coupled: bool, with_gradient: bool, accuracy: Accuracy
    ) -> Candidate:
        question = self.question
        chosen = SCHEMES[scheme]
        step = question.step(scheme, coupled)
        options = question.options_with(accuracy)
        groups = []
        if step.areas:
            apart = question.needed_areas
            dim = question.equation.dim
            groups = groups_for(step.areas, dim, apart, question.cov, options, self.dtype)
        if question.on_gpu and not self._left_the_kernel:
            self._left_the_kernel = warn_unless_fused(question.step(scheme, coupled, with_gradient))
        costs = Costs.of(step, groups, Colouring.of(question.cov) == Colouring.MIXED)
        closest = question.options_with(Accuracy(fast=accuracy.fast))
        loosened = [each for each in groups if each.plan != closest.plan(each.size, self.dtype)]
        lag = float(question.has_slopes_through_a_stop)
        return Candidate(
            name=scheme,
            strong_order=chosen.strong_order - 0.75 * lag,
            weak_order=chosen.weak_order if Keeps.WEAK_ORDER in question.keeps else 1,
            smooth=question.analysis.smooth,
            may_go_wild=chosen.needs_smoothness and self._can_overshoot(),
            cost=partial(costs.of_path, reports=self.shape[0]),
            accuracy=accuracy,
            distance=max((group.plan.distance for group in loosened), default=0.0),
            lag=lag,
            noise_error=NORMAL_ERROR * math.sqrt(question.equation.dim) * options.fast,
            worth_single=self._worth_single(step) if options.fast else math.inf,
        )
