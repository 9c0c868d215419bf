"""`levygpu.jax` and `levygpu.diffrax`, against what JAX and diffrax have of their own."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import levygpu
from levygpu._diagnostics.timing import Case, compare

from .models import check_same_system
from .rows import Row, slower


def samplers() -> Iterator[Row]:
    from . import rivals

    jax, count = rivals.one_core_jax(), 1_000_000
    ours = partial(levygpu.jax.increments, h=0.01, threads=1)
    key, keys = jax.random.key(0), jax.random.split(jax.random.key(0), count)

    def normal(key: object, shape: tuple[int, ...]) -> object:
        return 0.1 * jax.random.normal(key, (*shape, 2))

    for name, transform, given, shape in (
        ("one key", jax.jit, key, (count,)),
        ("a key each", lambda draw: jax.jit(jax.vmap(draw)), keys, ()),
    ):
        calls = [partial(transform(partial(draw, shape=shape)), given) for draw in (ours, normal)]
        cases = {
            str(n): Case(lambda call=call: jax.block_until_ready(call()), count)
            for n, call in enumerate(calls)
        }
        title = f"jitted planar increments with areas, {name}: time over jax.random.normal's dW"
        yield slower(title, *compare(cases, 21).values(), 1)


def solvers() -> Iterator[Row]:
    from . import rivals

    for paths, steps in ((32_768, 32), (4096, 256), (256, 256)):
        ours = {
            "with H": partial(rivals.diffrax_heston(True), paths, steps),
            "without H": partial(rivals.diffrax_heston(True, space_time=False), paths, steps),
        }
        calls = ours | {"theirs": partial(rivals.diffrax_heston(), paths, steps)}
        times = compare({name: Case(call, paths * steps) for name, call in calls.items()}, 11)
        for name, call in ours.items():
            check_same_system(call(), calls["theirs"]())
            title = f"Heston by SRI2 in diffrax, {name}, {paths} paths: time over diffrax's Euler"
            yield slower(title, times[name], times["theirs"], 2 if paths > 256 else float("inf"))


def rows() -> Iterator[Row]:
    yield from samplers()
    yield from solvers()
