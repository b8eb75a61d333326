from __future__ import annotations

from math import log2, hypot

import numpy as np

from retinex_stream.convert import rgb_from_yuv, to_yuv
from retinex_stream.filters.base import Method
from retinex_stream.filters.denoise import denoise
from retinex_stream.filters.smoothing import Smoother
from retinex_stream.frame import Array, Frame
from retinex_stream.kernels.gaussian import gaussian
from retinex_stream.kernels.resample import reduce_plane, reduced_size
from retinex_stream.kernels.tone import LOG_OFFSET, TONE, tone_map
from retinex_stream.options import Options, option

P = dict(
    target=210.0,
    p=0.05,
    c=0.15,
    gam=0.15,
    cap=40.0,
    toe0=0.5,
    sat=0.8,
    coring=0.3,
    g0=3.0,
    g1=9.0,
    sig=0.025,
    eps=0.3,
    pw=0.5,
    tint=1.0,
    ncap=80.0,
    lift=1.0,
)
Q = dict(
    P,
    target=150.0,
    p=0.12,
    c=0.3,
    gam=0.0,
    cap=13.0,
    toe0=2.0,
    sat=0.85,
    coring=2.0,
    g0=2.5,
    g1=9.0,
)
P_ = P


class NightOptions(Options):
    denoise: float = option(0.5, "Denoising in time and space; 0 is off.", ge=0, le=1)


def ramp(x, a, b):
    t = min(max((x - a) / (b - a), 0), 1)
    return t * t * (3 - 2 * t)


class Night(Method[NightOptions]):
    """Ours."""

    Options = NightOptions

    def enhance(self, frame, smoother):
        return self.apply(frame, smoother)

    def apply(self, frame: Frame, smoother: Smoother) -> Frame:
        given = to_yuv(frame, self.workers)
        lv = smoother.levels * smoother.gain
        need = float(
            smoother.smooth(
                "need", max(1 - ramp(lv.mean(), 70, 110), ramp((lv < 35).mean(), 0.12, 0.4))
            )[0]
        )
        frame, noise = denoise(given, self.options.denoise * need, smoother, self.workers)
        flicker = smoother.gain**need
        trust = ramp(noise.luma, 0.4, 0.95)
        P = {k: Q[k] + trust * (P_[k] - Q[k]) for k in Q}
        shift = min(max(round(log2(max(frame.width, frame.height) / 160)), 1), 3)
        small = np.empty(
            (3, reduced_size(frame.height, shift), reduced_size(frame.width, shift)), np.float32
        )
        s = flicker / frame.codes_per_level
        reduce_plane(frame.planes[0], shift, s, -s * frame.black, small[0], 0, small.shape[1])
        cs = 1 / frame.chroma_codes_per_level
        for i in (1, 2):
            reduce_plane(
                frame.planes[i],
                shift - frame.chroma_shift[0],
                cs,
                -cs * frame.chroma_zero,
                small[i],
                0,
                small.shape[1],
            )
        y = np.maximum(small[0], 0)
        I = np.log2(y + LOG_OFFSET)
        key = np.mean((y + LOG_OFFSET) ** P["pw"]) ** (1 / P["pw"])
        w = np.maximum(1 - y / 5, 0) ** 2
        tint = [
            P["tint"] * float((w * small[i]).sum() / (w.sum() + 0.002 * w.size)) for i in (1, 2)
        ]
        key, tb, tr = smoother.smooth("key", [log2(key), *tint]).tolist()
        sg = P["sig"] * max(I.shape)
        m = gaussian(I, sg)
        v = np.maximum(gaussian(I * I, sg) - m * m, 0)
        a = v / (v + P["eps"])
        b = m * (1 - a)
        a = gaussian(a, sg)
        b = gaussian(b, sg)
        cap = log2(min(P["cap"], P["ncap"] / hypot(*noise, 0.1)))
        G = min(max((1 - P["p"]) * (log2(P["target"]) - key), 0), cap)
        c = P["c"]
        gains = need * np.array([-c * a - P["gam"], G - c * (b - key) + P["gam"] * key], np.float32)
        out = given.blank()
        M = rgb_from_yuv(frame)
        t = np.array(
            [
                (
                    1 / frame.codes_per_level,
                    -frame.black / frame.codes_per_level,
                    cs,
                    -cs * frame.chroma_zero - tb * need,
                    -cs * frame.chroma_zero - tr * need,
                    M[0, 2],
                    M[1, 1],
                    M[1, 2],
                    M[2, 1],
                    flicker,
                    min(cap, G + P["lift"]),
                    1e-4 + need * (P["toe0"]),
                    250,
                    1 + need * (P["sat"] - 1),
                    1e-4 + need * P["coring"],
                    P["g1"],
                    need / (P["g1"] - P["g0"]),
                    out.codes_per_level,
                    out.black,
                    out.chroma_codes_per_level,
                    out.chroma_zero,
                    out.max_code,
                )
            ],
            TONE,
        )
        self.info = (need, noise, 2**key, 2**G, tb, tr)
        self.workers.rows(
            tone_map,
            len(frame.planes[1]),
            *frame.planes,
            *frame.chroma_shift,
            gains,
            shift,
            t,
            *out.planes,
        )
        return out
