"""Writing LLVM's intermediate code for whole vectors, by arithmetic in Python."""

from __future__ import annotations

import struct
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_BITS = {"double": "i64", "float": "i32"}
_SUFFIXES = {"double": "f64", "float": "f32"}


class Module:
    """The functions that are compiled together, all on vectors of ``lanes`` elements."""

    def __init__(self, lanes: int, has_fma: bool, library: dict[str, int]) -> None:
        self.lanes, self.has_fma = lanes, has_fma
        self.library = library  # the address of each of C's functions on doubles
        self.definitions: dict[str, str] = {}

    def text(self) -> str:
        rarely = '!0 = !{!"branch_weights", i32 1, i32 2000}'
        return "\n".join([*self.definitions.values(), rarely])


class Body:
    """One function's instructions."""

    def __init__(self, module: Module) -> None:
        self.module, self.label = module, "entry"
        self.lines = ["entry:"]
        self._known: dict[str, Lanes] = {}

    def type_of(self, element: str) -> str:
        return f"<{self.module.lanes} x {element}>"

    def name(self, instruction: str) -> str:
        self.lines.append(f"%v{len(self.lines)} = {instruction}")
        return f"%v{len(self.lines) - 1}"

    def vector(self, element: str, instruction: str) -> Lanes:
        """Write an instruction without effects only once, as a sine and a cosine share most."""
        if instruction not in self._known:
            self._known[instruction] = Lanes(self, element, self.name(instruction))
        return self._known[instruction]

    def start(self, label: str) -> None:
        self.label = label
        self.lines.append(f"{label}:")

    def constant(self, element: str, number: float) -> Lanes:
        if element in _BITS:
            with np.errstate(over="ignore"):
                rounded = float(np.float32(number)) if element == "float" else number
            text = "0x" + struct.pack(">d", rounded).hex()
        else:
            text = str(number).lower()
        return Lanes(self, element, f"splat ({element} {text})")

    def intrinsic(self, name: str, *arguments: Lanes) -> Lanes:
        first = arguments[0]
        symbol = f"{first.type} @llvm.{name}.v{self.module.lanes}{_SUFFIXES[first.element]}"
        types = ", ".join([first.type] * len(arguments))
        self.module.definitions[symbol] = f"declare {symbol}({types})"
        return self.vector(first.element, f"call {symbol}({', '.join(map(str, arguments))})")

    def gather(self, pointer: str, index: Lanes) -> Lanes:
        """Load each lane's number from an array, at an index that is a whole real number."""
        whole, pointers, mask = map(self.type_of, ("i32", "ptr", "i1"))
        offsets = self.name(f"fptosi {index} to {whole}")
        addresses = self.name(f"getelementptr {index.element}, ptr {pointer}, {whole} {offsets}")
        width = f"v{self.module.lanes}"
        symbol = f"{index.type} @llvm.masked.gather.{width}{_SUFFIXES[index.element]}.{width}p0"
        self.module.definitions[symbol] = f"declare {symbol}({pointers}, i32, {mask}, {index.type})"
        arguments = (
            f"{pointers} {addresses}, i32 4, {self.constant('i1', True)}, {index.type} poison"
        )
        return self.vector(index.element, f"call {symbol}({arguments})")

    def call(self, name: str, define: Callable[..., Lanes], *arguments: Lanes) -> Lanes:
        """Call ``define(*arguments)`` out of line, as the function ``name``."""
        element = arguments[0].element
        symbol = f"{arguments[0].type} @{name}.{element}"
        if symbol not in self.module.definitions:
            body = Body(self.module)
            parameters = [Lanes(body, element, f"%x{k}") for k in range(len(arguments))]
            body.lines.append(f"ret {define(*parameters)}")
            head = f"internal {symbol}({', '.join(map(str, parameters))})"
            self.module.definitions[symbol] = body.definition(head)
        call = f"call {symbol}({', '.join(map(str, arguments))})"
        return Lanes(self, element, self.name(call))

    def each_lane(self, name: str, *arguments: Lanes) -> Lanes:
        """Call C's function of that name, a lane at a time."""

        def define(*parameters: Lanes) -> Lanes:
            body = parameters[0].body
            wide = [x.converted("double") for x in parameters]
            body.lines.append("br label %each")
            body.start("each")
            body.lines.append("%lane = phi i32 [0, %entry], [%next, %each]")
            body.lines.append(
                f"%done = phi {wide[0].type} [zeroinitializer, %entry], [%more, %each]"
            )
            values = ", ".join(
                f"double {body.name(f'extractelement {x}, i32 %lane')}" for x in wide
            )
            address = self.module.library[name]
            result = body.name(f"call double inttoptr (i64 {address} to ptr)({values})")
            body.lines += [
                f"%more = insertelement {wide[0].type} %done, double {result}, i32 %lane",
                "%next = add i32 %lane, 1",
                f"%last = icmp eq i32 %next, {self.module.lanes}",
                "br i1 %last, label %end, label %each",
            ]
            body.start("end")
            return Lanes(body, "double", "%more").converted(parameters[0].element)

        return self.call(f"each.{name}", define, *arguments)

    def unless(self, rare: Lanes, usual: Lanes, instead: Callable[[], Lanes]) -> Lanes:
        """Return ``usual`` but in the ``rare`` lanes.

        Only if there are any does ``instead`` run.
        """
        lanes = self.module.lanes
        before = self.label
        known = dict(self._known)
        mask = self.name(f"bitcast {rare} to i{lanes}")
        needed = self.name(f"icmp ne i{lanes} {mask}, 0")
        label = f"rare{len(self.lines)}"
        self.lines.append(f"br i1 {needed}, label %{label}, label %{label}.end, !prof !0")
        self.start(label)
        mended = rare.choose(instead(), usual)
        after = self.label
        self.lines.append(f"br label %{label}.end")
        self.start(f"{label}.end")
        self._known = known
        choices = f"[{usual.name}, %{before}], [{mended.name}, %{after}]"
        return self.vector(usual.element, f"phi {usual.type} {choices}")

    def definition(self, head: str) -> str:
        # Left to itself, LLVM spills vectors across cache lines.
        return "\n".join([f"define {head} nounwind alignstack(64) {{", *self.lines, "}"])


