"""The coefficient tables, and the programs that make them: ``python -m tables``."""
