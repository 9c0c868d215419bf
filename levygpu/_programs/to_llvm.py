"""A program as LLVM functions on rows of paths.

A row holds one number for each of a pack of paths, as kernels/cpu/paths.h lays them out. Each
function is ``void (T* rows, const T* constant, const T* clock, int paths)``.

LLVM's time grows faster than a function's length, so a long program is cut into stages, which hand
values on through spare rows. Nothing is reordered or fused, so arithmetic rounds as in NumPy.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from . import elementary
from .program import INPUT, LITERAL, Line, Program, operands
from .vectors import Body, Module, Vector

SHARED_BANKS = ("constant", "clock")
_STAGE_LINES = 1500
_MOST_INLINED = 24  # elementary functions in a program; past that, each is a call

_SIMPLE: dict[str, Callable[..., Vector]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "absolute": operator.abs,
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": Vector.equals,
    "not_equal": Vector.differs,
    "logical_and": operator.and_,
    "logical_or": operator.or_,
    "logical_not": operator.invert,
    "where": Vector.choose,
    "copysign": Vector.with_sign_of,
    "floor": elementary.floor,
    "sqrt": lambda x: x.body.intrinsic("sqrt", x),
    "maximum": lambda a, b: ((a > b) | a.differs(a)).choose(a, b),
    "minimum": lambda a, b: ((a < b) | a.differs(a)).choose(a, b),
}


@dataclass(frozen=True)
class Layout:
    element: str  # "double" or "float"
    row_lanes: int
    first_rows: Mapping[str, int]  # of each bank that has a value for each path, and of "spare"


def _is_free(line: Line) -> bool:
    """Whether a stage can make this line again, instead of being handed it."""
    return line[0] == LITERAL or (line[0] == INPUT and line[1][0] in SHARED_BANKS)


def spare_rows(program: Program, targets: Sequence[int]) -> dict[int, int]:
    """The row for each line that a later stage needs."""
    stored, free, rows = _stores(program, targets), [], {}
    last_uses = list(range(len(program.lines)))
    for index, line in enumerate(program.lines):
        for earlier in (*operands(line), *(value for value, _ in stored.get(index, ()))):
            last_uses[earlier] = index
    released: dict[int, list[int]] = {}
    count = 0
    for index, line in enumerate(program.lines):
        stage, last_stage = index // _STAGE_LINES, last_uses[index] // _STAGE_LINES
        free += released.pop(stage - 1, [])
        if last_stage > stage and not _is_free(line):
            rows[index], count = (free.pop(), count) if free else (count, count + 1)
            released.setdefault(last_stage, []).append(rows[index])
    return rows


def _stores(program: Program, targets: Sequence[int]) -> dict[int, list[tuple[int, int]]]:
    """The values and rows to write after each line. A row is written only once it has been read."""
    read_at = {
        line[1][1]: index
        for index, line in enumerate(program.lines)
        if line[0] == INPUT and line[1][0] == "row"
    }
    stores: dict[int, list[tuple[int, int]]] = {}
    for value, row in zip(program.outputs, targets, strict=True):
        stores.setdefault(max(value, read_at.get(row, 0)), []).append((value, row))
    return stores


class _Stage:
    def __init__(self, module: Module, layout: Layout, inline: bool) -> None:
        self.body, self._layout, self._inline = Body(module), layout, inline
        self.body.lines.append("br label %paths")
        self.body.start("paths")
        self._phi = len(self.body.lines)
        self.body.lines += ["", f"%here = getelementptr {layout.element}, ptr %rows, i32 %first"]

    def _address(self, bank: str, index: int) -> str:
        place = (self._layout.first_rows[bank] + index) * self._layout.row_lanes
        return self.body.name(f"getelementptr {self._layout.element}, ptr %here, i64 {place}")

    def load(self, bank: str, index: int) -> Vector:
        body, element = self.body, self._layout.element
        kind = body.type_of(element)
        if bank not in SHARED_BANKS:
            address = self._address(bank, index)
            return Vector(body, element, body.name(f"load {kind}, ptr {address}, align 16"))
        address = body.name(f"getelementptr {element}, ptr %{bank}, i64 {index}")
        number = body.name(f"load {element}, ptr {address}")
        first = body.name(f"insertelement {kind} poison, {element} {number}, i32 0")
        zeros = f"{body.type_of('i32')} zeroinitializer"
        return body.vector(element, f"shufflevector {kind} {first}, {kind} poison, {zeros}")

    def store(self, value: Vector, bank: str, index: int) -> None:
        if value.element == "i1":
            value = value.choose(self.body.constant(self._layout.element, 1), 0)
        self.body.lines.append(f"store {value}, ptr {self._address(bank, index)}, align 16")

    def write(self, line: Line, value_of: Callable[[int], Vector]) -> Vector:
        operation, arguments = line
        if operation == INPUT:
            return self.load(*arguments)
        if operation == LITERAL:
            element = "i1" if isinstance(arguments[0], bool) else self._layout.element
            return self.body.constant(element, arguments[0])
        values = [value_of(index) for index in arguments]
        if operation in _SIMPLE:
            return _SIMPLE[operation](*values)
        if function := elementary.FUNCTIONS.get(operation):
            return (
                function(*values) if self._inline else self.body.call(operation, function, *values)
            )
        return self.body.each_lane(operation.replace("arc", "a"), *values)

    def finish(self) -> str:
        body = self.body
        body.lines[self._phi] = f"%first = phi i32 [0, %entry], [%next, %{body.label}]"
        body.lines += [
            f"%next = add i32 %first, {body.module.lanes}",
            "%more = icmp slt i32 %next, %count",
            "br i1 %more, label %paths, label %end",
            "end:",
            "ret void",
        ]
        head = (
            "void @stage(ptr noalias %rows, ptr noalias %constant, ptr noalias %clock, i32 %count)"
        )
        body.module.definitions["stage"] = body.definition(head)
        return body.module.text()


def stages(
    program: Program, targets: Sequence[int], layout: Layout, new_module: Callable[[], Module]
) -> Iterator[str]:
    """Modules whose functions ``stage``, in order, write a lowered program's outputs to rows."""
    lines, stores, spare = program.lines, _stores(program, targets), spare_rows(program, targets)
    inline = sum(line[0] in elementary.FUNCTIONS for line in lines) <= _MOST_INLINED
    masks: set[int] = set()

    def written(indices: range) -> str:
        stage, values = _Stage(new_module(), layout, inline), dict[int, Vector]()

        def value_of(index: int) -> Vector:
            if index not in values:
                if index in indices or _is_free(lines[index]):
                    values[index] = stage.write(lines[index], value_of)
                else:
                    handed = stage.load("spare", spare[index])
                    values[index] = handed.differs(0) if index in masks else handed
            return values[index]

        for index in indices:
            value = value_of(index)
            if index in spare:
                stage.store(value, "spare", spare[index])
                masks.update([index] if value.element == "i1" else [])
            for output, row in stores.get(index, ()):
                stage.store(value_of(output), "row", row)
        return stage.finish()

    everything = range(len(lines))
    return (written(everything[first:][:_STAGE_LINES]) for first in everything[::_STAGE_LINES])
