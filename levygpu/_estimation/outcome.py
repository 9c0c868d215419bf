"""An estimate while it is still being worked on, with its findings as values."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.findings import Finding
from .._base.types import Array
from .problem import RunRecord
from .result import Estimate


def _warned(estimate: Estimate, texts: Iterable[str]) -> Estimate:
    return replace(estimate, warnings=tuple(dict.fromkeys((*estimate.warnings, *texts))))


class Outcome(NamedTuple):
    """An estimate, the findings behind its warnings, and the record from which it can be rerun."""

    estimate: Estimate
    findings: tuple[Finding, ...] = ()
    record: RunRecord | None = None

    def noting(self, findings: Iterable[Finding]) -> Outcome:
        """Return the outcome with more findings, of which its derivatives are warned too."""
        if not (new := tuple(findings)):
            return self
        texts = [each.text for each in new]
        gradient = {name: _warned(slope, texts) for name, slope in self.estimate.gradient.items()}
        estimate = replace(_warned(self.estimate, texts), gradient=gradient)
        return Outcome(estimate, self.findings + new, self.record)

    def with_slopes(self, slopes: Outcome) -> Outcome:
        """Return the outcome with the gradient of another, and with that one's findings."""
        gradient = self.estimate.gradient | slopes.estimate.gradient
        estimate = _warned(self.estimate, (each.text for each in slopes.findings))
        findings = self.findings + slopes.findings
        return Outcome(replace(estimate, gradient=gradient), findings, self.record)

    @property
    def has_failed(self) -> bool:
        """True if the run ended short of the error of its means."""
        return any(each.ends_the_run and np.any(each.concerns) for each in self.findings)

    @property
    def in_doubt(self) -> Array:
        """True for each of the flattened means that a finding singles out as spoilt."""
        doubts = np.zeros(np.size(self.estimate.mean), bool)
        for finding in self.findings:
            if finding.spoils and np.ndim(finding.concerns):
                doubts |= finding.concerns
        return doubts
