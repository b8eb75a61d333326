"""Makes the judgements of light some times a second, and holds them steady in between."""

from __future__ import annotations

from math import floor

import numpy as np

from retinex_stream.core.frame import Array
from retinex_stream.methods.night.decide import sensor_tint
from retinex_stream.methods.night.measure.cast import cast
from retinex_stream.methods.night.measure.darkness import Seat, darkness
from retinex_stream.methods.night.measure.light import Light
from retinex_stream.methods.night.measure.samples import samples_of, thinned
from retinex_stream.methods.night.measure.veil import veil
from retinex_stream.stages.scene import Scene

# By the video's own clock, so that the parts of a split file pick the frames that a whole run does.
# It is often enough to see both states of a blinking lamp within the time that `Steady` holds.
_EACH_SECOND = 7.5
_FIRST_FRAMES = 3


class LightMeter:
    """For the frames of one shot. `to_rgb` is the matrix from their Y, Cb and Cr."""

    def __init__(self, to_rgb: Array) -> None:
        self._to_rgb = to_rgb
        self._seat = Seat()
        self._turn, self._age = 0, 0.0
        self._light: Light | None = None
        self.numbers = np.zeros(0, np.float32)  # of the latest `Light`

    def is_due(self, scene: Scene) -> bool:
        return (
            self._light is None or scene.shot.frames <= _FIRST_FRAMES or _turn(scene) != self._turn
        )

    def read(self, small: Array, scene: Scene, has_subject: bool) -> None:
        """Levels are taken without this frame's flicker of exposure."""
        elapsed, self._age, self._turn = scene.shot.age - self._age, scene.shot.age, _turn(scene)
        samples = samples_of(scene.hide_text(thinned(small)) * np.float32(scene.gain), self._to_rgb)
        seat = self._seat.weights(samples.luma, elapsed) if has_subject else None
        dark = darkness(samples, seat)
        if self._light is None or scene.shot.frames <= _FIRST_FRAMES or not self._turn % 3:
            veiled = veil(samples)
            offsets = (self._to_rgb[:, 1:] @ sensor_tint(veiled, dark)).astype(np.float32)
            slow = veiled, cast(samples, offsets)
        else:  # these change slowly, and cost more
            slow = self._light.veil, self._light.cast
        self._light = Light(dark, *slow)
        self.numbers = np.array([number for record in self._light for number in record], np.float32)


def _turn(scene: Scene) -> int:
    return floor(scene.time * _EACH_SECOND + 0.1)
