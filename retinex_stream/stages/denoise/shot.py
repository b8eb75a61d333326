"""The denoiser from one cut to the next: what it does for each frame, and how often it measures."""

from __future__ import annotations

from math import floor

from retinex_stream.core.frame import Array, Frame
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.denoise import plan
from retinex_stream.stages.denoise.averaging import Estimate
from retinex_stream.stages.denoise.intake import Intake
from retinex_stream.stages.denoise.keyframes import Keyframes
from retinex_stream.stages.denoise.noise import Noise, NoiseMeter
from retinex_stream.stages.denoise.pattern import Pattern
from retinex_stream.stages.denoise.plan import Course
from retinex_stream.stages.denoise.steps import Steps
from retinex_stream.stages.denoise.tuning import TUNING
from retinex_stream.stages.scene import Scene
from retinex_stream.stages.survey import Survey

# These frames are measured, and then so many pairs a second by the video's own clock, so that the
# parts of a split file pick the ones that a whole run does. Whole seconds are left to keyframes.
_FIRST_FRAMES, _THEN_EACH_SECOND = 9, 3
_FIRST_CHOICES, _THEN_EVERY = (1, 4), 256  # frames at which halving is chosen
_PATTERN_EVERY = 3  # measurements
_LONGEST_STRIDE = 1.5  # pixels of the camera's travel that one look at hot pixels counts for
_ALIKE = 0.05  # a change of the amount or of the pulse that is not worth a new plan


def takes_no_short_cuts(scene: Scene, later: list[Estimate] | None) -> bool:
    """True for a photograph, and with a look at later frames."""
    return later is not None or not scene.seconds


class ShotDenoiser:
    """Each frame is first looked at, and then cleaned, or only averaged, or left."""

    def __init__(
        self, like: Frame, size: tuple[int, int], is_thorough: bool, workers: Workers
    ) -> None:
        self._intake, self._size, self._workers = Intake(like), size, workers
        self.frame = self._intake.frame  # in 15 bits: what was looked at, and then its result
        self._pixels = 0 if is_thorough else size[0] * size[1]  # that halving would save on
        self._keyframes = Keyframes()
        self._rows, self._columns = Pattern(size[0]), Pattern(size[1])
        self._frames, self._interval = 0, 0.0  # seconds since the frame before
        self._ageing = 0.0  # seconds
        self._start(plan.is_worth_halving(Noise(), self._pixels, is_halved=True))

    def _start(self, is_halved: bool) -> None:
        self._steps = Steps(self._intake, self._size, is_halved, self._workers)
        self._meter = NoiseMeter(self.frame, self._steps.grid, is_halved)
        self._averaged = 0  # frames in the mean
        self._looks = self._readings = self._turn = 0
        self._in_a_row = 0  # frames that the tiles have seen
        self._unread = 0.0  # seconds since the last reading
        self._planned: tuple[Noise, Course] | None = None

    @property
    def noise(self) -> Noise:
        return self._meter.noise

    def forget(self) -> None:
        """Drop the mean, but not what is known of the camera."""
        self._averaged = 0

    def take(self, whole: Frame, gains: Array | None) -> None:
        """Only bring the frame into `frame`. `gains`, if any, are for its rows."""
        self._intake.set_gains(gains)
        self._steps.take(whole)
        self._steps.tracking.travel = 0

    def look(
        self, whole: Frame, survey: Survey, scene: Scene, gains: Array | None, moves_all: bool
    ) -> None:
        """Take the frame, move the mean to it, and measure the noise if that is due."""
        steps, self._interval = self._steps, survey.interval
        # Repeats before a new frame were no evidence, and so have not aged the mean.
        self._ageing = survey.interval if survey.is_same else scene.interval
        self._keyframes.watch(survey.small[0], scene.exposure_step, survey.interval)
        self.take(whole, gains)
        if not self._averaged:
            steps.forget()
        else:
            if self._keyframes.is_now and self._planned:
                self._follow(self._planned[1].amount, self._planned[1].is_thorough)
            steps.expect(scene.exposure_step, moves_all)
        self._measure(whole, scene.time)
        self._frames += 1
        if self._frames in _FIRST_CHOICES or self._frames % _THEN_EVERY == 0:
            is_halved = plan.is_worth_halving(self.noise, self._pixels, steps.is_halved)
            if is_halved != steps.is_halved:
                self._start(is_halved)
                self.take(whole, gains)
                self._measure(whole, scene.time)

    def average(self, amount: float, is_thorough: bool) -> None:
        self._prepare(amount, is_thorough)
        self._steps.average()

    def clean(self, amount: float, later: list[Estimate] | None) -> None:
        self._prepare(amount, later is not None)
        self._steps.clean(later)

    def expected(self) -> list[Estimate]:
        """What the frames before it said of the last one, which was looked at with `moves_all`."""
        return [mean.estimate() for mean in self._steps.means] if self._averaged > 1 else []

    def _measure(self, whole: Frame, time: float) -> None:
        turn, is_early = floor(time * _THEN_EACH_SECOND + 0.49), self._looks < _FIRST_FRAMES
        self._looks, self._unread = self._looks + 1, self._unread + self._interval
        if not self._averaged and self._readings:
            self._in_a_row, self._turn = 1, turn - 1  # the next frames have a mean, and are read
            return
        if not (is_early or turn != self._turn or self._in_a_row == 2):
            self._in_a_row = 1
            return
        findings, codes = self._steps.measure()
        self._in_a_row, self._turn = self._in_a_row + 1, turn
        if is_early or self._in_a_row > 2:
            self._meter.read(findings, codes, self._in_a_row, self._unread)
            self._learn_sensor(whole)
            self._readings, self._unread = self._readings + 1, 0.0

    def _learn_sensor(self, whole: Frame) -> None:
        if self._averaged:
            frames = self._unread / self._interval
            speed = self._steps.motion.camera_speed
            self._steps.tracking.travel = min(frames * speed, _LONGEST_STRIDE)
            self._keyframes.pulse *= not speed
        if self._readings % _PATTERN_EVERY == 1:
            luma, unit = whole.planes[0][: self._size[0], : self._size[1]], whole.codes_per_level
            self._columns.learn(luma, unit, self.noise.sigmas[0])
            self._rows.learn(luma.T, unit, self.noise.sigmas[0])
            self._intake.set_pattern(self._rows.offsets, self._columns.offsets)

    def _follow(self, amount: float, is_thorough: bool) -> None:
        """Decide again, if anything has changed."""
        course = Course(amount, self._keyframes.pulse, is_thorough, self._steps.is_halved)
        if self._planned and self._planned[0] is self.noise:
            old = self._planned[1]
            is_alike = (
                abs(amount - old.amount) <= _ALIKE * amount and course.pulse <= old.pulse + _ALIKE
            )
            if is_alike and is_thorough == old.is_thorough:
                return
        self._planned = self.noise, course
        self._steps.follow(plan.decide(self.noise, course, self._steps.frame))

    def _prepare(self, amount: float, is_thorough: bool) -> None:
        self._follow(amount, is_thorough)
        pace = plan.pace(amount, self._ageing, self._averaged)
        unit = self.frame.codes_per_level
        refreshed = bool(self._averaged) * self._keyframes.is_now * (TUNING.refresh * unit) ** 2
        for mean in self._steps.means:
            how = mean.weighing
            how.most_kept, how.learning, how.refreshed = *pace, refreshed
        self._averaged += 1
