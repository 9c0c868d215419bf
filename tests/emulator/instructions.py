"""One PTX instruction as C++, in the terms of runtime.h.

A register holds bits, in an unsigned integer. An instruction reads and writes them as its type.
"""

import re

_TYPE = re.compile(r"[busf](8|16|32|64)|pred")
_SPECIAL = re.compile(r"%(n?tid|n?ctaid)\.([xyz])")

# Instructions that are one expression of their sources, all of the instruction's type.
_ON_REALS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "neg": "-{}",
    "rcp": "1 / {}",
    "rsqrt": "1 / __builtin_sqrt({})",
    "copysign": "__builtin_copysign({1}, {0})",
    "fma": "fused({}, {}, {})",
    "mad": "fused({}, {}, {})",
    "min": "__builtin_fmin({}, {})",
    "max": "__builtin_fmax({}, {})",
    "abs": "__builtin_fabs({})",
    "ex2": "__builtin_exp2({})",
    "lg2": "__builtin_log2({})",
    **{name: f"__builtin_{name}({{}})" for name in ("sqrt", "sin", "cos", "tanh")},
}
_ON_INTEGERS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "neg": "-{}",
    "and": "{} & {}",
    "or": "{} | {}",
    "xor": "{} ^ {}",
    "div": "{1} ? {0} / {1} : -1",
    "rem": "{1} ? {0} % {1} : -1",
    "abs": "{0} < 0 ? -{0} : {0}",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "popc": "__builtin_popcountll({})",
    "clz": "leading_zeros({})",
    "brev": "reversed_bits({})",
    "prmt": "permute_bytes({}, {}, {})",
    "bfi": "insert_bits({}, {}, {}, {})",
}
_RELATIONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_RELATIONS |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
_TO_WHOLE = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
_DIRECTED = {"rm": "kDownward", "rp": "kUpward", "rz": "kTowardZero"}
# Those that wait for other threads.
WAITING = ("bar", "barrier", "shfl", "vote", "activemask")


def identifier(name):
    return "v" + re.sub(r"[%$.]", "_", name)


def bits(operand):
    if operand.startswith("!"):
        return f"!{bits(operand[1:])}"
    if found := _SPECIAL.fullmatch(operand):
        return f"thread.{found[1]}[{'xyz'.index(found[2])}]"
    if re.fullmatch(r"0[fFdD][0-9A-Fa-f]{8,}", operand):
        return f"0x{operand[2:]}ull"
    if re.match(r"-?\d", operand):
        return f"u64({operand.rstrip('U')}ull)"
    return {"%laneid": "thread.lane", "WARP_SZ": "32"}.get(operand) or identifier(operand)


def _members(operand):
    return re.findall(r"[^\s,{}()]+", operand)


