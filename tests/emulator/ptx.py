"""Reading PTX: a module is variables and functions, and a function is a list of statements."""

import re
from dataclasses import dataclass

_IGNORED = re.compile(r"//.*|^\s*\.(?:version|target|address_size|loc|file|pragma)\b.*", re.M)
_FUNCTION = re.compile(
    r"""\s*(?:\.(?:visible|weak|extern)\s+)*\.(?P<kind>entry|func)\s*
    (?:\((?P<results>[^)]*)\))?\s*(?P<name>[\w$]+)\s*(?:\((?P<parameters>[^)]*)\))?
    (?P<directives>[^{;]*)(?P<end>[{;])""",
    re.X,
)
_STATEMENT = re.compile(r"\s*([{}]|[\w$]+:(?!:)|[^;]*;)")
_VARIABLE = re.compile(
    r"\.(?P<type>[busf]\d+)\s+(?:\.(?:ptr|global|align\s+\d+)\s+)*(?P<name>[\w$]+)\s*"
    r"(?:\[(?P<count>\d*)\])?\s*(?:=(?P<values>.*))?",
    re.S,
)
_OPERAND = re.compile(r"(?:\{[^}]*\}|\([^)]*\)|[^,])+")


@dataclass
class Variable:
    space: str
    type: str
    name: str
    count: int  # 0 for shared memory whose size the launch gives
    values: list[str]

    @property
    def size(self):
        return self.count * int(self.type[1:]) // 8


@dataclass
class Registers:
    type: str
    names: list[str]


@dataclass
class Instruction:
    guard: str | None
    name: str
    modifiers: list[str]
    operands: list[str]


@dataclass
class Function:
    name: str
    is_kernel: bool
    parameters: list[Variable]  # results first
    most_threads: int
    body: list | None  # of the classes above, and labels and braces as text


def _variable(text):
    found = _VARIABLE.search(text)
    count = 1 if found["count"] is None else int(found["count"] or 0)
    values = re.findall(r"[^\s,{}]+", found["values"] or "")
    space = re.search(r"\.(global|const|shared|local|param)\b", text)[1]
    return Variable(space, found["type"], found["name"], count, values)


def _statement(text):
    if not text.endswith(";"):
        return text
    text = " ".join(text[:-1].split())
    if found := re.fullmatch(r"\.reg ?\.(\w+) (.*)", text):
        names = []
        for name, count in re.findall(r"([%\w$]+)(?:<(\d+)>)?", found[2]):
            names += [f"{name}{k}" for k in range(int(count))] if count else [name]
        return Registers(found[1], names)
    if text.startswith("."):
        return _variable(text)
    guard, opcode, operands = re.fullmatch(r"(?:@(\S+) )?(\S+) ?(.*)", text).groups()
    name, *modifiers = opcode.split(".")
    return Instruction(guard, name, modifiers, [x.strip() for x in _OPERAND.findall(operands)])


def _body(text, position):
    statements, depth = [], 1
    while True:
        found = _STATEMENT.match(text, position)
        position, depth = found.end(), depth + {"{": 1, "}": -1}.get(found[1], 0)
        if not depth:
            return statements, position
        if found[1] != ";":
            statements.append(_statement(found[1]))


def parse(text):
    """The module's variables and functions, in order."""
    text, position, items = _IGNORED.sub("", text).rstrip(), 0, []
    while position < len(text):
        if not (head := _FUNCTION.match(text, position)):
            end = text.index(";", position)
            items.append(_variable(text[position:end]))
            position = end + 1
            continue
        listed = f"{head['results'] or ''},{head['parameters'] or ''}".split(",")
        parameters = [_variable(part) for part in listed if part.strip()]
        bound = re.search(r"maxntid (\d+)", head["directives"])
        body, position = _body(text, head.end()) if head["end"] == "{" else (None, head.end())
        most_threads = int(bound[1]) if bound else 1024
        items.append(
            Function(head["name"], head["kind"] == "entry", parameters, most_threads, body)
        )
    return items
