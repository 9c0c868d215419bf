"""What release 0.1.0 (commit 196caf7) gave, and every later one must still give.

`program.py` uses public names alone. ``python -m tests.release``, run on that release, wrote
`stored/`. Neither is ever changed to make a test pass.
"""

from pathlib import Path

STORED = Path(__file__).parent / "stored"
