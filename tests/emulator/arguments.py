"""CuPy passes a kernel whatever it is given. Here a ``RawKernel`` checks each argument first."""

import re

import numpy as np

from .driver import Region, machine

_C_TYPES = {"double": "f8", "float": "f4", "int": "i4", "u32": "u4", "i64": "i8", "u64": "u8"}
_C_TYPES |= {"long long": "i8", "unsigned long long": "u8"}


class LaunchError(AssertionError):
    pass


def _window_parameters(code):
    """What the preprocessor makes of the list in window.h."""
    forms = {"VALUE": "{} {}", "READ": "const {}* {}", "WRITTEN": "{}* {}"}
    fields = re.findall(r"^  (VALUE|READ|WRITTEN)\((\w+), (\w+)\)", code, re.MULTILINE)
    made = (forms[how].format("Real" if kind == "T" else kind, name) for how, kind, name in fields)
    return ", ".join(["i64 count", *made])


def _declarations(code, name, options):
    """For each parameter in the source: its type, whether it is a pointer, and whether to const."""
    macros = dict(option[2:].partition("=")[::2] for option in options if option.startswith("-D"))
    macros["Real"] = macros.get("LEVYGPU_REAL")
    code = code.replace("LEVYGPU_WINDOW_PARAMETERS(Real)", _window_parameters(code))
    listed = re.search(rf"\b{name}\s*\(([^)]*)\)", code)[1]
    for declaration in re.sub(r"/\*.*?\*/", "unnamed", listed).split(","):
        *words, _ = re.findall(r"\w+", declaration)
        kind = " ".join(word for word in words if word not in ("const", "__restrict__"))
        yield np.dtype(_C_TYPES[macros.get(kind, kind)]), "*" in declaration, "const" in words


def _regions(kernel, declarations, arguments):
    """The memory that the arguments hand over."""
    if len(arguments) != len(kernel.parameters):
        raise LaunchError(f"{len(arguments)} arguments for {len(kernel.parameters)} parameters")
    for position, (value, parameter, (dtype, is_pointer, is_const)) in enumerate(
        zip(arguments, kernel.parameters, declarations, strict=True)
    ):
        is_array = hasattr(value, "__cuda_array_interface__")
        size = value.itemsize if isinstance(value, np.generic) else 8
        if size != parameter.size:
            raise LaunchError(f"argument {position} has {size} bytes, for {parameter.size}")
        if not is_pointer:
            if not isinstance(value, np.generic) or value.dtype != dtype:
                raise LaunchError(f"argument {position} is a {type(value).__name__}, for a {dtype}")
        elif not (isinstance(value, np.uint64) and value == 0):
            if not is_array or value.dtype != dtype:
                raise LaunchError(f"argument {position} is not a device pointer to {dtype}")
            if not value.flags.c_contiguous:
                raise LaunchError(f"argument {position} has strides, which a kernel ignores")
            if value.size and value.device.id != machine.current.device:
                raise LaunchError(f"argument {position} is on another device")
            yield Region(value.data.ptr, value.nbytes, value.device.id, not is_const)


def checked(raw_kernel):
    class RawKernel(raw_kernel):
        def __call__(self, grid, block, args, **options):
            if not machine.runs_kernels:
                super().__call__(grid, block, args, **options)
                return
            declarations = _declarations(self.code, self.name, self.options)
            machine.current.allowed = [
                *_regions(machine.kernel(self.kernel.ptr), declarations, args)
            ]
            try:
                super().__call__(grid, block, args, **options)
            finally:
                machine.current.allowed = None

    return RawKernel
