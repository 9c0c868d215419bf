"""Compiling for real GPUs without one."""

import re
from dataclasses import dataclass

from levygpu import _backends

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

    @property
    def local_bytes(self):
        """Spills, and arrays that did not fit in registers."""
        sizes = re.findall(r"(\d+) bytes (?:stack frame|spill stores|spill loads)", self.log)
        assert sizes, self.log
        return sum(map(int, sizes))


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


def kernel_given_to_cupy(machine, monkeypatch, name, dtype, dim):
    """The RawKernel that the backend makes for a launch."""
    from .standin.kernel import RawKernel

    monkeypatch.setattr(RawKernel, "__call__", lambda *_: None)
    _backends.get("cuda").launch(name, dtype, 1, dim=dim)
    return machine.compiled[-1]


def assert_stays_in_registers(kernel):
    for architecture in ARCHITECTURES:
        built = build(kernel.code, kernel.options, architecture)
        assert f"entry function '{kernel.name}'" in built.log
        assert built.local_bytes == 0, built.log
        # 177 is a header's constant that this kernel does not use.
        assert not re.search(r"warning\b(?! #177|-number)", built.log), built.log
