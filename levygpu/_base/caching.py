"""Keeping what has been worked out, and copying objects quickly.

The `cached_property` takes no lock. Python 3.11's holds one lock for all instances while it
computes. A process that is forked meanwhile inherits that lock shut, and hangs on it.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

__all__ = ["ByIdentity", "cached_property", "shallow_copy"]
_Object = TypeVar("_Object")

if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property:
        """A property that is worked out on its first use, and then kept on the instance."""

        def __init__(self, function: Callable[[Any], Any]) -> None:
            self._function = function
            self.__doc__ = function.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            value = self._function(instance)
            return vars(instance).setdefault(self._function.__name__, value)


def shallow_copy(original: _Object, **changes: Any) -> _Object:
    """Return a copy with some attributes changed. Unlike `dataclasses.replace`, it runs no code."""
    copy = object.__new__(type(original))
    vars(copy).update(vars(original), **changes)
    return copy


class ByIdentity(tuple[Any, ...]):
    """Objects as a cache's key, which match only themselves. Comparing them may be slow."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByIdentity) and [*map(id, self)] == [*map(id, other)]

    def __hash__(self) -> int:
        return hash(tuple(map(id, self)))
