"""Deciding which levels and paths to run, from their moments alone."""
