"""The ``__global__`` functions built for the host under ASan and UBSan, in place of a launch.

The emulator runs compiled PTX, in which undefined behaviour and overruns of local arrays no longer
show. This runs the source.
"""

import os
import struct
import subprocess
from pathlib import Path

import numpy as np

from levygpu._base.resources import THREADS_PER_BLOCK

from ..building import build

HERE = Path(__file__).parent
FLAGS = ("-O1", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")


def launch_source(backend, code, name, options, count, arguments):
    """For ``CudaBackend.launch_source``."""
    source = (HERE / "shim.h").read_text() + code + (HERE / "serve.h").read_text()
    defines = [option for option in options if option.startswith("-D")]
    defines.append(f"-DSANITIZED_THREADS={THREADS_PER_BLOCK if '__syncthreads' in code else 2}")
    program = build(
        source, (*FLAGS, "-pthread", "-ffp-contract=off", f"-DSANITIZED_KERNEL={name}", *defines)
    )
    message = [struct.pack("q", count)]
    for value in arguments:
        if value is None:
            message.append(struct.pack("q", -1))
        elif isinstance(value, np.generic):
            message.append(value.tobytes())
        else:
            message += [struct.pack("q", value.nbytes), value.get().tobytes()]
    environment = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}
    done = subprocess.run([program], input=b"".join(message), capture_output=True, env=environment)
    assert done.returncode == 0, done.stderr.decode()
    output = done.stdout
    for array in (value for value in arguments if hasattr(value, "get")):
        written, output = output[0], output[1:]
        if written:
            array.set(np.frombuffer(output, array.dtype, array.size).reshape(array.shape))
            output = output[array.nbytes :]
