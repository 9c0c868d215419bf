"""A `cached_property` that takes no lock.

Python 3.11's holds one lock for all instances while it computes. A process that is forked meanwhile
inherits that lock shut, and hangs on it.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

__all__ = ["cached_property"]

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
