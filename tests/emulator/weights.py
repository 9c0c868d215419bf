"""The machine instructions that a PTX instruction becomes on sm_90, roughly, for counting."""

from typing import NamedTuple


class Weight(NamedTuple):
    instructions: float
    float64: float = 0
    slow: float = 0  # conversions and special functions


# Those that ptxas expands, along their usual path.
_EXPANDED = {
    ("div", "f64"): Weight(17, 8, 1),
    ("rcp", "f64"): Weight(11, 5, 1),
    ("sqrt", "f64"): Weight(15, 8, 1),
    ("rsqrt", "f64"): Weight(11, 5, 1),
    ("div", "f32"): Weight(10, 0, 1),
    ("rcp", "f32"): Weight(8, 0, 1),
    ("sqrt", "f32"): Weight(9, 0, 1),
    **{(name, kind): Weight(18, 0, 3) for name in ("div", "rem") for kind in ("s32", "u32")},
    **{(name, kind): Weight(70, 0, 3) for name in ("div", "rem") for kind in ("s64", "u64")},
}
_FOLDED = ("mov", "cvta", "neg", "abs", "not")  # into another instruction's operands
_SPECIAL = ("rcp", "sqrt", "rsqrt", "lg2", "ex2", "sin", "cos", "tanh")
_IN_FLOAT64 = ("add", "sub", "mul", "fma", "setp", "min", "max")


def weight(instruction):
    name, modifiers = instruction.name, instruction.modifiers
    kind = modifiers[-1] if modifiers else ""
    if name in _FOLDED or "param" in modifiers:
        return Weight(0)
    if name == "cvt":
        is_real = any(each[0] == "f" and each != "ftz" for each in modifiers)
        return Weight(1, 0, 1) if is_real else Weight(0)
    if name in _SPECIAL and "approx" in modifiers and "ftz" in modifiers:
        return Weight(1, 0, 1)
    if name == "div" and "approx" in modifiers:
        return Weight(2, 0, 1)
    if expanded := _EXPANDED.get((name, kind)):
        return expanded
    if name in _IN_FLOAT64 and kind == "f64":
        return Weight(1, 1)
    if kind[1:] == "64" and name not in ("ld", "st"):  # two halves
        return Weight(2)
    # Two of these make one: a product's halves, or a function of three words.
    is_half = name == "xor" or (name == "mul" and kind[1:] == "32" and kind[0] != "f")
    return Weight(0.5 if is_half else 1)
