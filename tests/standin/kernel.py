"""``RawKernel`` on the host. Unlike CuPy's, it checks each argument against the C signature."""

import atexit
import os
import re
import struct
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from ..building import build
from .array import machine, ndarray
from .signatures import check_call

HERE = Path(__file__).parent
SANITISED = ("-O1", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")


class LaunchError(AssertionError):
    pass


class Program:
    def __init__(self, code, name, options):
        source = (HERE / "shim.h").read_text() + code + (HERE / "serve.h").read_text()
        defines = [option for option in options if option.startswith(("-D", "-I"))]
        self.path = build(
            source, (*SANITISED, "-ffp-contract=off", f"-DSTANDIN_KERNEL={name}", *defines)
        )
        self.start()

    def start(self):
        self.errors = tempfile.TemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(
            [self.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.errors,
            env=os.environ | {"ASAN_OPTIONS": "detect_leaks=0:quarantine_size_mb=8"},
        )
        atexit.register(self.process.kill)
        fields = self.process.stdout.readline().decode().split()
        self.signature = [(role, np.dtype(code)) for role, code in (f.split(":") for f in fields)]

    def run(self, blocks, threads, arguments):
        if len(arguments) != len(self.signature):
            raise LaunchError(f"{len(arguments)} arguments for {len(self.signature)} parameters")
        message = [struct.pack("II", blocks, threads)]
        for position, (value, parameter) in enumerate(zip(arguments, self.signature, strict=True)):
            message += encode(position, value, *parameter)
        self.process.stdin.writelines(message)
        self.process.stdin.flush()
        if self.process.stdout.read(1) != b".":
            self.process.wait()
            self.errors.seek(0)
            report = self.errors.read().decode()
            self.start()
            raise LaunchError(report)
        for value, (role, dtype) in zip(arguments, self.signature, strict=True):
            if role == "out" and isinstance(value, ndarray):
                data = self.process.stdout.read(value.nbytes)
                value.memory[...] = np.frombuffer(data, dtype).reshape(value.shape)


def encode(position, value, role, dtype):
    if role == "value":
        if not isinstance(value, np.generic) or value.dtype != dtype:
            raise LaunchError(f"argument {position} is {value!r}, for a {dtype}")
        return [value.tobytes()]
    if isinstance(value, np.uint64) and value == 0:
        return [struct.pack("q", -1)]
    if not isinstance(value, ndarray) or value.dtype != dtype:
        raise LaunchError(f"argument {position} is {value!r}, for a device pointer to {dtype}")
    if not value.flags.c_contiguous:
        raise LaunchError(f"argument {position} has strides, which a kernel ignores")
    if value.device.id != machine.device:
        raise LaunchError(f"argument {position} is on another device")
    return [struct.pack("q", value.nbytes), value.memory.tobytes()]


program = cache(Program)


class RawKernel:
    def __init__(self, *arguments, **keywords):
        check_call("RawKernel", arguments, keywords)
        self.code, self.name = arguments
        self.options = keywords.get("options", ())
        if not isinstance(self.options, tuple):
            raise TypeError("CuPy wants its options as a tuple")
        machine.compiled.append(self)

    def __call__(self, grid, block, args):
        check_call("RawKernel.__call__", (self, grid, block, args), {})
        (blocks,), (threads,) = grid, block
        bound = re.search(r"__launch_bounds__\((\d+)", self.code)
        if not (0 < blocks < 2**31 and 0 < threads <= (int(bound[1]) if bound else 1024)):
            raise LaunchError(
                f"no GPU launches {blocks} blocks of {threads} threads of this kernel"
            )
        machine.launches.append((self.name, machine.device, machine.stream))
        program(self.code, self.name, self.options).run(blocks, threads, args)