class _Translation:
    def __init__(self, instruction):
        self.name, self.modifiers = instruction.name, instruction.modifiers
        self.operands = instruction.operands
        self.types = [word.replace("b", "u") for word in self.modifiers if _TYPE.fullmatch(word)]
        self.type = self.types[-1] if self.types else None

    @property
    def width(self):
        return int(self.type[1:])

    def chosen(self, options):
        return next((word for word in self.modifiers if word in options), None)

    def read(self, index, kind=None):
        kind, value = kind or self.type, bits(self.operands[index])
        if kind[0] != "f":
            return f"{kind}({value})"
        value = f"as_{kind}({value})"
        return f"flushed({value})" if kind == "f32" and "ftz" in self.modifiers else value

    def sources(self):
        return [self.read(index) for index in range(1, len(self.operands))]

    def write(self, value, kind=None, target=None):
        kind, target = kind or self.type, target or self.operands[0]
        value = f"{kind}({value})"
        if kind[0] == "f":
            if "sat" in self.modifiers:
                value = f"saturated({value})"
            if kind == "f32" and "ftz" in self.modifiers:
                value = f"flushed({value})"
            value = f"bits_of({value})"
        return "" if target == "_" else f"{identifier(target)} = {value};"

    def arithmetic(self):
        is_real = self.type is not None and self.type[0] == "f"
        table = _ON_REALS if is_real else _ON_INTEGERS
        if self.name not in table:
            raise NotImplementedError(f"PTX {'.'.join([self.name, *self.modifiers])}")
        if mode := self.chosen(_DIRECTED):
            # Volatile, or the compiler would move the arithmetic past the change of mode.
            names = "abc"[: len(self.operands) - 1]
            copies = ", ".join(map("{} = {}".format, names, self.sources()))
            result = table[self.name].format(*names)
            rounded = f"{{ Rounding mode({_DIRECTED[mode]}); result = {result}; }}"
            return f"volatile {self.type} {copies}, result; {rounded}" + self.write("result")
        value = table[self.name].format(*self.sources())
        if self.type == "f64" and "ftz" in self.modifiers:  # these estimates have no low word
            value = f"as_f64(bits_of({value}) >> 32 << 32)"
        return self.write(value)

    def _with_carry(self, left, sign, right):
        carried = f" {sign} carry" if self.name.endswith("c") else ""
        kept = f"carry = sum >> {self.width} & 1;" if "cc" in self.modifiers else ""
        return f"u128 sum = u128({left}) {sign} {right}{carried}; {kept}" + self.write("sum")

    def on_add(self):
        if not (self.name.endswith("c") or "cc" in self.modifiers):
            return self.arithmetic()
        first, second = (self.read(index, f"u{self.width}") for index in (1, 2))
        return self._with_carry(first, "+" if self.name[0] == "a" else "-", second)

    on_addc = on_sub = on_subc = on_add

    def on_mul(self):
        if self.type[0] == "f":
            return self.arithmetic()
        double, unsigned = f"{self.type[0]}{2 * self.width}", f"u{self.width}"
        product = f"({double}({self.read(1)}) * {self.read(2)})"
        if "hi" in self.modifiers:
            product = f"({product} >> {self.width})"
        kind = double if "wide" in self.modifiers else self.type
        if self.name == "madc" or "cc" in self.modifiers:
            return self._with_carry(f"{unsigned}({product})", "+", self.read(3, unsigned))
        return self.write(
            product if self.name == "mul" else f"{product} + {self.read(3, kind)}", kind
        )

    on_mad = on_madc = on_mul

    def on_not(self):
        return self.write(("!" if self.type == "pred" else "~") + self.read(1))

    def on_shl(self):
        return self.write(f"{self.name}({self.read(1)}, {self.read(2, 'u32')})")

    on_shr = on_shl

    def on_shf(self):
        both, amount = f"(u64({self.read(2)}) << 32 | {self.read(1)})", self.read(3)
        amount = (
            f"({amount} & 31)" if "wrap" in self.modifiers else f"({amount} < 32 ? {amount} : 32)"
        )
        return self.write(
            f"{both} << {amount} >> 32" if "l" in self.modifiers else f"{both} >> {amount}"
        )

    def on_bfe(self):
        return self.write(
            f"extract_bits({self.read(1)}, {self.read(2, 'u8')}, {self.read(3, 'u8')})"
        )

    def on_mov(self):
        targets, sources = map(_members, self.operands)
        if len(targets) == len(sources) == 1:
            return self.write(bits(sources[0]), self.type.replace("f", "u"))
        part = self.width // max(len(targets), len(sources))
        if len(sources) > 1:
            pieces = (f"u64(u{part}({bits(x)})) << {k * part}" for k, x in enumerate(sources))
            return self.write(" | ".join(pieces))
        pieces = (self.write(f"whole >> {k * part}", f"u{part}", x) for k, x in enumerate(targets))
        return f"u64 whole = {bits(sources[0])};" + "".join(pieces)

    def on_selp(self):
        kind = self.type.replace("f", "u")
        return self.write(
            f"{self.read(3, 'pred')} ? {self.read(1, kind)} : {self.read(2, kind)}", kind
        )

    def on_setp(self):
        relation, (a, b) = self.modifiers[0], (self.read(1), self.read(2))
        unordered = f"({a} != {a} || {b} != {b})" if self.type[0] == "f" else "false"
        if relation in ("nan", "num"):
            truth = f"{'!' * (relation == 'num')}{unordered}"
        elif len(relation) == 3:
            truth = f"({unordered} || {a} {_RELATIONS[relation[:2]]} {b})"
        else:
            truth = f"(!{unordered} && {a} {_RELATIONS[relation]} {b})"
        if combined := self.chosen(("and", "or", "xor")):
            truth = _ON_INTEGERS[combined].format(truth, self.read(3, "pred"))
        return self.write(truth, "pred")

    def on_testp(self):
        tests = {"finite": "isfinite", "infinite": "isinf", "notanumber": "isnan"}
        return self.write(f"__builtin_{tests[self.modifiers[0]]}({self.read(1)})", "pred")

    def on_cvt(self):
        target, source = self.types
        value = self.read(1, source)
        if whole := self.chosen(_TO_WHOLE):
            value = f"__builtin_{_TO_WHOLE[whole]}({value})"
        if source[0] == "f" and target[0] != "f":
            value = f"clamped<{target}>({value})"
        return self.write(value, target)

    def on_cvta(self):
        """Addresses are the host's own, but for shared ones, which must fit 32 bits."""
        sign = "-" if "to" in self.modifiers else "+"
        return self.write(
            self.read(1) + f" {sign} u64(shared_memory)" * ("shared" in self.modifiers)
        )

    def _pointer(self, operand, count, writes):
        base, _, offset = operand.strip("[]").partition("+")
        address, kind = f"{bits(base)} + ({offset or 0})", self.type.replace("f", "u")
        space = self.chosen(("global", "shared", "local", "param", "const")) or "generic"
        size = count * self.width // 8
        if space not in ("local", "param", "const"):
            address = f"checked_{space}({address}, {size}, {writes:d})"
        return f"{kind}* at = ({kind}*)({address});"

    def on_ld(self):
        targets = _members(self.operands[0])
        loads = (f"{identifier(x)} = at[{k}];" for k, x in enumerate(targets) if x != "_")
        return self._pointer(self.operands[1], len(targets), writes=False) + "".join(loads)

    on_ldu = on_ld

    def on_st(self):
        sources = _members(self.operands[1])
        stores = (f"at[{k}] = {bits(x)};" for k, x in enumerate(sources))
        return self._pointer(self.operands[0], len(sources), writes=True) + "".join(stores)

    def on_bra(self):
        return f"goto {identifier(self.operands[0])};"

    def on_ret(self):
        return "return;"

    on_exit = on_ret

    def on_trap(self):
        return 'fault("the kernel trapped", 0, 0);'

    def on_call(self):
        (callee,) = (operand for operand in self.operands if operand[0] != "(")
        if callee in ("__assertfail", "vprintf"):
            return self.on_trap()
        passed = [name for x in self.operands if x[0] == "(" for name in _members(x)]
        return f"{identifier(callee)}({', '.join(map(identifier, passed))});"

    def on_membar(self):
        return ""

    on_fence = on_membar

    def on_bar(self):
        return "wait_for_warp();" if "warp" in self.modifiers else "wait_for_block();"

    on_barrier = on_bar

    def on_activemask(self):
        return self.write("active_lanes()")

    def on_vote(self):
        ballot = f"ballot({self.read(1, 'pred')})"
        return self.write({"ballot": ballot, "any": f"{ballot} != 0"}[self.modifiers[1]])

    def on_shfl(self):
        value, _, valid = self.operands[0].partition("|")
        kind = f"Shuffle::{self.modifiers[1]}"
        return (
            f"const int from = source_lane({kind}, {self.read(2)}, {self.read(3)});"
            + self.write(f"exchange({self.read(1)}, from < 0 ? thread.lane : from)", target=value)
            + self.write("from >= 0", "pred", valid or "_")
        )


def translate(instruction):
    translation = _Translation(instruction)
    code = getattr(translation, f"on_{instruction.name}", translation.arithmetic)()
    return (f"if ({bits(instruction.guard)}) " if instruction.guard else "") + f"{{ {code} }}"
