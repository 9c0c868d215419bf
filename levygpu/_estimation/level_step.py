"""The step of one level: a fine path, and for a correction the coarse path on the same noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

from .._paths.equation import Equation
from .._paths.step import MOST_KEPT, Place, Step, Written, assembled
from .._paths.stop import Stop
from .._paths.writer import Variant, Writer
from .._programs.graph import TooLargeError, Value
from .._programs.lowering import lowered
from .leg import Draws, Leg
from .quantity import Quantity
from .sensitivities import reached, tangent_place, with_tangents

# What a level reports of each quantity. Without a coarse path, only the first.
KINDS = ("correction", "fine value", "coarse value")
NOISE_BANKS = ("dW", "area", "log uniform")
_MOST_LEGS = 4


@dataclass(frozen=True)
class Recipe:
    """All that a level's programs depend on."""

    equation: Equation
    variant: Variant
    antithetic: bool  # no areas, and a twin fine path on the two halves' noise in reverse order
    quantity: Quantity
    stop: Stop | None
    directions: tuple[Place, ...]  # to differentiate in


class LevelStep(NamedTuple):
    step: Step
    start: Written  # on the banks "y0", "time", "parameter" and "own"; other rows start at zero
    # Its first rows, by kind, then direction, then quantity. With a stop, the steps lived follow.
    reported: int


class _Level:
    def __init__(self, recipe: Recipe) -> None:
        self._recipe, self.writer = recipe, Writer(recipe.equation, recipe.variant)
        self.writer.graph.allowance *= _MOST_LEGS
        self._banks = ["fine"]  # of each leg's state

    def _legs(self) -> list[Leg]:
        recipe = self._recipe
        return [
            Leg(self.writer, recipe.quantity, recipe.stop, *leg) for leg in enumerate(self._banks)
        ]

    def _draws(self, prefix: str, h: Value) -> Draws:
        graph, read = self.writer.graph, self.writer.noise_in(prefix)
        area = (lambda j, k: graph.literal(0)) if self._recipe.antithetic else read.area
        noise = self.writer.noise(read.dW.__getitem__, area, h)
        return Draws(noise, partial(graph.input, f"{prefix}log uniform"))

    def _fine(self) -> dict[Place, Value]:
        writer, (leg,) = self.writer, self._legs()
        lived = {}
        if self._recipe.stop:
            lived["lived", 0] = writer.graph.input("lived", 0) + (leg.carried[leg.alive] > 0)
        leg.advance(writer.start, writer.end, self._draws("", writer.end - writer.start))
        return leg.carried | lived

    def _coarse(self, reads_areas: bool) -> dict[Place, Value]:
        writer, recipe = self.writer, self._recipe
        start, end, h = writer.start, writer.end, writer.end - writer.start
        self._banks += ["coarse", "twin"] if recipe.antithetic else ["coarse"]
        if recipe.antithetic and (recipe.stop or recipe.quantity.extremes):
            self._banks.append("coarse")  # the same states, with bridges that follow the twin
        halves = [self._draws(prefix, 0.5 * h) for prefix in ("held ", "")]
        first, second = (half.noise for half in halves)
        area = first.area if recipe.antithetic else partial(first.area_with, second)
        whole = writer.noise(lambda j: first.dW[j] + second.dW[j], area, h)
        _, coarse, *twins = self._legs()
        for leg, order in zip((coarse, *twins[1:]), (halves, halves[::-1]), strict=False):
            leg.advance(
                start, end, Draws(whole, order[0].log_uniform), () if reads_areas else order
            )
        if twins:
            twins[0].advance(start, start + 0.5 * h, halves[1])
            twins[0].advance(start + 0.5 * h, end, halves[0])
        return {place: value for leg in (coarse, *twins) for place, value in leg.carried.items()}

    def _report(self) -> dict[Place, Value]:
        values = [leg.values() for leg in self._legs()]
        rows = values
        if len(values) > 1:
            fine, coarse = (
                [sum(pair[1:], pair[0]) * (1 / len(pair)) for pair in zip(*side, strict=True)]
                for side in (values[::2], values[1::2])
            )
            rows = [[a - b for a, b in zip(fine, coarse, strict=True)], *values[:2]]
        return {
            (kind, k): value
            for kind, row in zip(KINDS, rows, strict=False)
            for k, value in enumerate(row)
        }

    def feels_noise(self) -> list[bool]:
        graph, (leg,) = self.writer.graph, self._legs()
        values = {(KINDS[0], k): value for k, value in enumerate(leg.values(guarded=False))}
        fine, report = Written.of(graph, self._fine()), Written.of(graph, values)
        sources = [(bank, i) for bank in NOISE_BANKS for i in fine.program.inputs(bank)]
        moved = reached([fine, report], sources)
        return [place in moved for place in values]

    def written(self) -> dict[str, Written]:
        graph, updates = self.writer.graph, {"fine": self._fine()}
        if self._recipe.variant.coupled:
            reads_areas = bool(graph.program(updates["fine"].values()).inputs("area"))
            updates["coarse"] = self._coarse(reads_areas)
            # The coarse step comes after the second fine one, so the first's noise waits two turns.
            needs = graph.program(updates["coarse"].values())
            for bank in NOISE_BANKS:
                for index in needs.inputs(f"held {bank}"):
                    updates["fine"][f"held {bank}", index] = graph.input(f"last {bank}", index)
                    updates["fine"][f"last {bank}", index] = graph.input(bank, index)
        updates["report"] = self._report()
        updates["start"] = {p: v for leg in self._legs() for p, v in leg.starting().items()}
        return {name: Written.of(graph, values) for name, values in updates.items()}


@lru_cache(maxsize=MOST_KEPT)
def level_step(recipe: Recipe) -> LevelStep | None:
    """``None`` if it would take more operations than a program may."""
    try:
        written = with_tangents(_Level(recipe).written(), recipe.directions)
    except TooLargeError:
        return None
    start, sizes = written.pop("start"), range(recipe.quantity.size)
    reported = [
        tangent_place((kind, k), direction)
        for kind in KINDS[: 3 if recipe.variant.coupled else 1]
        for direction in (None, *range(len(recipe.directions)))
        for k in sizes
    ] + [("lived", 0)] * bool(recipe.stop)
    carried = [place for update in (start, *written.values()) for place in update.places]
    alive = [place for place in start.places if place[0] == "alive"]
    layout = list(dict.fromkeys([*reported, *alive, *carried, *recipe.variant.own_places]))
    step = assembled(written, layout, 0, recipe.equation.dim)
    return LevelStep(step, start._replace(program=lowered(start.program)), len(reported))


@lru_cache(maxsize=MOST_KEPT)
def feels_noise(recipe: Recipe) -> Sequence[bool]:
    """For each quantity, whether any noise can reach it."""
    try:
        return _Level(recipe).feels_noise()
    except TooLargeError:
        return [True] * recipe.quantity.size
