"""`solve` in PyTorch's own arithmetic, so that gradients pass through the paths."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from typing import Any

from .._base.arrays import as_real
from .._base.interchange import as_like, is_tensor, restorer
from .._base.types import Array
from .._equations.functions import Functions
from .._loops.noise import NoiseSource
from .._loops.run import Run
from .._loops.scheme_loop import ArrayNoise, SchemeWalker


def records_gradients(y0: object) -> bool:
    return is_tensor(y0) and sys.modules["torch"].is_grad_enabled()


def detached(value: Any) -> Any:
    return value.detach() if is_tensor(value) else value


class TensorFunctions(Functions):
    """The user's functions on tensors. Only the trials that read their shapes use arrays."""

    def __init__(self, given: Mapping[str, Any], restore: Callable[[Array], Array]) -> None:
        self._torch = sys.modules["torch"]
        constants = {
            name: lambda t, y, constant=value: constant
            for name, value in given.items()
            if is_tensor(value) and name != "jacobian"
        }
        super().__init__({**given, **constants}, restore)

    def _call(self, name: str, t: float, states: Array) -> Array:
        return detached(super()._call(name, t, states))

    def _evaluate(self, name: str, t: float, states: Array) -> Array:
        if not is_tensor(states):
            return super()._evaluate(name, t, states)
        value = self._functions[name](t, states.clone())
        checked = as_real(f"the result of {name}", detached(value))
        if not is_tensor(value):  # a copy, since PyTorch cannot view what is read-only
            value = self._restore(checked.astype(checked.dtype.newbyteorder("=")))
        return value.to(states.device)

    def _read(self, name: str, t: float, states: Array, value: Array) -> None:
        super()._read(name, t, as_real("y", detached(states)), as_real(name, detached(value)))

    def _library(self, array: Array) -> Any:
        return self._torch if is_tensor(array) else super()._library(array)

    def _paths_last(self, value: Array, like: Array) -> Array:
        in_order = self._torch.contiguous_format
        return value.movedim(0, -1).to(like.dtype, memory_format=in_order, copy=True)


class TensorWalker(SchemeWalker):
    """A walker that keeps the tensors of the saved times, and shows its states as arrays."""

    def __init__(
        self, y0: Array, run: Run, paths: slice, system: Functions, source: NoiseSource
    ) -> None:
        super().__init__(run, paths, system, source)
        self._torch = sys.modules["torch"]
        self._restore = restorer(y0)
        first = self._restore(self._states[0])
        first = as_like(self._torch, y0, first).broadcast_to(run.y0.shape).T.contiguous()
        self._states = [first] * len(self._states)
        self._saved: list[list[Array]] = []
        self._keep(0)

    def _keep(self, time: int) -> None:
        if self._run.slots(time, time)[0] >= 0:
            self._saved.append(self._states.copy())

    def states(self) -> list[Array]:
        return [as_real("y", y.detach()) for y in self._states]

    def _noise(self, step: int, dW: Array, area: Array) -> ArrayNoise:
        def tensor(value: Any) -> Any:
            plain = value is None or isinstance(value, float)
            return value if plain else self._restore(value.copy())

        noise = super()._noise(step, dW, area)
        return ArrayNoise(tensor(noise.dW), tensor(noise.matrix), [*map(tensor, noise.scales)])

    def advance(self, step: int) -> None:
        super().advance(step)
        self._keep(step + 1)

    def outputs(self) -> list[Array]:
        """Return ``(saved times, paths, n)`` for the fine run, and then for any coarse one."""
        stacks = (
            self._torch.stack([y.T for y in states]) for states in zip(*self._saved, strict=True)
        )
        return list(stacks)
