"""The parts that `levygpu.jax` and `levygpu.diffrax` share. Importing them needs JAX."""

from .._base.extras import import_extra

import_extra("jax", "jax", "levygpu.jax")
