"""Writing one step of a run as programs."""
