"""Reading an equation, and whatever is written in its terms."""
