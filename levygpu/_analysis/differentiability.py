"""What moves when a start or a parameter does, and what that rules out."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from .._base.groups import reached_from
from .._equations.equation import Equation
from .._equations.quantity import Quantity
from .._equations.stop import Stop
from .._programs.lookups import TableCell
from .._programs.program import INPUT, Place, Program, operands
from .ranges import Ranges
from .smoothness import programs_of
from .structure.signs import with_kept_signs
from .switches.jumps import find_jumps
from .switches.listing import SwitchKind

_ROUGH = (
    "maximum",
    "minimum",
    "absolute",
    "less",
    "less_equal",
    "sign",
    "floor",
    "fmod",
    "copysign",
)


def moved_by(equation: Equation, quantity: Quantity, direction: Place) -> set[Place]:
    """Return the parameter, coordinates and functionals that a start or a parameter moves."""
    readers: dict[Place, list[Place]] = {}
    rows = [range(equation.n), [i for i, _ in equation.places]]
    for program, row_of in zip((equation.drift, equation.diffusion), rows, strict=True):
        for array in ("state", "parameter"):
            for index, outputs in program.outputs_reading(array).items():
                readers.setdefault((array, index), []).extend(("state", row_of[k]) for k in outputs)
    for k, tracked in enumerate(quantity.tracked):
        for place in tracked.program.places:
            readers.setdefault(place, []).append(("tracked", k))
    source = ("state" if direction[0] == "y0" else "parameter", direction[1])
    return {source} | reached_from([source], readers)


def jump_in(
    equation: Equation, quantity: Quantity, moved: Collection[Place], ranges: Ranges
) -> str | None:
    """Describe what jumps as these inputs move, or return None."""
    along = [(*each, False) for each in programs_of(equation, quantity, None)]
    for name, program, at_the_end in (*along, ("quantity", quantity.outputs, True)):
        jumps = find_jumps(program, ranges.at_the_end() if at_the_end else ranges, moved)
        if jumps and all(jump.switch.kind == SwitchKind.POLE for jump in jumps):
            # Paths may never take a denominator through zero.
            signed = with_kept_signs(equation, ranges).with_functionals(quantity)
            found = find_jumps(program, signed.at_the_end() if at_the_end else signed, moved)
            jumps = tuple(jump for jump in found if jump.switch.kind == SwitchKind.POLE)
        if jumps:
            return f"the {name} has a jump, from {jumps[0].switch.cause}"
    return None


def kinks_in(program: Program, moved: Sequence[Collection[Place]]) -> set[str]:
    """Return the operations with a kink or a jump that each of these sets of inputs moves."""
    masks: list[int] = []
    found = set()
    for line in program.lines:
        mask = sum(1 << k for k, each in enumerate(moved) if line[0] == INPUT and line[1] in each)
        for earlier in operands(line):
            mask |= masks[earlier]
        masks.append(mask)
        if mask + 1 == 1 << len(moved) and (line[0] in _ROUGH or isinstance(line[0], TableCell)):
            found.add(line[0] if line[0] in _ROUGH else "a table")
    return found


def kink_on_the_way(
    equation: Equation, quantity: Quantity, moved: Sequence[set[Place]]
) -> str | None:
    """Name a kink of the model or a functional that both directions of a derivative move."""
    for name, program in programs_of(equation, quantity, None):
        if kinks := kinks_in(program, moved):
            return f"the {name}, from {min(kinks)}"
    return None


def is_met_without_noise(equation: Equation, stop: Stop, moved: Collection[Place]) -> bool:
    """Return whether these inputs move a boundary on which no noise acts directly."""
    noisy = {("state", i) for i, _ in equation.places}
    reads = ({*margin.program.places} for margin in stop.margins)
    return any(not places.isdisjoint(moved) and places.isdisjoint(noisy) for places in reads)
