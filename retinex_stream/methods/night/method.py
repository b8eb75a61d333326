"""`night`: Retinex for video that people want to watch. docs/night.md explains each step."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from retinex_stream.core.frame import Array, Frame
from retinex_stream.kernels.convert import rgb_from_yuv, to_yuv
from retinex_stream.kernels.padding import padded, unpadded
from retinex_stream.methods.base import DenoisingMethod
from retinex_stream.methods.night.decide import Plan, decide, row_gains
from retinex_stream.methods.night.measure.light import UNNOTICED, light_from
from retinex_stream.methods.night.measure.mains import Mains
from retinex_stream.methods.night.measure.meter import LightMeter
from retinex_stream.methods.night.options import NightOptions
from retinex_stream.methods.night.render import Renderer
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.denoise.denoiser import Later
from retinex_stream.stages.denoise.noise import Noise
from retinex_stream.stages.denoise.shot import ShotDenoiser, takes_no_short_cuts
from retinex_stream.stages.per_shot import PerShot
from retinex_stream.stages.scene import Scene
from retinex_stream.stages.smoothing import Steady
from retinex_stream.stages.survey import Survey

# Noise and mains bands show only from frame to frame. Where neither has been found, they are looked
# for in a shot's first frames, and then in a few in a row every so many seconds.
_FIRST_FRAMES, _EVERY, _FOR_NOISE, _FOR_BANDS = 9, 2.0, 3, 7
_SUSPECT = 0.25  # the purity of bands from which they are watched in every frame


class Night(DenoisingMethod[NightOptions]):
    """Our own and the default: bright, clean and steady at night, and idle by day."""

    Options = NightOptions

    def __init__(self, options: NightOptions, workers: Workers) -> None:
        super().__init__(options, workers)
        self._shots: PerShot[_NightShot] = PerShot()
        self._steady = Steady()

    def apply(self, frame: Frame, scene: Scene, later: Later | None = None) -> Frame:
        now = _Present(frame, scene, later, self.options, self.workers)
        shot = self._shots.of(scene, partial(_NightShot, now))
        shot.measure(now)
        plan = shot.decide(self._steady.follow(shot.meter.numbers, scene), self.options)
        return shot.render(now, plan)


@dataclass
class _Present:
    """A frame, and how far it has come. In daylight most go no further than this."""

    frame: Frame
    scene: Scene
    later: Later | None
    options: NightOptions
    workers: Workers
    is_surveyed: bool = False
    is_repeat: bool = False
    is_looked_at: bool = False  # by the denoiser
    row_gains: Array | None = None
    _planar: tuple[Frame, Frame] | None = None

    @property
    def yuv(self) -> Frame:
        return self._as_planes()[0]

    @property
    def whole(self) -> Frame:
        return self._as_planes()[1]

    def _as_planes(self) -> tuple[Frame, Frame]:
        # Not `cached_property`, whose lock all cameras would share before Python 3.12.
        if self._planar is None:
            self._planar = (yuv := to_yuv(self.frame, self.workers)), padded(yuv)
        return self._planar


class _NightShot:
    """All that `night` keeps from one cut to the next."""

    def __init__(self, first: _Present) -> None:
        self.meter = LightMeter(rgb_from_yuv(first.yuv))
        self._survey = Survey(first.whole, first.yuv)
        is_thorough = takes_no_short_cuts(first.scene, first.later)
        self._denoiser = ShotDenoiser(first.whole, self._survey.size, is_thorough, first.workers)
        self._mains: Mains | None = None
        self._renderer: Renderer | None = None
        self._plan: Plan | None = None
        self._grounds: tuple[Array, Noise, NightOptions] | None = None  # of the plan
        self._turn = self._watched = 0  # of looking for noise and bands; frames since it began
        self._has_repeats = self._was_rendered = False
        self._result: Frame | None = None  # the last one, once a frame has been repeated

    def measure(self, now: _Present) -> None:
        scene, options, plan, survey = now.scene, now.options, self._plan, self._survey
        if (turn := int(scene.time // _EVERY)) != self._turn:
            self._turn, self._watched = turn, 0
        is_early, is_due = scene.shot.frames <= _FIRST_FRAMES, self.meter.is_due(scene)
        is_banded = self._mains is not None and self._mains.bands.purity > _SUSPECT
        for_bands = options.deflicker and (is_early or is_banded or self._watched < _FOR_BANDS)
        for_noise = not plan or plan.denoise or is_early or self._watched < _FOR_NOISE
        if not (for_bands or for_noise or is_due) and plan and plan.is_idle:
            return
        self._look(now)
        if is_due:
            self.meter.read(survey.small, scene, options.subject > 0)
        if now.is_repeat:
            return
        self._watched += 1
        self._mains = (self._mains or Mains()) if for_bands else None
        if self._mains:
            self._mains.watch(survey.small[0], survey.interval)
            heights = now.whole.height, survey.small.shape[1] << survey.shift
            now.row_gains = row_gains(self._mains.bands, options.deflicker, *heights)
        if for_noise:
            self._show_denoiser(now)

    def decide(self, light: Array, options: NightOptions) -> Plan:
        """The same plan, for as long as its grounds are nearly the same."""
        noise, old = self._denoiser.noise, self._grounds
        if not (
            self._plan
            and old
            and old[1] is noise
            and old[2] is options
            and (abs(light - old[0]) <= UNNOTICED).all()
        ):
            self._plan = decide(light_from(light.tolist()), noise, options)
            self._grounds = light, noise, options
        return self._plan

    def render(self, now: _Present, plan: Plan) -> Frame:
        if not (now.is_repeat and self._was_rendered):
            self._result, self._was_rendered = None, not plan.is_idle or now.row_gains is not None
            if not self._was_rendered:
                self._rest(now)
                return now.frame
            self._clean(now, plan)
        if self._result is not None:
            return unpadded(self._result.copy(), now.yuv)
        if self._renderer is None:
            self._renderer = Renderer(self._denoiser.frame, now.whole, self._survey, now.workers)
        result = self._renderer.render(plan, now.scene.gain**plan.need)
        self._result = result.copy() if self._has_repeats else None
        return unpadded(result, now.yuv)

    def _look(self, now: _Present) -> None:
        if not now.is_surveyed:
            self._survey.look(now.whole, now.scene.interval, now.workers)
            # A paused picture must answer to a change of options.
            is_as_planned = self._grounds is not None and self._grounds[2] is now.options
            now.is_surveyed, now.is_repeat = True, self._survey.is_repeat and is_as_planned
            self._has_repeats |= now.is_repeat

    def _show_denoiser(self, now: _Present) -> None:
        if not now.is_looked_at:
            self._denoiser.look(now.whole, self._survey, now.scene, now.row_gains, moves_all=False)
            now.is_looked_at = True

    def _clean(self, now: _Present, plan: Plan) -> None:
        """Bring the frame into the denoiser's planes, with as much less noise as is planned."""
        self._look(now)
        if plan.denoise:
            self._show_denoiser(now)
            self._denoiser.clean(plan.denoise, now.later)
            return
        if not now.is_looked_at:
            self._denoiser.take(now.whole, now.row_gains)
        self._rest(now)

    def _rest(self, now: _Present) -> None:
        """Without denoising, the mean is kept up only for as long as it serves to measure."""
        if now.is_looked_at:
            self._denoiser.average(1, is_thorough=False)
        elif not now.is_repeat:
            self._denoiser.forget()
