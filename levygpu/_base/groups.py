"""The connected components of a graph, and the nodes that its edges lead to."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

Node = TypeVar("Node")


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


def reached_from(sources: Iterable[Node], edges: Mapping[Node, Iterable[Node]]) -> set[Node]:
    """Return the nodes at the end of a path of one edge or more from the sources."""
    found = set[Node]()
    waiting = list(sources)
    while waiting:
        new = set(edges.get(waiting.pop(), ())) - found
        found |= new
        waiting += new
    return found
