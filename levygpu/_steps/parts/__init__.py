"""The parts of a path, a file for each. docs/architecture.md says how to add one."""

from ..._equations.quantity import Quantity
from ..path import Functional
from .dates import AtDates, AtStart
from .extremes import Maximum, Minimum
from .integral import Integral

__all__ = ["FUNCTIONALS", "AtStart", "Integral", "functionals_of"]

# By the names that their SymPy symbols have.
FUNCTIONALS: dict[str, type[Functional]] = {
    "at": AtDates,
    "integral": Integral,
    "maximum": Maximum,
    "minimum": Minimum,
}


def functionals_of(quantity: Quantity) -> list[Functional]:
    """Return a part for each functional that a quantity tracks."""
    return [kind(k, program, dates) for k, (kind, program, dates) in enumerate(quantity.tracked)]
