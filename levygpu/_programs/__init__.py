"""Straight-line programs: made from SymPy or by tracing, differentiated, and run.

Only known operations and numbers get into a program. Symbols become positions, so no text of the
user's is ever compiled or evaluated.
"""
