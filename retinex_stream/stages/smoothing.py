"""Averages a method's estimates over time: causally, and in seconds whatever the frame rate."""

from __future__ import annotations

from typing import Any

import numpy as np

from retinex_stream.core.frame import Array
from retinex_stream.runtime.jit import kernel
from retinex_stream.runtime.simd import advance, clamp, fmax, fmin, row
from retinex_stream.runtime.workers import ONE_THREAD
from retinex_stream.stages.per_shot import PerShot
from retinex_stream.stages.scene import Scene

_HOLD = 0.4  # seconds that a change must last: longer than one flash of an indicator or a beacon
_HOLD_SLOTS = 6
_VALUES, _LOW, _HIGH, _HISTORY = range(4)  # rows of an average's state


class Steady:
    """One estimate of a method or a stage, which makes this in `__init__`, as an attribute.

    A map of the picture needs `max_lag`, the most by which it may differ from the present
    estimate, or it would trail behind a moving light. With `hold`, a value waits until a change
    has lasted; values that only make sense together go without.
    """

    def __init__(self, *, max_lag: float = 1e30, hold: bool = True) -> None:
        self._max_lag, self._hold = max_lag, hold
        self._averages: PerShot[_Average] = PerShot()

    def follow(self, estimate: Any, scene: Scene) -> Array:
        """The estimate averaged over the shot's recent past, as float32. Call it once a frame."""
        target = np.ascontiguousarray(scene.workers.finished(estimate), np.float32)
        if not scene.seconds:
            return target
        average = self._averages.of(scene, _Average)
        if average.size != target.size or scene.is_text_new:
            average.start(target, _HOLD_SLOTS * self._hold)
            return target
        return average.follow(target, self._max_lag, scene)


class _Average:
    size = -1  # until it is started

    def start(self, first: Array, slots: int) -> None:
        self.size = first.size
        self._state = np.tile(first.reshape(-1), (_HISTORY + 2 * slots, 1))

    def follow(self, target: Array, max_lag: float, scene: Scene) -> Array:
        # Queued behind other kernels, a few values would keep the caller waiting for all of them.
        workers = scene.workers if scene.workers.is_idle else ONE_THREAD
        span, age = _HOLD * min(scene.seconds, 1) / _HOLD_SLOTS, scene.shot.age
        spans = int((age - scene.interval) / span), int(age / span)
        workers.rows(_follow, self.size, target.ravel(), spans, scene.share, max_lag, self._state)
        return workers.finished(self._state)[_VALUES].reshape(target.shape).copy()


@kernel
def _follow(
    target: Array,
    spans: tuple[int, int],
    share: float,
    max_lag: float,
    state: Array,
    start: int,
    stop: int,
) -> None:
    """Move each value `share` of the way to the range of its recent targets, and further if it
    would be more than `max_lag` from the present one.

    The history is a ring with two rows for each span of time: its least and its greatest target.
    With none, the range is the present target alone. `spans` are the last frame's and this one's.
    """
    (last_slot, slot), slots, count = spans, (len(state) - _HISTORY) >> 1, stop - start
    new, moved = advance(row(target), start), advance(row(state, _VALUES), start)
    low, high = advance(row(state, _LOW), start), advance(row(state, _HIGH), start)
    for i in range(count):
        low[i] = high[i] = new[i]
    for index in range(slot - slots + 1, slot + 1):
        least = advance(row(state, _HISTORY + 2 * (index % slots)), start)
        most = advance(row(state, _HISTORY + 2 * (index % slots) + 1), start)
        if index > last_slot:
            for i in range(count):
                least[i] = most[i] = new[i]
        elif index == slot:
            for i in range(count):
                least[i], most[i] = fmin(least[i], new[i]), fmax(most[i], new[i])
        for i in range(count):
            low[i], high[i] = fmin(low[i], least[i]), fmax(high[i], most[i])
    for i in range(count):
        value = moved[i] + share * (clamp(moved[i], low[i], high[i]) - moved[i])
        moved[i] = clamp(value, new[i] - max_lag, new[i] + max_lag)
