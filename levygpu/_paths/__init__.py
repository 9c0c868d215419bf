"""Simulating paths."""
