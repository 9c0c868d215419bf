"""Checks each call on the stand-in against the CuPy that is installed."""

import importlib
import inspect
import re
from functools import cache, reduce

try:
    real = importlib.import_module("cupy")
    importlib.import_module("cupyx.scipy.special")
    real.random.Generator  # noqa: B018 (loaded lazily, which fails once the stand-in is in place)
    real_x = importlib.import_module("cupyx")
except Exception:
    real = real_x = None


def resolve(path):
    """The real object at ``cupy.path``. It raises AttributeError if CuPy has none."""
    names = path.split(".")
    return (
        reduce(getattr, names[1:], real_x) if names[0] == "cupyx" else reduce(getattr, names, real)
    )


@cache
def signature(path):
    target = resolve(path)
    if isinstance(target, real.ufunc):
        return inspect.signature(lambda *arrays, out=None, dtype=None, casting=None: None)
    # Cython records a signature on the first line of the docstring, with C types before names.
    found = re.match(r"[\w.]+\((.*?)\)( ->.*)?$", (target.__doc__ or "").split("\n")[0])
    if not found or inspect.isfunction(target):
        return inspect.signature(target)
    parameters = []
    for part in filter(None, re.sub(r"\([^()]*\)", "0", found[1]).split(", ")):
        name, _, default = part.partition("=")
        parameters.append(name.split(":")[0].split()[-1] + ("=0" if default else ""))
    return inspect.signature(eval(f"lambda {', '.join(parameters)}: None"))


def check_name(path):
    if real is not None:
        resolve(path)


def check_call(path, arguments, keywords):
    if real is not None:
        signature(path).bind(*arguments, **keywords)
