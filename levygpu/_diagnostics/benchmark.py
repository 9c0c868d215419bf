"""The cases of ``levygpu bench``: every method beside a normal draw and a copy."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._backends import Backend
from .._methods import METHODS
from .._sampling.plan import plan
from .._sampling.samplers import increments, levy_area, levy_area_matrix
from . import peers as _peers
from .timing import Case, compare

NORMAL, COPY = "normal draw", "copy"
_KPW_TOL = 1e-3  # it cannot come near the default
_MOST_BYTES = {False: 96_000_000, True: 400_000_000}  # in and out for one run, by `on_device`


@dataclass(frozen=True)
class Entry:
    name: str
    prepare: Callable[[int], Callable[[], object]]  # given a count, the call to time
    bytes_each: int
    dim: int | None = None
    distance: float | None = None
    distance_is: str = "computed"


def _normals(xp: Any, *shape: int) -> Any:
    return xp.asarray(np.random.default_rng(0).standard_normal(shape))


def _baselines(xp: Any) -> Iterator[Entry]:
    def normal(count: int) -> Callable[[], object]:
        return partial(xp.random.default_rng(0).standard_normal, count, out=xp.empty(count))

    def copy(count: int) -> Callable[[], object]:
        return partial(xp.copyto, xp.empty(3 * count, np.float32), xp.ones(3 * count, np.float32))

    yield Entry(NORMAL, normal, 8)
    yield Entry(COPY, copy, 24)


def _ours(backend: Backend, threads: int) -> Iterator[Entry]:
    xp = backend.xp
    where: dict[str, Any] = {"rng": 0, "backend": backend.name, "threads": threads}

    def given(method: str, dim: int, dtype: str = "float64") -> Entry:
        law: dict[str, Any] = {"method": method, "tol": _KPW_TOL if method == "kpw" else None}
        function, row = (levy_area, ()) if dim == 2 else (levy_area_matrix, (dim, dim))

        def prepare(count: int) -> Callable[[], object]:
            dW = _normals(xp, count, dim).astype(dtype)
            out = xp.empty((count, *row), dtype)
            return partial(function, dW, 1.0, out=out, **law | where)

        size = np.dtype(dtype).itemsize * (dim + int(np.prod(row)))
        name = method if dtype == "float64" else f"{method}, {dtype}"
        return Entry(name, prepare, size, dim, plan(dim=dim, dtype=dtype, **law).distance)

    def drawn(dim: int) -> Entry:
        options: dict[str, Any] = {"dim": dim, **where}
        return Entry(
            "increments",
            lambda count: partial(increments, count, 1.0, **options),
            4 * dim * (dim + 1),
            dim,
            plan(dim=dim).distance,
        )

    yield given("quantile", 2, "float32")
    yield given("quantile", 3, "float32")
    yield given("quantile", 3)
    for name, method in METHODS.items():
        yield given(name, 2 if method.planar else 3)
    yield from (drawn(dim) for dim in (2, 3, 10))


def _others() -> Iterator[Entry]:
    if sdeint := _peers.installed("sdeint"):
        for name, method in (("Ikpw", "kpw"), ("Iwik", "wiktorsson")):

            def prepare(count: int, name: str = name) -> Callable[[], object]:
                return partial(getattr(sdeint, name), _normals(np, count, 3), 1.0)

            yield Entry(
                f"sdeint.{name}",
                prepare,
                96,
                3,
                plan(method=method, terms=5).distance,
                "its method's",
            )
    if _peers.installed("torchsde"):
        distance = _peers.foster_distance()
        for dim in (2, 3, 10):
            yield Entry(
                "torchsde foster",
                partial(partial, _peers.foster, dim=dim),
                8 * dim * (dim + 1),
                dim,
                distance,
                "at least",
            )


def _sized_case(entry: Entry, backend: Backend, seconds: float) -> Case:
    """Return a case that takes at least about this long, so that it hides the cost of a call."""
    count = 64
    most = _MOST_BYTES[backend.on_device] // entry.bytes_each
    Case(entry.prepare(1), 1, backend.wait).seconds()  # compiles, and loads tables
    overhead = Case(entry.prepare(1), 1, backend.wait).seconds()
    # The baselines run at full size, so that the copy is from memory and not from a cache.
    wanted = (
        np.inf if entry.name in (NORMAL, COPY) else min(max(seconds, 20 * overhead), 10 * seconds)
    )
    while True:
        case = Case(entry.prepare(count), count, backend.wait)
        taken = case.seconds() * count
        if count == most or taken > wanted / 2:
            return case
        count = min(int(count * np.clip(wanted / taken, 2, 16)), most)


def measure(
    backend: Backend, *, threads: int, seconds: float, rounds: int, peers: bool
) -> list[dict[str, Any]]:
    entries = [*_baselines(backend.xp), *_ours(backend, threads), *(_others() if peers else ())]
    cases = {
        str(index): _sized_case(entry, backend, seconds) for index, entry in enumerate(entries)
    }
    timings = list(compare(cases, rounds).values())
    normal, copy = timings[:2]
    return [
        {
            "backend": backend.name,
            "case": entry.name,
            "dim": entry.dim,
            "samples": case.items,
            "ns_per_sample": timing.median * 1e9,
            "spread": timing.spread,
            "times_normal": timing.over(normal),
            "times_copy": timing.over(copy) * entries[1].bytes_each / entry.bytes_each,
            "distance": entry.distance,
            "distance_is": entry.distance and entry.distance_is,
        }
        for entry, case, timing in zip(entries, cases.values(), timings, strict=True)
    ]
