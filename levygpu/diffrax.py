"""A Brownian path with its Lévy area, and solvers of strong order 1, for diffrax.

See docs/jax-and-pytorch.md.
"""

from ._base.extras import import_extra as _import_extra

_import_extra("diffrax", "diffrax", "levygpu.diffrax")

from ._xla.brownian import BrownianGrid, LevyArea  # noqa: E402
from ._xla.solvers import SRI2, SRS2  # noqa: E402

__all__ = ["SRI2", "SRS2", "BrownianGrid", "LevyArea"]
