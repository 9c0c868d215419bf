"""The entry points of `solve` and `estimate`, which check arguments and return results."""
