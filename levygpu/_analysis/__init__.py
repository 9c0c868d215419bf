"""What can be proved of an equation: its structure, switches, ranges and smoothness."""
