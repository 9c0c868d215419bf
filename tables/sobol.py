"""Joe and Kuo's direction numbers, as SciPy has them. Importing its statistics takes a second."""

from pathlib import Path

import numpy as np
from scipy.stats import qmc

COORDINATES = 512


def write(folder: Path) -> None:
    directions = qmc.Sobol(COORDINATES, scramble=False, bits=32)._sv  # by coordinate and bit
    np.savez_compressed(folder / "sobol.npz", directions=directions.astype("<u4"))
