"""Compiling for real GPUs without one."""

import re
from dataclasses import dataclass

from .building import need

ARCHITECTURES = (75, 80, 90, 100, 120)
CUPY_ADDS = ("-ftz=true", "--device-as-default-execution-space")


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


def build(source, options, architecture):
    nvrtc = need("cuda.bindings.nvrtc")

    def fetch(what):
        buffer = b" " * getattr(nvrtc, f"nvrtcGet{what}Size")(program)[1]
        getattr(nvrtc, f"nvrtcGet{what}")(program, buffer)
        return buffer

    # A cached build has no log.
    extra = (f"-arch=sm_{architecture}", "--ptxas-options=-v", "--no-cache")
    if nvrtc.nvrtcVersion()[1:] < (12, 9):
        extra = extra[:-1]
    flags = [flag.encode() for flag in (*options, *CUPY_ADDS, *extra)]
    _, program = nvrtc.nvrtcCreateProgram(source.encode(), b"kernel.cu", 0, [], [])
    try:
        (status,) = nvrtc.nvrtcCompileProgram(program, len(flags), flags)
        log = fetch("ProgramLog").decode()
        assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log
        return Build(fetch("CUBIN"), fetch("PTX").decode(), log)
    finally:
        nvrtc.nvrtcDestroyProgram(program)


def skip_launches(monkeypatch):
    """With the stand-in, let the backend make its RawKernels but run nothing."""
    from .standin.kernel import RawKernel

    monkeypatch.setattr(RawKernel, "__call__", lambda *_: None)


def assert_stays_in_registers(kernel, library_stack=False):
    """``library_stack`` allows the frame that CUDA's sine and cosine keep for huge arguments."""
    for architecture in ARCHITECTURES:
        built = build(kernel.code, kernel.options, architecture)
        assert f"entry function '{kernel.name}'" in built.log
        assert built.most_bytes("spill") == 0, built.log
        assert built.most_bytes("stack frame") <= 40 * library_stack, built.log
        # 177 is a header's constant that this kernel does not use.
        assert not re.search(r"warning\b(?! #177|-number)", built.log), built.log
