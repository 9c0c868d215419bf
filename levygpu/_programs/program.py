"""A finished program, and running it on any kind of value."""

from __future__ import annotations

import hashlib
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Protocol

from .._base.caching import cached_property

# A line is an operation and the numbers of earlier lines. Two kinds have other arguments:
# (INPUT, (array, index)) reads a value from outside, and (LITERAL, (number,)) is that number.
Line = tuple[str, tuple[Any, ...]]
INPUT, LITERAL = "input", "literal"
Place = tuple[str, int]  # an array and an index
Reader = Callable[[str, int], Any]


class Arithmetic(Protocol):
    """A meaning for operations: on arrays, as lines of code, or as another program."""

    def literal(self, number: float) -> Any: ...

    def apply(self, operation: str, *arguments: Any) -> Any: ...


def operands(line: Line) -> tuple[int, ...]:
    return () if line[0] in (INPUT, LITERAL) else line[1]


@dataclass(frozen=True, eq=False)
class Program:
    """Straight-line code with outputs. Copies are equal, so a worker compiles each once."""

    lines: tuple[Line, ...]
    outputs: tuple[int, ...]

    @cached_property
    def digest(self) -> bytes:
        # Of the text, in which 0.0 is not -0.0.
        return hashlib.sha256(repr((self.lines, self.outputs)).encode()).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @classmethod
    def needed_for(cls, lines: Sequence[Line], outputs: Iterable[int]) -> Program:
        """Return the program of those ``lines`` that the outputs need, each just before its use."""
        kept: list[Line] = []
        number: dict[int, int] = {}
        wanted = list(outputs)
        stack = wanted[::-1]
        while stack:  # not recursive: programs may be very deep
            earlier = operands(line := lines[stack[-1]])
            for index in earlier:
                if index not in number:
                    stack.append(index)
                    break
            else:
                if (index := stack.pop()) not in number:
                    number[index] = len(kept)
                    kept.append((line[0], tuple(map(number.get, earlier))) if earlier else line)
        return cls(tuple(kept), tuple(number[index] for index in wanted))

    def select(self, outputs: Iterable[int]) -> Program:
        return self.needed_for(self.lines, (self.outputs[index] for index in outputs))

    @cached_property
    def places(self) -> list[Place]:
        """The places of all the program's inputs."""
        return [line[1] for line in self.lines if line[0] == INPUT]

    def inputs(self, array: str) -> list[int]:
        """Return the indices in an array that the program reads, in order."""
        return sorted(index for name, index in self.places if name == array)

    def outputs_reading(self, array: str) -> dict[int, list[int]]:
        """Return, for each index in an array, the outputs that depend on it."""
        masks: list[int] = []
        for line in self.lines:
            own = 1 << line[1][1] if line[0] == INPUT and line[1][0] == array else 0
            masks.append(reduce(operator.or_, (masks[index] for index in operands(line)), own))
        readers: dict[int, list[int]] = {}
        for output, mask in enumerate(masks[index] for index in self.outputs):
            while mask:
                readers.setdefault(highest := mask.bit_length() - 1, []).append(output)
                mask ^= 1 << highest
        return readers

    @cached_property
    def last_uses(self) -> list[int]:
        """The index of the last line that needs each line. Outputs are needed after the end."""
        last = list(range(len(self.lines)))
        for index, line in enumerate(self.lines):
            for earlier in operands(line):
                last[earlier] = index
        for index in self.outputs:
            last[index] = len(self.lines)
        return last

    @cached_property
    def most_live(self) -> int:
        """The most values that are held at once."""
        live = most = 0
        for index, line in enumerate(self.lines):
            most = max(most, live := live + 1)
            live -= sum(self.last_uses[earlier] == index for earlier in set(operands(line)))
        return most

    def run(self, arithmetic: Arithmetic, read: Reader) -> list[Any]:
        """Return the outputs in that arithmetic. ``read`` is called once for each input."""
        values: list[Any] = []
        last_uses = self.last_uses
        for index, (operation, arguments) in enumerate(self.lines):
            if operation == INPUT:
                values.append(read(*arguments))
            elif operation == LITERAL:
                values.append(arithmetic.literal(*arguments))
            else:
                values.append(arithmetic.apply(operation, *[values[i] for i in arguments]))
                for earlier in arguments:
                    if last_uses[earlier] == index:
                        values[earlier] = None  # it may be a large array
        return [values[index] for index in self.outputs]
