"""What `levygpu.jax` and `levygpu.diffrax` share. Importing it needs JAX."""

from .._base.extras import import_extra

import_extra("jax", "jax", "levygpu.jax")
