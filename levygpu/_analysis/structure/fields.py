"""An equation's drift and noises as vector fields, and the brackets between them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from ..._base.caching import cached_property
from ..._equations.equation import Equation
from ..._programs.derivative import Dual, dual_of
from ..._programs.graph import Graph, Value, Varies
from ..._programs.program import INPUT, operands

Field = Mapping[int, Value]  # its entries that are not always zero, by row
Term = tuple[Value | float, Field]  # of a sum of fields
_VARIES = {"state": Varies.BY_PATH, "time": Varies.BY_STEP}
TIME = -1  # the row for the speed of time, so that time needs no rules of its own


def total(terms: Iterable[Term]) -> Field:
    """Return the sum of these fields, each times its weight."""
    sums = dict[int, Value]()
    for weight, field in terms:
        for row, value in field.items():
            sums[row] = sums.get(row, 0) + weight * value
    return {row: value for row, value in sums.items() if value.number != 0}


class Fields:
    """The fields of an equation's Stratonovich form, in one graph.

    ``covariances(k)`` gives the noises that are correlated with noise ``k``, and how much.
    """

    def __init__(
        self,
        graph: Graph,
        equation: Equation,
        ito: bool,
        covariances: Callable[[int], Mapping[int, Value | float]],
    ) -> None:
        def read(array: str, index: int) -> Value:
            return graph.input(array, index, _VARIES.get(array, Varies.BY_RUN))

        self.graph = graph
        self._has_few_coordinates = equation.n < equation.dim
        self._reads: list[int] = []  # for each line, a bit for the time and each coordinate
        self._rates = defaultdict[object, dict[Value, Value]](dict)
        self.columns: list[Field] = [
            dict(zip(rows, program.run(graph, read), strict=True))
            for rows, program in map(equation.column, range(equation.dim))
        ]
        # Each noise's column, as the others' covariances with it mix them.
        self.mixed_columns = [
            total((each, self.columns[j]) for j, each in covariances(k).items())
            for k in range(equation.dim)
        ]
        self._given = dict(enumerate(equation.drift.run(graph, read)))
        self._ito = ito

    @cached_property
    def drift(self) -> Field:
        pairs = zip(self.columns, self.mixed_columns, strict=True) if self._ito else ()
        shifts = ((-0.5, self.rate(*pair)) for pair in pairs)
        return total([(1, {TIME: self.graph.literal(1)} | self._given), *shifts])

    def _mark_new_lines(self) -> None:
        for line in self.graph.lines[len(self._reads) :]:
            is_read = line[0] == INPUT and line[1][0] in _VARIES
            bits = 1 << (line[1][1] + (line[1][0] == "state")) if is_read else 0
            for earlier in operands(line):
                bits |= self._reads[earlier]
            self._reads.append(bits)

    def _along(self, field: Field, direction: Field) -> Field:
        """Differentiate the lines that the direction moves, each once for all fields."""
        self._mark_new_lines()
        moved = sum(1 << (row - TIME) for row in direction)
        rates = self._rates[tuple(direction.items())]
        zero = self.graph.literal(0)

        def is_missing(value: Value) -> bool:
            return bool(self._reads[value.index] & moved) and value not in rates

        stack = [*filter(is_missing, field.values())]
        while stack:  # not recursive: programs may be very deep
            operation, arguments = self.graph.parts(value := stack[-1])
            if missing := [*filter(is_missing, arguments)]:
                stack += missing
            elif operation == INPUT:
                rates[stack.pop()] = direction[self._reads[value.index].bit_length() - 1 + TIME]
            elif stack.pop() not in rates:
                duals = (Dual(each, rates.get(each, zero)) for each in arguments)
                rates[value] = dual_of(operation, value, *duals).tangent
        return {row: rates[value] for row, value in field.items() if value in rates}

    def rate(self, field: Field, direction: Field) -> Field:
        """Return how fast a field changes along another."""
        if not self._has_few_coordinates:
            return self._along(field, direction)
        one = self.graph.literal(1)  # the slopes in each coordinate then serve every noise
        return total((speed, self._along(field, {row: one})) for row, speed in direction.items())

    def bracket(self, first: Field, second: Field) -> Field:
        return total([(1, self.rate(second, first)), (-1, self.rate(first, second))])
