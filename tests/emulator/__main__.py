import sys

from . import start

if isinstance(machine := start(), str):
    sys.exit(f"needs {machine}")
machine.reset(architectures=[80, 80])

from levygpu._cli import main  # noqa: E402

sys.exit(main())
