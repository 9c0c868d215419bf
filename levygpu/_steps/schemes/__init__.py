"""The schemes, by name."""

from .antithetic import ANTITHETIC
from .base import Reads
from .euler import EULER
from .implicit import IMPLICIT
from .log_ode import LOG_ODE
from .milstein import MILSTEIN
from .square_root import SQUARE_ROOT
from .square_root_implicit import SQUARE_ROOT_IMPLICIT
from .sri2 import SRI2
from .taylor import TAYLOR

SCHEMES = {
    scheme.name: scheme
    for scheme in (
        EULER,
        MILSTEIN,
        SRI2,
        TAYLOR,
        LOG_ODE,
        SQUARE_ROOT,
        IMPLICIT,
        SQUARE_ROOT_IMPLICIT,
        ANTITHETIC,
    )
}
# A twin path has a meaning only in an average.
PATH_SCHEMES = [name for name, scheme in SCHEMES.items() if scheme.reads != Reads.HALVES]
