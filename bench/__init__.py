"""Benchmarks and figures. Run each from the top of the checkout: ``python -m bench.NAME``."""
