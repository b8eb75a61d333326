"""What a method may know of the video around a frame."""

from __future__ import annotations

from math import expm1
from typing import Any

import numpy as np

from retinex_stream.core.frame import Array, Frame
from retinex_stream.runtime.workers import ONE_THREAD, Workers
from retinex_stream.stages import burnt_in_text
from retinex_stream.stages.cuts import CutFinder, Shot
from retinex_stream.stages.thumbnails import thumbnail

_NOMINAL_INTERVAL = 1 / 30  # seconds, for frames without a usable time


class Scene:
    """Watches the input, frame by frame. `seconds` is the adaptation time; 0 remembers nothing.

    Output frames are never blended. A method multiplies its input by `gain`, hands its small
    estimates to a `Steady`, and keeps whatever else it remembers in a `PerShot`.
    """

    def __init__(self, seconds: float, workers: Workers = ONE_THREAD) -> None:
        self.seconds = seconds and max(seconds, 1e-3)
        self.cut = True  # this frame starts a shot
        self.fresh = True  # nothing is remembered: after a cut, and always when `seconds` is 0
        self.interval = _NOMINAL_INTERVAL  # seconds since the frame before
        self.exposure_step = 1.0  # this frame's exposure over that of the frame before
        self.gain = 1.0  # on input levels, to take this frame's exposure flicker out
        self.share = 1.0  # the weight of this frame in an average over the recent past
        self.workers = workers
        self.shot = Shot(np.zeros((2, 0, 0), np.float32), 0.0)
        self._cuts = CutFinder()
        self._format: tuple[Any, ...] | None = None
        self._given_time: float | None = None
        self._text: Array | None = None

    @property
    def levels(self) -> Array:
        """The frame's mean levels on a coarse grid."""
        return self.shot.cells[0]

    @property
    def time(self) -> float:
        """The frame's own seconds, or without them those that have been counted."""
        return self.shot.time if self._given_time is None else self._given_time

    @property
    def is_text_new(self) -> bool:
        """Text takes two frames to recognise, so a shot's first estimates included it."""
        return self.shot.frames == 2 and self._text is not None

    def observe(self, frame: Frame, time: float | None) -> None:
        """Take the next input frame, before a method sees it."""
        if time is not None and self._given_time is not None and time > self._given_time:
            self.interval = time - self._given_time
        self._given_time = time
        now, cells = self.shot.time + self.interval, thumbnail(frame, self.workers)
        if frame.pixel_format == self._format:
            shot, step = self._cuts.continued(self.shot, cells, self.interval)
        else:
            self._format, self._cuts, shot, step = frame.pixel_format, CutFinder(), None, 1.0
        self.cut, self.fresh = shot is not self.shot, shot is None or not self.seconds
        if shot is None or self.fresh:
            shot = self.shot = Shot(cells, now, age=min(self.interval, _NOMINAL_INTERVAL))
            self.exposure_step, self.gain, self.share, self._text = 1.0, 1.0, 1.0, None
        else:
            self.shot, self.exposure_step = shot, step
            shot.age += self.interval
            # Dividing by the weight of the time seen so far makes a young shot's average its plain
            # mean, so that the first frame does not linger.
            self.share = expm1(-self.interval / self.seconds) / expm1(-shot.age / self.seconds)
            self.gain = shot.flicker.follow(step, self.share)
            self._text = burnt_in_text.find(shot.cells[1], cells[1])
        shot.cells, shot.time, shot.frames = cells, now, shot.frames + 1

    def hide_text(self, samples: Array) -> Array:
        """Cover a burnt-in clock in a map of the picture, in place, with what lies beside it."""
        if self._text is not None:
            burnt_in_text.hide(self._text, self.workers.finished(samples))
        return samples
