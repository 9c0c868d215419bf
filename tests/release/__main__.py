"""Write `stored/` with the levygpu that is installed. It refuses to replace that folder."""

import json
import pickle
import subprocess
import sys

import numpy as np

from . import STORED, program

STORED.mkdir()
for part in program.PARTS:
    np.savez_compressed(STORED / f"{part.__name__}.values.npz", *map(np.asarray, part()))
for name, value in program.objects().items():
    (STORED / f"{name}.pickle").write_bytes(pickle.dumps(value))
rows = (f"{json.dumps(name)}: {json.dumps(row)}" for name, row in program.signatures().items())
(STORED / "signatures.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
np.save(STORED / "dW.npy", program.DW)
for command in program.COMMANDS:
    subprocess.run([sys.executable, "-m", "levygpu", *command.split()], cwd=STORED, check=True)