def _operators(
    on_reals: str, on_integers: str
) -> tuple[Callable[..., Lanes], Callable[..., Lanes]]:
    def forwards(self: Lanes, other: Lanes | float) -> Lanes:
        instruction = on_reals if self.element in _BITS else on_integers
        element = "i1" if "cmp" in instruction else self.element
        return self.body.vector(element, f"{instruction} {self}, {self.like(other).name}")

    return forwards, lambda self, other: forwards(self.like(other), self)


@dataclass(frozen=True, eq=False)
class Lanes:
    body: Body
    element: str  # "double", "float", their bits as "i64" or "i32", or "i1" for a mask
    name: str

    __add__, __radd__ = _operators("fadd", "add")
    __sub__, __rsub__ = _operators("fsub", "sub")
    __mul__, __rmul__ = _operators("fmul", "mul")
    __truediv__, __rtruediv__ = _operators("fdiv", "")
    __lt__, __gt__ = _operators("fcmp olt", "icmp slt")
    __le__, __ge__ = _operators("fcmp ole", "icmp sle")
    equals = _operators("fcmp oeq", "icmp eq")[0]
    differs = _operators("fcmp une", "icmp ne")[0]
    __and__ = _operators("", "and")[0]
    __or__ = _operators("", "or")[0]
    __xor__ = _operators("", "xor")[0]
    __lshift__ = _operators("", "shl")[0]
    __rshift__ = _operators("", "lshr")[0]

    @property
    def type(self) -> str:
        return self.body.type_of(self.element)

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def __neg__(self) -> Lanes:
        return self.body.vector(self.element, f"fneg {self}")

    def __invert__(self) -> Lanes:
        return self ^ True

    def __abs__(self) -> Lanes:
        return self.body.intrinsic("fabs", self)

    def like(self, other: Lanes | float) -> Lanes:
        return other if isinstance(other, Lanes) else self.body.constant(self.element, other)

    def choose(self, yes: Lanes | float, no: Lanes | float) -> Lanes:
        model = yes if isinstance(yes, Lanes) else no
        assert isinstance(model, Lanes)
        return self.body.vector(
            model.element, f"select {self}, {model.like(yes)}, {model.like(no)}"
        )

    def times_plus(self, factor: Lanes | float, term: Lanes | float) -> Lanes:
        """Return ``self * factor + term``, rounded once where the processor can."""
        return self.body.intrinsic("fmuladd", self, self.like(factor), self.like(term))

    def with_sign_of(self, other: Lanes) -> Lanes:
        return self.body.intrinsic("copysign", self, other)

    def _cast(self, instruction: str, element: str) -> Lanes:
        return self.body.vector(element, f"{instruction} {self} to {self.body.type_of(element)}")

    def converted(self, element: str) -> Lanes:
        if element == self.element:
            return self
        return self._cast("fpext" if element == "double" else "fptrunc", element)

    def bits(self) -> Lanes:
        return self._cast("bitcast", _BITS[self.element])

    def real(self) -> Lanes:
        """Return the real numbers that have these bits, which undoes `bits`."""
        return self._cast("bitcast", "double" if self.element == "i64" else "float")
