"""The front doors: they check arguments, and return results."""
