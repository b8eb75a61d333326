"""Decide: from the measured records and the options to a plan. It needs no picture."""

from __future__ import annotations

from math import hypot, log2
from typing import NamedTuple, TypeVar

import numpy as np

from retinex_stream.core.frame import Array
from retinex_stream.methods.night import rules
from retinex_stream.methods.night.measure import cast
from retinex_stream.methods.night.measure.cast import Cast
from retinex_stream.methods.night.measure.darkness import Darkness
from retinex_stream.methods.night.measure.light import Light
from retinex_stream.methods.night.measure.mains import Bands
from retinex_stream.methods.night.measure.veil import Veil
from retinex_stream.methods.night.options import NightOptions
from retinex_stream.methods.night.rules import Look, Signal
from retinex_stream.stages.denoise.noise import Noise

Constants = TypeVar("Constants", Look, Signal)
_LUMA = np.array([0.3, 0.59, 0.11])
_TINY = 1e-3


class Exposure(NamedTuple):
    """What the scene's tone curve is made from. Levels are those left by the veil and the cast."""

    stops: float  # of gain at the key
    most_stops: float  # in the shadows
    key: float  # log2 of a level
    compression: float
    look: Look
    crispness: float  # detail's extra gain
    peak: float  # the level beyond which there is little
    white: float  # the level that nothing is lifted past
    fog: float  # the level from which detail gets `clearing` as an extra gain
    clearing: float


class Plan(NamedTuple):
    denoise: float
    darkness: float  # from 0 in daylight to 1 at night
    need: float  # of help in the shadows, from 0 to 1
    veil: float  # levels that are taken from every channel
    tint: tuple[float, float]  # levels that are taken from Cb and Cr
    balance: Array  # gains of red, green and blue
    exposure: Exposure
    signal: Signal
    saturation: float
    evenness: float  # levels by which noise alone makes the reduced frame's neighbours differ

    @property
    def is_idle(self) -> bool:
        """True if it leaves the picture as it is."""
        changes = (self.denoise, self.need, self.veil, self.exposure.stops, self.exposure.clearing)
        return max(*changes, 1 - min(self.balance.tolist())) < _TINY


def decide(light: Light, noise: Noise, options: NightOptions) -> Plan:
    dark, veiled = light.darkness, light.veil
    mean = 2 ** (dark.mean + options.subject * (dark.subject - dark.mean))
    darkness = 1 - ramp(mean, rules.WELL_LIT)
    need = darkness + (1 - darkness) * ramp(dark.shadows, rules.SHADOWS)
    dehaze, whitening = (_share(x, mean) for x in (options.dehaze, options.white_balance))

    veil = dehaze * min(_veil(veiled), rules.THICKEST_VEIL * min(mean, 2**dark.mean))
    balance = _balance(light.cast, whitening)
    # The exposure gives back what those two take from the mean.
    taken = log2(float(balance @ _LUMA) * (1 - veil / mean) / (1 - veil / 255))
    tint = sensor_tint(veiled, dark)
    stain = hypot(veiled.blue - tint[0], veiled.red - tint[1])
    signal = _signal(noise, veiled.darkest - veil, stain, need)
    # A wall behind someone is as pale as fog.
    fog = dehaze * (1 - options.subject) * ramp(veiled.paleness, rules.FOGGY)
    taken -= rules.FOG_STOPS * fog
    exposure = _exposure(light, options, signal, (darkness, need), taken)._replace(
        fog=veiled.fog - veil, clearing=rules.CLEARING * fog
    )
    gain = 2**exposure.most_stops if need else 2**exposure.stops
    visible = hypot(noise.certain, rules.ROUNDING) * gain * (1 + exposure.clearing)
    colour = signal.colour * rules.DEEP_COLOUR ** ramp(exposure.stops, rules.DEEP_STOPS)
    # Noise that is clipped at 0 lifts the weakest channel, and so pales every colour.
    colour *= 1 + rules.PALED * ramp(noise.sigmas[0] / 2**dark.key, rules.DROWNED)
    return Plan(
        denoise=options.denoise * ramp(visible, rules.VISIBLE_NOISE),
        darkness=darkness,
        need=need,
        veil=veil,
        tint=tint,
        balance=balance,
        exposure=exposure,
        signal=signal,
        saturation=(1 + darkness * (colour * options.saturation - 1))
        * (1 + rules.FOG_COLOUR * fog),
        evenness=noise.sigmas[0],
    )


def sensor_tint(veil: Veil, dark: Darkness) -> tuple[float, float]:
    """The chroma of the blacks that is an offset, and no light or thing."""
    size = hypot(veil.blue, veil.red)
    share = ramp(size / (veil.darkest + 2), rules.TINTED) * (1 - ramp(2**dark.key, rules.UNTINTED))
    share = max(share, ramp(veil.sameness, rules.OFFSET) * (1 - ramp(2**dark.key, rules.WELL_LIT)))
    share *= rules.LARGEST_TINT / max(size, rules.LARGEST_TINT)
    return share * veil.blue, share * veil.red


