"""Derivatives that need a run of their own, and the smoothing of jumps."""
