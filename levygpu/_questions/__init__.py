"""Checking an estimate's request, rewriting it, and answering it."""
