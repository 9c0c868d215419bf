"""The planar area's exact law: its inversion, and distances from it."""
