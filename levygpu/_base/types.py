"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# A NumPy or CuPy array, or at the public surface anything that can be read as one.
Array: TypeAlias = Any
Floats: TypeAlias = NDArray[np.float64]
Words: TypeAlias = NDArray[np.uint64]
DType: TypeAlias = np.dtype[Any]
Seed: TypeAlias = int | np.integer[Any] | np.random.SeedSequence | np.random.Generator | None
