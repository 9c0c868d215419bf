"""The function `solve` and its relatives, which check arguments and return paths."""
