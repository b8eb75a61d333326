"""`night`: Retinex for video that people want to watch. docs/night.md explains each step."""

from __future__ import annotations

from functools import partial

from retinex_stream.core.frame import Array, Frame
from retinex_stream.kernels.convert import rgb_from_yuv, to_yuv
from retinex_stream.kernels.padding import padded, unpadded
from retinex_stream.methods.base import DenoisingMethod
from retinex_stream.methods.night.decide import Plan, decide, row_gains
from retinex_stream.methods.night.measure.light import light_from
from retinex_stream.methods.night.measure.mains import Mains
from retinex_stream.methods.night.measure.meter import LightMeter
from retinex_stream.methods.night.options import NightOptions
from retinex_stream.methods.night.render import Renderer
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.denoise.denoiser import Later
from retinex_stream.stages.denoise.noise import Noise
from retinex_stream.stages.denoise.shot import ShotDenoiser
from retinex_stream.stages.per_shot import PerShot
from retinex_stream.stages.scene import Scene
from retinex_stream.stages.smoothing import Steady
from retinex_stream.stages.survey import Survey

# Noise and mains bands show only from frame to frame. Where neither has been found, they are looked
# for in a shot's first frames, and then in a few in a row every so many seconds.
_FIRST_FRAMES, _EVERY, _FOR_NOISE, _FOR_BANDS = 9, 2.0, 3, 7
_UNCHANGED = 0.002  # stops, or shares, or a fiftieth of so many levels or degrees


class Night(DenoisingMethod[NightOptions]):
    """Our own and the default: bright, clean and steady at night, and idle by day."""

    Options = NightOptions

    def __init__(self, options: NightOptions, workers: Workers) -> None:
        super().__init__(options, workers)
        self._shots: PerShot[_NightShot] = PerShot()
        self._steady = Steady()

    def apply(self, frame: Frame, scene: Scene, later: Later | None = None) -> Frame:
        shot = self._shots.of(scene, partial(_NightShot, self.workers))
        shot.measure(frame, scene, self.options)
        plan = shot.decide(self._steady.follow(shot.meter.numbers, scene), self.options)
        return shot.render(frame, plan, scene, later)


class _NightShot:
    """All that `night` keeps from one cut to the next."""

    meter: LightMeter
    _survey: Survey
    _denoiser: ShotDenoiser

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._mains = Mains()
        self._renderer: Renderer | None = None
        self._plan: Plan | None = None
        self._grounds: tuple[Array, Noise, NightOptions] | None = None  # of the plan
        self._turn = self._watched = 0  # of looking for noise and bands; frames since it began
        self._has_repeats = self._is_rendered = False
        self._result: Frame | None = None  # the last one, once a frame has been repeated
        # Of the present frame:
        self._frames: tuple[Frame, Frame] | None = None  # as YUV, and `padded`
        self._gains: Array | None = None  # of its rows
        self._is_taken = False  # by the denoiser

    def measure(self, frame: Frame, scene: Scene, options: NightOptions) -> None:
        self._frames, self._is_taken, plan = None, False, self._plan
        if (turn := int(scene.time // _EVERY)) != self._turn:
            self._turn, self._watched = turn, 0
        is_early = scene.shot.frames <= _FIRST_FRAMES
        is_banded = self._mains.bands.purity > 0.25
        for_bands = options.deflicker and (is_early or is_banded or self._watched < _FOR_BANDS)
        for_noise = not plan or plan.denoise or is_early or self._watched < _FOR_NOISE
        if not (for_bands or for_noise or self.meter.is_due(scene) or not (plan and plan.is_idle)):
            return
        whole = self._surveyed(frame, scene)
        if self.meter.is_due(scene):
            self.meter.read(self._survey.small, scene, options.subject > 0)
        if self._survey.is_repeat:
            self._has_repeats = True
            return
        self._watched += 1
        if for_bands:
            self._mains.watch(self._survey.small[0], self._survey.interval)
        else:
            self._mains.forget()
        height = self._survey.small.shape[1] << self._survey.shift
        self._gains = row_gains(self._mains.bands, options.deflicker, whole.height, height)
        if for_noise:
            self._denoiser.look(whole, self._survey, scene, self._gains, moves_all=False)
            self._is_taken = True

    def decide(self, light: Array, options: NightOptions) -> Plan:
        """The same plan, for as long as its grounds are nearly the same."""
        noise, old = self._denoiser.noise, self._grounds
        if (
            self._plan
            and old
            and old[1] is noise
            and old[2] is options
            and not (abs(light - old[0]) > _UNCHANGED * (1 + abs(light))).any()
        ):
            return self._plan
        self._plan = decide(light_from(light.tolist()), noise, options)
        self._grounds = light, noise, options
        return self._plan

    def render(self, frame: Frame, plan: Plan, scene: Scene, later: Later | None) -> Frame:
        is_repeat = self._frames is not None and self._survey.is_repeat and self._is_rendered
        if not is_repeat:
            self._result, self._is_rendered = None, not plan.is_idle or self._gains is not None
            if self._is_rendered:
                self._clean(self._surveyed(frame, scene), plan, scene, later)
            else:
                self._rest()
        frames, self._frames = self._frames, None  # the decoder wants its planes back
        if frames is None or not self._is_rendered:
            return frame
        given, whole = frames
        if self._result is not None:
            return unpadded(self._result.copy(), given)
        if self._renderer is None:
            self._renderer = Renderer(self._denoiser.frame, whole, self._survey, self._workers)
        result = self._renderer.render(plan, scene.gain**plan.need)
        self._result = result.copy() if self._has_repeats else None
        return unpadded(result, given)

    def _clean(self, whole: Frame, plan: Plan, scene: Scene, later: Later | None) -> None:
        """Bring the frame into the denoiser's planes, with as much less noise as is planned."""
        if not plan.denoise:
            if not self._is_taken:
                self._denoiser.take(whole, self._gains)
            self._rest()
            return
        if not self._is_taken:
            self._denoiser.look(whole, self._survey, scene, self._gains, moves_all=False)
        self._denoiser.clean(plan.denoise, later)

    def _rest(self) -> None:
        """Without denoising, the mean is kept up only for as long as it serves to measure."""
        if self._is_taken:
            self._denoiser.average(1, is_thorough=False)
        elif self._frames is None or not self._survey.is_repeat:
            self._denoiser.forget()

    def _surveyed(self, frame: Frame, scene: Scene) -> Frame:
        """The `padded` frame."""
        if self._frames is None:
            given = to_yuv(frame, self._workers)
            self._frames = given, (whole := padded(given))
            if self._plan is None:
                self._survey, self.meter = Survey(whole, given), LightMeter(rgb_from_yuv(given))
                self._denoiser = ShotDenoiser(whole, self._survey.size, self._workers)
            self._survey.look(whole, scene.interval, self._workers)
        return self._frames[1]
