"""A gamma variate of shape ``a >= 1/2`` from a normal ``z``, for levygpu/_steps/schemes/gamma.py.

It is ``a (1 + e P)**3`` with ``e = 1 / sqrt(a)``, as in Wilson and Hilferty's approximation, where
``P`` is ``z / 3 - e / 9``. Here ``P`` is a polynomial in both, nearest in the mean square.
"""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
from numpy.polynomial import chebyshev, hermite_e
from scipy.special import gammainccinv, gammaincinv, ndtr

DEGREE_IN_Z, DEGREE_IN_E, REACH = 10, 12, 6.0


def write(folder: Path) -> None:
    z = np.linspace(-REACH, REACH, 241)
    weights = np.exp(-(z**2) / 2) + 1e-6  # the floor keeps the far tails in order
    x = chebyshev.chebpts1(2 * DEGREE_IN_E)[:, None]  # e sqrt(2) - 1
    e, tail = (x + 1) / np.sqrt(2), ndtr(-abs(z))
    exact = np.where(z < 0, gammaincinv(e**-2, tail), gammainccinv(e**-2, tail))
    wanted = (np.cbrt(exact * e**2) - 1) / e
    in_z = hermite_e.hermefit(z, wanted.T, DEGREE_IN_Z, w=np.sqrt(weights))
    powers = np.array([hermite_e.herme2poly(column) for column in in_z.T])
    table = [
        chebyshev.cheb2poly(c).tolist() for c in chebyshev.chebfit(x[:, 0], powers, DEGREE_IN_E).T
    ]
    (folder / "gamma.json").write_text(
        json.dumps({"reach": REACH, "by_powers_of_z": table}, indent=1) + "\n", "utf-8"
    )
