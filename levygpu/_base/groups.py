"""Which of some numbered things are tied together."""

from collections.abc import Iterable


def groups_of(count: int, ties: Iterable[tuple[int, int]]) -> tuple[int, ...]:
    """For each, the lowest that it is tied to, directly or not."""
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
