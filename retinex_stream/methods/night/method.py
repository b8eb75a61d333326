"""`night`: Retinex for video that people want to watch. docs/night.md explains each step."""

from __future__ import annotations

from math import hypot, log2

import numpy as np

from retinex_stream.core.buffers import empty
from retinex_stream.core.frame import Array, Frame
from retinex_stream.kernels.convert import rgb_from_yuv, to_yuv
from retinex_stream.kernels.padding import padded, unpadded
from retinex_stream.kernels.quantiles import quantile_pairs
from retinex_stream.kernels.resample import reduce_plane, reduced_size
from retinex_stream.methods.base import DenoisingMethod
from retinex_stream.methods.night import exposure
from retinex_stream.methods.night.curves import SPACING_SHIFT, local_curves
from retinex_stream.methods.night.exposure import Metering, Need, Trust
from retinex_stream.methods.night.metering import add_peaks, key_and_tint
from retinex_stream.methods.night.options import NightOptions
from retinex_stream.methods.night.tone import TONE, tone_map
from retinex_stream.methods.night.undershoot import LEAST_STEP
from retinex_stream.runtime.int_vectors import DEPTH, widening
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.denoise.denoiser import Denoiser, Later
from retinex_stream.stages.scene import Scene
from retinex_stream.stages.smoothing import Steady

_ESTIMATE_SIDE = 160  # pixels; roughly the longer side of the reduced frame
_LARGEST_TINT = 2.5  # levels; more than this is the scene's own colour
_EXTREMES = (0.01, 0.997)  # the quantiles that stand for the darkest and the brightest spots
_LEVELS = np.arange(256, dtype=np.float32)
_TINY = 1e-4


class Night(DenoisingMethod[NightOptions]):
    """Our own and the default: bright, clean and steady at night, and idle by day."""

    Options = NightOptions

    def __init__(self, options: NightOptions, workers: Workers) -> None:
        super().__init__(options, workers)
        self._denoiser = Denoiser(workers)
        self._need, self._metering = Steady(), Steady()

    def apply(self, frame: Frame, scene: Scene, later: Later | None = None) -> Frame:
        need = Need(*self._need.follow(exposure.need(scene.levels * scene.gain), scene).tolist())
        if need.shadows < _TINY:
            return frame
        given, workers, options = to_yuv(frame, self.workers), self.workers, self.options
        frame = padded(given)
        flicker = scene.gain**need.shadows
        shift = min(max(round(log2(max(given.width, given.height) / _ESTIMATE_SIDE)), 2), 3)
        with workers.overlapped():
            small, result = self._reduced(frame, given, shift), frame.blank()
            nodes = tuple(reduced_size(side, SPACING_SHIFT) + 1 for side in frame.planes[0].shape)
            amount = options.denoise * need.shadows
            frame, noise = self._denoiser.apply_padded(frame, given, amount, scene, later)
            # The other threads go on denoising while this one plans.
            add_peaks(workers.finished(small), rgb_from_yuv(given))
            metering, tint = _meter(small, flicker, self._metering, scene)
            trust = exposure.trust(noise, metering)
            curve = exposure.scene_curve(options, need, metering, trust, flicker)
            curves = local_curves(small[3], shift, curve, nodes)
            deepest = need.gain * exposure.last_black(curve, trust) if frame.depth == DEPTH else 0
            tone = self._tone(frame, given, need, trust, tint, deepest)
            spans = curve.knots[1:].searchsorted(_LEVELS)
            settings = (*frame.chroma_shift, curves, curve.knots, spans, tone)
            workers.rows(tone_map, len(frame.planes[1]), *frame.planes, *settings, *result.planes)
        return unpadded(result, given)

    def _reduced(self, whole: Frame, given: Frame, shift: int) -> Array:
        """Y, Cb and Cr in levels, all at one size and without the padding, and a spare plane."""
        small = empty((4, reduced_size(given.height, shift), reduced_size(given.width, shift)))
        per_code = 2.0 ** (whole.depth - DEPTH)
        factors = widening(whole.depth, 1 / per_code)
        luma, chroma = 1 / whole.codes_per_level, 1 / whole.chroma_codes_per_level
        across, down = whole.chroma_shift
        of_luma = (shift, shift, luma * per_code, -luma * whole.black)
        of_chroma = (shift - across, shift - down, chroma * per_code, -chroma * whole.chroma_zero)
        for plane, rule, target in zip(
            whole.planes, (of_luma, of_chroma, of_chroma), small[:3], strict=True
        ):
            self.workers.rows(reduce_plane, len(target), plane, *factors, *rule, target)
        return small

    def _tone(
        self, frame: Frame, like: Frame, need: Need, trust: Trust, tint: list[float], deepest: float
    ) -> Array:
        """The kernel's settings, for a result `like` that. Without need, they change nothing."""
        chroma, toe = 1 / frame.chroma_codes_per_level, need.shadows * trust.toe
        share = need.gain * _LARGEST_TINT / max(hypot(*tint), _LARGEST_TINT)
        blue, red = (share * part for part in tint)
        weights = rgb_from_yuv(like)
        white = 1 + toe / 255  # gives back what the toe takes there
        settings = {
            "luma_scale": 1 / frame.codes_per_level,
            "black": frame.black,
            "chroma_scale": chroma,
            "blue_offset": -chroma * frame.chroma_zero - blue,
            "red_offset": -chroma * frame.chroma_zero - red,
            "red_of_cr": weights[0, 2],
            "green_of_cb": weights[1, 1],
            "green_of_cr": weights[1, 2],
            "blue_of_cb": weights[2, 1],
            "least_step": LEAST_STEP * frame.codes_per_level,
            "deepest": deepest * frame.codes_per_level,
            "toe": toe,
            "saturation": 1 + need.gain * (self.options.saturation - 1),
            "coring": _TINY + need.shadows * trust.coring,
            "grey_below": need.shadows * trust.grey_below,
            "half_colour": need.shadows * trust.half_colour,
            "out_scale": white * like.codes_per_level,
            "out_black": like.black,
            "out_chroma_scale": white * like.chroma_codes_per_level,
            "out_chroma_zero": like.chroma_zero,
            "max_code": like.max_code,
        }
        return np.array([tuple(settings[name] for name in TONE.names or ())], TONE)


def _meter(
    small: Array, flicker: float, average: Steady, scene: Scene
) -> tuple[Metering, list[float]]:
    """The scene's levels and its tint, both steady over time."""
    key, *tint = key_and_tint(scene.hide_text(small))
    (darkest, _), brightest = quantile_pairs(small[::3], *_EXTREMES).tolist()
    levels = (max(flicker * level, 1) for level in (key, darkest, *brightest))
    steady = average.follow((*map(log2, levels), *tint), scene).tolist()
    return Metering(*(2**stops for stops in steady[:4])), steady[4:]
