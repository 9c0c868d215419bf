"""A pytest plugin that says which cases each kind of run takes, and which use a GPU.

``@pytest.mark.release`` leaves a test out of CI, for `scripts/test-release`. Given patterns, it
leaves out only the cases whose ids match one. Those that match a pattern in ``but`` stay.
"""

import zlib
from collections import defaultdict
from fnmatch import fnmatchcase

import pytest

from levygpu import _backends

SCOPES = {
    "brief": "one of CI's cases of each test that is not marked slow",
    "ci": "all cases but those marked release",
    "release": "the cases that --ci leaves out",
    "all": "every case, which is the default",
}
_BACKEND_FIXTURES = ("backend", "compiled", "place")
# These folders write programs, and the tests of others run such programs on each instruction set.
_ABOVE_THE_KERNELS = ("equations", "estimation", "paths", "questions", "steps")


def pytest_addoption(parser):
    for scope, text in SCOPES.items():
        parser.addoption(f"--{scope}", action="store_const", const=scope, dest="scope", help=text)


def _variants(item):
    """The backends and instruction sets that a case is for."""
    given = item.callspec.params if hasattr(item, "callspec") else {}
    return {given[name] for name in _BACKEND_FIXTURES if isinstance(given.get(name), str)}


def _uses_a_gpu(item):
    named = "cuda" in _variants(item) or {"cuda", "jax"} & {*item.fixturenames}
    return named and not item.get_closest_marker("no_card")


def _matches(item, patterns):
    name = item.callspec.id if hasattr(item, "callspec") else ""
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def _is_for_a_release(item, slower_instruction_sets):
    if item.path.parent.name in _ABOVE_THE_KERNELS and _variants(item) & slower_instruction_sets:
        return True
    return any(
        _matches(item, mark.args or "*") and not _matches(item, mark.kwargs.get("but", ()))
        for mark in item.iter_markers("release")
    )


def _check_patterns(cases):
    """Else a case that was renamed would leave CI in silence."""
    for mark in cases[0].iter_markers("release"):
        for pattern in (*mark.args, *mark.kwargs.get("but", ())):
            if not any(_matches(item, [pattern]) for item in cases):
                raise pytest.UsageError(f"{cases[0].originalname} has no case {pattern!r}")


def _by_test(items):
    cases = defaultdict(list)
    for item in items:
        cases[item.path, item.originalname].append(item)
    return cases.values()


def _one_case_each(items):
    """Cases are picked by the test's name, so that every backend and method gets its share."""
    quick = _by_test(item for item in items if not item.get_closest_marker("slow"))
    return {cases[zlib.crc32(cases[0].originalname.encode()) % len(cases)] for cases in quick}


@pytest.hookimpl(tryfirst=True)  # before -k and -m choose
def pytest_collection_modifyitems(config, items):
    for item in filter(_uses_a_gpu, items):
        item.add_marker("gpu")
    if config.args_source == pytest.Config.ArgsSource.TESTPATHS:  # and so every case is here
        for cases in _by_test(items):
            _check_patterns(cases)
    has_native = "native" in _backends.available_backends()
    slower = {*_backends.get("native").instruction_sets[1:]} if has_native else set()
    in_ci = [item for item in items if not _is_for_a_release(item, slower)]
    scopes = {"brief": _one_case_each(in_ci), "ci": {*in_ci}, "release": {*items} - {*in_ci}}
    kept = scopes.get(config.getoption("scope"), {*items})
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]
