"""Programs built for 64-bit ARM, and run under qemu."""

import hashlib
import shutil
import struct
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

from ..building import ROOT, build, lacking

HERE = Path(__file__).parent
COMPILER = "aarch64-linux-gnu-g++"
# As CMakeLists.txt builds the portable kernels.
FLAGS = ("-O2", "-ftree-vectorize", "-ffp-contract=off", "-fno-math-errno", "-static")


def run(program, message):
    emulator = shutil.which("qemu-aarch64") or lacking("qemu-user")
    done = subprocess.run([emulator, program], input=message, capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


@cache
def kernels():
    folder = ROOT / "kernels"
    texts = [
        path.read_text() for path in sorted(folder.glob("*/*")) if path.suffix in (".h", ".cpp")
    ]
    version = hashlib.sha256("".join(texts).encode()).hexdigest()
    return build(
        (HERE / "serve.cpp").read_text(), (*FLAGS, f"-I{folder}", f"-DV_{version}"), COMPILER
    )


def launch(backend, kernel, dtype, count, *arguments, **for_a_gpu):
    """For ``NativeBackend.launch``."""
    message = [struct.pack("31scq", kernel.encode(), dtype.char.encode(), count)]
    for value in arguments:
        if isinstance(value, np.generic):
            message.append(value.tobytes().ljust(8, b"\0"))
        else:
            message.append(struct.pack("q", -1 if value is None else value.nbytes))
            message.append(b"" if value is None else value.tobytes())
    output = memoryview(run(kernels(), b"".join(message)))
    for array in (value for value in arguments if isinstance(value, np.ndarray)):
        written, output = output[0], output[1:]
        if written:
            array[...] = np.frombuffer(output, array.dtype, array.size).reshape(array.shape)
            output = output[array.nbytes :]
