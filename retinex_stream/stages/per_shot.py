"""State that lasts from one cut to the next."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, TypeVar
from weakref import WeakKeyDictionary

from retinex_stream.stages.cuts import Shot
from retinex_stream.stages.scene import Scene

T = TypeVar("T")


class PerShot(Generic[T]):
    """One object for each shot. A method or a stage makes this in `__init__`, as an attribute.

    A shot that comes back after a flash finds its object again. The object goes when the scene
    lets go of the shot, so it must not refer to the scene.
    """

    def __init__(self) -> None:
        self._states: WeakKeyDictionary[Shot, T] = WeakKeyDictionary()

    def of(self, scene: Scene, create: Callable[[], T]) -> T:
        """The present shot's object, from `create` if it has none yet."""
        try:
            return self._states[scene.shot]
        except KeyError:
            state = self._states[scene.shot] = create()
            return state

    def __getstate__(self) -> tuple[dict[Shot, T]]:
        return (dict(self._states),)  # in a tuple, or an empty one would not be restored

    def __setstate__(self, state: tuple[dict[Shot, T]]) -> None:
        self._states = WeakKeyDictionary(state[0])