def row_gains(bands: Bands, share: float, rows: int, height: float) -> Array | None:
    """What undoes that share of the bands, for so many rows of a frame of that height."""
    share *= ramp(bands.purity, rules.PURITY) * ramp(bands.regularity, rules.REGULARITY)
    if not share:
        return None
    angles = (np.arange(rows) + 0.5) * (2 * np.pi * bands.cycles / height) + np.angle(bands.wave)
    return 1 / (1 + share * abs(bands.wave) * np.cos(angles))


def _exposure(
    light: Light, options: NightOptions, signal: Signal, needs: tuple[float, float], taken: float
) -> Exposure:
    dark, (darkness, need) = light.darkness, needs
    lights = max(2**dark.brightest, rules.COLOURED * 2**dark.peak)
    look = _between(rules.UNDEREXPOSED, rules.LAMPLIT, ramp(lights, rules.LIGHTS))
    key = dark.key + options.subject * (dark.subject - dark.key)
    substance = max(ramp(dark.detail, rules.SUBSTANCE), options.subject)
    wanted = look.lift * max(log2(look.target) - key, 0)
    wanted = max(wanted + (1 - substance) * log2(rules.DIM), min(wanted, rules.LEAST_STOPS))
    limit = log2(min(signal.max_gain, options.max_gain))
    backlit = options.shadows * (need - darkness) * rules.BACKLIT_COMPRESSION
    # The limit holds in `most_stops`. What lies well above the key may still get all of it.
    reach = limit + rules.BEYOND_LIMIT
    stops = darkness * min(wanted, reach) + backlit * (log2(rules.BACKLIT_PIVOT) - key)
    stops = min(max(stops + options.brightness, min(stops, 0)), reach)
    stops += log2(1 + signal.toe / 2**key) - taken  # which the toe takes again
    return Exposure(
        stops=stops,
        most_stops=min(max(stops, 0) + need * rules.SHADOW_STOPS, limit - taken),
        key=key + taken,
        compression=min(options.shadows * darkness * look.compression + backlit, 0.9),
        look=look,
        crispness=rules.CRISP * need,
        peak=2**dark.peak,
        white=options.highlights,
        fog=0,
        clearing=0,
    )


def _signal(noise: Noise, darkest: float, stain: float, need: float) -> Signal:
    """`stain` is the chroma that is left in the darkest spots, as from a lens's flare."""
    mixed = _between(rules.QUANTISED, rules.DITHERED, noise.dither)
    # The gain shows any wavering of the estimate, so it comes in more gently than the rest.
    usable = _between(rules.QUANTISED, rules.DITHERED, ramp(noise.grain, rules.GRAIN)).max_gain
    pedestal = min(max(darkest, rules.PEDESTAL[0]), rules.PEDESTAL[1]) - rules.PEDESTAL[0]
    sigmas = noise.sigmas
    toe = mixed.toe + rules.CLIPPED_MEAN * max(sigmas[0] - 1.2, 0) + rules.PEDESTAL_TOE * pedestal
    stained = ramp(stain, rules.STAINED) * (1 - ramp(darkest, rules.NOT_BLACK))
    return Signal(
        max_gain=min(usable, max(rules.NOISE_BUDGET / hypot(*sigmas, 0.1), 3)),
        toe=need * toe,
        grey_below=need * mixed.grey_below,
        half_colour=need * (mixed.half_colour + rules.LATER_COLOUR * stained),
        coring=need * mixed.coring,
        colour=mixed.colour,
    )


def _veil(found: Veil) -> float:
    """The levels of it."""
    share = ramp(found.black, rules.VEILED) * ramp(
        found.black / (found.darkest + 1), rules.COLOURLESS
    )
    return share * min(max(found.black - rules.CLEAR_BLACK, 0), rules.LARGEST_VEIL)


def _balance(light: Cast, share: float) -> Array:
    size = hypot(light.warm, light.green)
    support = light.support * rules.BOLDNESS**share
    share *= ramp(size, rules.TINGED) * rules.LARGEST_CAST / max(size, rules.LARGEST_CAST)
    share *= ramp(support, rules.SUPPORT) * (1 - ramp(light.green, rules.FOLIAGE))
    share *= 1 - ramp(light.neutral / (light.support + _TINY), rules.NEUTRAL)
    return cast.gains(share * light.warm, share * light.green)


def _share(option: float, mean: float) -> float:
    return max(1 - (1 - option) * (1 + (rules.BY_DAY - 1) * ramp(mean, rules.DAYLIGHT)), 0)


def _between(start: Constants, end: Constants, share: float) -> Constants:
    return type(start)(*(a + share * (b - a) for a, b in zip(start, end, strict=True)))


def ramp(value: float, span: tuple[float, float]) -> float:
    """0 up to the span's start, 1 from its end, and an S between."""
    share = min(max((value - span[0]) / (span[1] - span[0]), 0), 1)
    return share * share * (3 - 2 * share)
