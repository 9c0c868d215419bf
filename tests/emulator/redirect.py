"""Making this process's CuPy call our functions in place of CUDA's. No file is changed."""

import ctypes
import importlib
import importlib.util
import mmap
import re
import subprocess
from pathlib import Path

from ..building import build

_BINDINGS = ("cuda.bindings.cyruntime", "cuda.bindings.cydriver", "nvmath.bindings.cycublas")


def _plain(name):
    return re.sub(r"_v\d$", "", name)


def _jump_to(address):
    """movabs r11, address; jmp r11. No call passes anything in that register."""
    return b"\x49\xbb" + address.to_bytes(8, "little") + b"\x41\xff\xe3"


def _overwrite(function, address):
    start = function - function % mmap.PAGESIZE
    access = mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC
    if ctypes.CDLL(None).mprotect(ctypes.c_void_p(start), 2 * mmap.PAGESIZE, access):
        raise OSError("this process may not change its own copy of CuPy's code")
    ctypes.memmove(function, _jump_to(address), len(_jump_to(address)))


def _through_bindings(functions):
    """From 14.3, CuPy takes its functions from the Cython capsules of NVIDIA's bindings."""
    for module in _BINDINGS:
        for name, capsule in importlib.import_module(module).__pyx_capi__.items():
            if address := functions.get(_plain(name)):
                ctypes.pythonapi.PyCapsule_SetPointer(
                    ctypes.py_object(capsule), ctypes.c_void_p(address)
                )


def _pose_as(soname, functions, pattern):
    """CuPy opens a library by its name, and finds one of that name already loaded."""
    names = [name + end for name in functions if re.match(pattern, name) for end in ("", "_v2")]
    room = '__attribute__((naked)) void {}() {{ asm(".fill 16"); }}'
    source = "\n".join(['extern "C" {', *map(room.format, names), "}"])
    flags = ("-shared", "-fPIC", f"-Wl,-soname,{soname}")
    library = ctypes.CDLL(build(source, flags), ctypes.RTLD_GLOBAL)
    for name in names:
        _overwrite(ctypes.cast(library[name], ctypes.c_void_p).value, functions[_plain(name)])


def _in_static_runtime(functions, packages):
    """Up to 14.2, CuPy has the runtime linked into one of its modules."""
    (path,) = packages.glob("cupy_backends/cuda/api/runtime.*.so")
    listing = subprocess.check_output(["nm", "--defined-only", path], text=True)
    offsets = {name: int(offset, 16) for offset, _, name in map(str.split, listing.splitlines())}
    known = ctypes.cast(ctypes.CDLL(path).PyInit_runtime, ctypes.c_void_p).value
    for name, offset in offsets.items():
        if name.startswith("cuda") and _plain(name) in functions:
            _overwrite(known - offsets["PyInit_runtime"] + offset, functions[_plain(name)])


def cupy_to(functions):
    packages = Path(importlib.util.find_spec("cupy").origin).parents[1]
    version = re.search(r"(\d+)\.(\d+)", (packages / "cupy" / "_version.py").read_text())
    major = 13 if any(packages.glob("cupy_cuda13x-*")) else 12
    for name in ("cublas", "cublasLt"):
        _pose_as(f"lib{name}.so.{major}", functions, f"{name}[A-Z]")
    if (int(version[1]), int(version[2])) >= (14, 3):
        _through_bindings(functions)
    else:
        _pose_as("libcuda.so.1", functions, "cu[A-Z]")
        _in_static_runtime(functions, packages)
