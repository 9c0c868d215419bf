"""A program as CUDA C++ statements, on the type ``Real``."""

from __future__ import annotations

import math

from .graph import BINARY, UNARY
from .program import Program, Reader

_EXPRESSIONS = {
    **{name: name.replace("arc", "a") + "({})" for name in UNARY},
    **{name: name.replace("arc", "a") + "({}, {})" for name in BINARY},
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "negative": "-{}",
    "absolute": "fabs({})",
    "power": "pow({}, {})",
    "maximum": "{0} > {1} || {0} != {0} ? {0} : {1}",  # NaN spreads, as in NumPy
    "minimum": "{0} < {1} || {0} != {0} ? {0} : {1}",
    "less": "{} < {}",
    "less_equal": "{} <= {}",
    "equal": "{} == {}",
    "not_equal": "{} != {}",
    "logical_and": "{} && {}",
    "logical_or": "{} || {}",
    "logical_not": "!{}",
    "where": "{} ? {} : {}",
}


class _Printer:
    def __init__(self) -> None:
        self.statements: list[str] = []

    def name(self, expression: str) -> str:
        self.statements.append(f"const auto v{len(self.statements)} = {expression};")
        return f"v{len(self.statements) - 1}"

    def literal(self, number: float) -> str:
        if isinstance(number, bool):
            return str(number).lower()
        if math.isfinite(number):
            return f"Real({number.hex()})"
        # NVRTC has no INFINITY or NAN.
        bits = 0x7FC00000 if math.isnan(number) else 0xFF800000 if number < 0 else 0x7F800000
        return f"Real(levygpu::from_bits({bits:#x}u))"

    def apply(self, operation: str, *arguments: str) -> str:
        return self.name(_EXPRESSIONS[operation].format(*arguments))


def statements(program: Program, read: Reader, targets: list[str]) -> list[str]:
    """They assign a lowered program's outputs to ``targets``. ``read`` gives an input's C++."""
    printer = _Printer()
    outputs = program.run(printer, lambda bank, index: printer.name(read(bank, index)))
    assignments = [f"{target} = {value};" for target, value in zip(targets, outputs, strict=True)]
    return printer.statements + assignments
