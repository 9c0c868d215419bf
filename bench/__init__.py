"""Benchmarks and figures. Run each from the top of the checkout: ``python -m bench.NAME``."""

import os

# One thread means one thread, for the peers' libraries too.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[_name] = "1"
