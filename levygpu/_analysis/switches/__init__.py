"""The places where a program switches formula, and whether its value jumps there.

`listing.py` reads the switches off a program. `dates.py` solves those in time alone. `trials.py`
finds points on any other, at which `jumps.py` compares the two sides, and `sides.py` gives those
to the check of a trace.
"""
