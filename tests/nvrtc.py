"""Compiling for real GPUs without one, with either major version of NVRTC."""

import ctypes
import pickle
import re
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import NamedTuple

from levygpu._backends.cuda import CudaBackend

from .building import lacking, made_once

# The oldest GPUs in common use need NVRTC 12.
NVRTC_FOR = {70: 12, 75: 13, 80: 13, 90: 13, 100: 13, 120: 13}
ARCHITECTURES = tuple(NVRTC_FOR)
MEASURED = 90  # the H100 and the H200
OTHERS = tuple(each for each in ARCHITECTURES if each != MEASURED)
CUPY_ADDS = ("-ftz=true", "--device-as-default-execution-space")


class Source(NamedTuple):
    code: str
    name: str
    options: tuple[str, ...]


@dataclass
class Build:
    cubin: bytes
    ptx: str
    log: str

    @property
    def registers(self):
        return int(re.search(r"Used (\d+) registers", self.log)[1])

    def most_bytes(self, kind):
        """Of "spill", or of "stack frame", where arrays go that do not fit in registers."""
        return max(map(int, re.findall(rf"(\d+) bytes {kind}", self.log)))


@cache
def library(major):
    try:
        files = metadata.files("nvidia-cuda-nvrtc" + "-cu12" * (major == 12))
    except metadata.PackageNotFoundError:
        files = []
    paths = [
        file.locate() for file in files if re.fullmatch(r"libnvrtc(-builtins)?\.so\..*", file.name)
    ]
    # The built-in functions come first in this order, so that the compiler finds them loaded.
    return [ctypes.CDLL(path) for path in sorted(paths)][-1] if paths else lacking(f"NVRTC {major}")


def supported(major):
    count = ctypes.c_int()
    library(major).nvrtcGetNumSupportedArchs(ctypes.byref(count))
    library(major).nvrtcGetSupportedArchs(architectures := (ctypes.c_int * count.value)())
    return tuple(architectures)


def build(source, options, architecture):
    major, minor = ctypes.c_int(), ctypes.c_int()
    library(NVRTC_FOR[architecture]).nvrtcVersion(ctypes.byref(major), ctypes.byref(minor))
    path = made_once(
        (source, (*options, *CUPY_ADDS), architecture, major.value, minor.value),
        lambda path: path.write_bytes(pickle.dumps(compile_afresh(source, options, architecture))),
    )
    return pickle.loads(path.read_bytes())


def compile_afresh(source, options, architecture):
    nvrtc, program = library(NVRTC_FOR[architecture]), ctypes.c_void_p()

    def fetch(what):
        nvrtc[f"nvrtcGet{what}Size"](program, ctypes.byref(size := ctypes.c_size_t()))
        nvrtc[f"nvrtcGet{what}"](program, buffer := ctypes.create_string_buffer(size.value))
        return buffer.raw

    # A cached build has no log.
    extra = (f"-arch=sm_{architecture}", "--ptxas-options=-v", "--no-cache")
    flags = [flag.encode() for flag in (*options, *CUPY_ADDS, *extra)]
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernel.cu", 0, None, None)
    try:
        failed = nvrtc.nvrtcCompileProgram(
            program, len(flags), (ctypes.c_char_p * len(flags))(*flags)
        )
        log = fetch("ProgramLog").decode()
        assert not failed, log
        return Build(fetch("CUBIN"), fetch("PTX").decode(), log)
    finally:
        nvrtc.nvrtcDestroyProgram(ctypes.byref(program))


def record_sources(monkeypatch, run=True):
    """What the backend gives CuPy from here on. Without ``run``, nothing is launched."""
    sources, launch = [], CudaBackend.launch_source

    def recording(backend, code, name, options, count, arguments):
        sources.append(Source(code, name, options))
        if run:
            launch(backend, code, name, options, count, arguments)

    monkeypatch.setattr(CudaBackend, "launch_source", recording)
    return sources


def assert_stays_in_registers(kernel, architectures, library_stack=False):
    """``library_stack`` allows the frame that CUDA's sine and cosine keep for huge arguments."""
    for architecture in architectures:
        built = build(kernel.code, kernel.options, architecture)
        assert f"entry function '{kernel.name}'" in built.log
        assert built.most_bytes("spill") == 0, built.log
        assert built.most_bytes("stack frame") <= 40 * library_stack, built.log
        # 177 is a header's constant that this kernel does not use. NVRTC 12 calls sm_70 deprecated.
        assert not re.search(r"warning\b(?! #177|-number|: Architectures prior)", built.log), (
            built.log
        )
