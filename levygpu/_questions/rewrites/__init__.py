"""Changes to a question that keep its answer, and make that quicker to find."""
