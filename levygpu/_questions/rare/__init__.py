"""Rare events: paths drawn given one, and the tilt that those teach and test."""
