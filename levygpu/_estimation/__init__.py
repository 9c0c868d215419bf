"""Expectations over a model's paths: functionals, levels, and the multilevel method."""
