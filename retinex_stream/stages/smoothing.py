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
        flat, self.size = first.reshape(1, -1), first.size
        self._history = np.tile(flat, (slots, 2, 1))
        self._values, self._bounds = flat.copy(), flat.repeat(2, 0)

    def follow(self, target: Array, max_lag: float, scene: Scene) -> Array:
        # Queued behind other kernels, a few values would keep the caller waiting for all of them.
        workers = scene.workers if scene.workers.is_idle else ONE_THREAD
        span, age = _HOLD * min(scene.seconds, 1) / _HOLD_SLOTS, scene.shot.age
        step = (int((age - scene.interval) / span), int(age / span), scene.share, max_lag)
        state = (self._history, self._values, self._bounds)
        workers.rows(_follow, self.size, target.reshape(1, -1), *step, *state)
        return workers.finished(self._values).reshape(target.shape).copy()


@kernel
def _follow(
    target: Array,
    last_slot: int,
    slot: int,
    share: float,
    max_lag: float,
    history: Array,
    values: Array,
    bounds: Array,
    start: int,
    stop: int,
) -> None:
    """Move each value `share` of the way to the range of its recent targets, and further if it
    would be more than `max_lag` from the present one.

    `history` is a ring with a slot for each span of time: its least and its greatest target.
    With no slots, the range is the present target alone. `bounds` is room for that range.
    """
    slots, count = history.shape[0], stop - start
    new, moved = advance(row(target, 0), start), advance(row(values, 0), start)
    low, high = advance(row(bounds, 0), start), advance(row(bounds, 1), start)
    for i in range(count):
        low[i] = high[i] = new[i]
    for index in range(slot - slots + 1, slot + 1):
        least = advance(row(history, index % slots, 0), start)
        most = advance(row(history, index % slots, 1), start)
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
