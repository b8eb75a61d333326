"""Render: a plan becomes the kernels' settings, and three of them make the picture."""

from __future__ import annotations

import numpy as np

from retinex_stream.core.buffers import lasting
from retinex_stream.core.frame import Frame
from retinex_stream.kernels import narrow_gaussian
from retinex_stream.kernels.convert import rgb_from_yuv
from retinex_stream.kernels.resample import reduced_size
from retinex_stream.methods.night import curves, rules
from retinex_stream.methods.night.curves import SPACING_SHIFT, SPANS, Counting, SceneCurve
from retinex_stream.methods.night.decide import Plan
from retinex_stream.methods.night.scene_curve import last_black, scene_curve
from retinex_stream.methods.night.tone import Curves, Tone, Yuv, tone_map
from retinex_stream.methods.night.undershoot import LEAST_STEP
from retinex_stream.runtime.routine import Routine, Slot
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.survey import Survey

_REACH, _LEAST_REACH = 0.02, 0.9  # σ of a curve's surroundings: over the longer side; in nodes
_LEVELS = np.arange(256)
_UNSEEN_FLICKER = 0.003
_TINY = 1e-4


class Renderer:
    """From the denoiser's planes, `wide`, to `padded` frames like `like`, within one shot."""

    def __init__(self, wide: Frame, like: Frame, survey: Survey, workers: Workers) -> None:
        self._wide, self._like, self._workers = wide, wide._with(depth=like.depth), workers
        self._to_rgb = rgb_from_yuv(like)
        self._from_rgb = np.linalg.inv(self._to_rgb)
        self._plan: Plan | None = None
        self._flicker = 1.0
        rows, columns = (reduced_size(side, SPACING_SHIFT) + 1 for side in wide.planes[0].shape)
        counted, blurred = lasting(
            (2, curves.MOMENTS * SPANS, rows, max(columns, narrow_gaussian.BLOCK))
        )
        self._scene = SceneCurve(*lasting((3, SPANS + 1)))
        self._curves = Curves(
            lines=lasting((rows, SPANS + 1, columns, 2)),
            knots=self._scene.knots,
            spans=lasting(_LEVELS.shape, np.uint16),
        )
        self._counting, self._tone = Counting.blank(), Tone.blank()
        self._counting.shift = SPACING_SHIFT - survey.shift
        self._describe_formats()
        self._slots = [Slot(plane) for plane in like.planes]
        sigma = min(max(_REACH * max(rows, columns), _LEAST_REACH), narrow_gaussian.WIDEST_SIGMA)
        self._routine = routine = Routine()
        routine.add(curves.count_levels, rows, survey.small, self._scene, self._counting, counted)
        routine.add(narrow_gaussian.blur, rows, counted, narrow_gaussian.taps(sigma), blurred)
        routine.add(curves.fit_curves, rows, blurred, self._scene, self._curves.lines)
        planes = Yuv(*wide.planes), self._curves, self._tone, Yuv(*self._slots)  # type: ignore[arg-type]
        routine.add(tone_map, len(wide.planes[1]), *planes)

    def render(self, plan: Plan, flicker: float) -> Frame:
        """For a frame whose levels, times `flicker`, are those that were measured."""
        if plan is not self._plan:
            self._follow(plan)
        if plan is not self._plan or abs(flicker - self._flicker) > _UNSEEN_FLICKER:
            self._draw_curve(plan, flicker)
        self._plan, result = plan, self._like.blank()
        self._workers.run(self._routine, dict(zip(self._slots, result.planes, strict=True)))
        return result

    def _describe_formats(self) -> None:
        like, weights = self._like, self._to_rgb
        for record in (self._tone, self._counting):
            record.set(
                red_of_cr=weights[0, 2],
                green_of_cb=weights[1, 1],
                green_of_cr=weights[1, 2],
                blue_of_cb=weights[2, 1],
            )
        self._tone.set(
            across=like.chroma_shift[0],
            down=like.chroma_shift[1],
            least_step=round(LEAST_STEP * self._wide.codes_per_level),
            out_black=like.black,
            out_chroma_zero=like.chroma_zero,
            max_code=like.max_code,
        )

    def _follow(self, plan: Plan) -> None:
        wide, like, signal = self._wide, self._like, plan.signal
        stretch = 255 / (255 - plan.veil)
        chroma = stretch / wide.chroma_codes_per_level
        change = self._from_rgb * (plan.balance - 1) @ self._to_rgb
        (y_of_y, y_of_cb, y_of_cr), of_cb, of_cr = change.tolist()
        white = 1 + signal.toe / 255  # gives back what the toe takes there
        self._tone.set(
            black=round(wide.black + plan.veil * wide.codes_per_level),
            luma_scale=stretch / wide.codes_per_level,
            chroma_scale=chroma,
            blue_offset=-chroma * wide.chroma_zero - plan.tint[0],
            red_offset=-chroma * wide.chroma_zero - plan.tint[1],
            balances=min(plan.balance.tolist()) < 1 - _TINY,
            y_of_y=y_of_y,
            y_of_cb=y_of_cb,
            y_of_cr=y_of_cr,
            cb_of_y=of_cb[0],
            cb_of_cb=of_cb[1],
            cb_of_cr=of_cb[2],
            cr_of_y=of_cr[0],
            cr_of_cb=of_cr[1],
            cr_of_cr=of_cr[2],
            toe=signal.toe,
            saturation=plan.saturation,
            white=plan.exposure.white / white,
            vividness=rules.VIVID,
            coring=signal.coring + _TINY,
            grey_below=signal.grey_below,
            half_colour=signal.half_colour,
            out_scale=white * like.codes_per_level,
            out_chroma_scale=white * like.chroma_codes_per_level,
        )
        red, green, blue = (stretch * plan.balance).tolist()
        self._counting.set(
            veil=plan.veil,
            blue_tint=plan.tint[0],
            red_tint=plan.tint[1],
            red=red,
            green=green,
            blue=blue,
            vividness=rules.VIVID,
            noise=plan.evenness,
        )

    def _draw_curve(self, plan: Plan, flicker: float) -> None:
        self._flicker, curve = flicker, scene_curve(plan.exposure, flicker)
        for target, values in zip(self._scene, curve, strict=True):
            target[: len(values)] = values
        self._curves.spans[:] = curve.knots[1:].searchsorted(_LEVELS)
        deepest = plan.darkness * last_black(curve, plan.signal.toe) if plan.denoise else 0
        self._tone.deepest = round(deepest * self._wide.codes_per_level)
