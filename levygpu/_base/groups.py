"""The connected components of a graph."""

from collections.abc import Iterable


def groups_of(count: int, ties: Iterable[tuple[int, int]]) -> tuple[int, ...]:
    """Return, for each of ``count`` things, the lowest one that ties connect it to."""
    leaders = list(range(count))

    def leader(k: int) -> int:
        while leaders[k] != k:
            leaders[k] = leaders[leaders[k]]
            k = leaders[k]
        return int(k)

    for pair in ties:
        low, high = sorted(map(leader, pair))
        leaders[high] = low
    return tuple(map(leader, range(count)))
