"""A part of a path that the library lacks, written as docs/architecture.md says."""

from levygpu._steps.path import Functional
from levygpu.functionals import _functional


class Crossings(Functional):
    """How often an expression has changed its sign, from one of the grid's times to the next."""

    def first(self, path, point):
        return path.writer.graph.literal(0)

    def between(self, path, old, before, after):
        has_crossed = self.argument(path, before) * self.argument(path, after) < 0
        return old + has_crossed * self.weight(after.t - before.t)

    def weight(self, h):
        return 1


class ScaledCrossings(Crossings):
    """The same, with each times the root of its step. That tends to a multiple of local time."""

    def weight(self, h):
        return h.to("sqrt")


KINDS = {"crossings": Crossings, "scaled crossings": ScaledCrossings}


def crossings(expression, scaled=False):
    return _functional("scaled crossings" if scaled else "crossings", expression)
