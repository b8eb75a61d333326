"""`decide` takes plain numbers, so these need no picture."""

from math import log2

import numpy as np
import pytest

from retinex_stream.methods.night.decide import decide, row_gains
from retinex_stream.methods.night.measure.cast import Cast
from retinex_stream.methods.night.measure.darkness import Darkness
from retinex_stream.methods.night.measure.light import Light
from retinex_stream.methods.night.measure.mains import Bands
from retinex_stream.methods.night.measure.veil import Veil
from retinex_stream.methods.night.options import NightOptions
from retinex_stream.stages.denoise.noise import Noise

CLEAR = Veil(darkest=2, black=1, blue=0, red=0, sameness=0, paleness=0.2, fog=5)
WHITE, TUNGSTEN = Cast(), Cast(warm=20, green=3, support=0.5, neutral=0.05)
CLEAN, NOISY = Noise(grain=0.5), Noise(grain=3, certain=3)


def planned(level, veil=CLEAR, cast=WHITE, noise=CLEAN, **options):
    stops, brightest = log2(level), log2(min(3 * level, 250))
    dark = Darkness(
        stops, stops, brightest, brightest, stops, shadows=float(level < 40), detail=0.5
    )
    return decide(Light(dark, veil, cast), noise, NightOptions(**options))


def test_daylight_needs_nothing_but_what_is_asked_for():
    assert planned(130).is_idle
    assert planned(130, cast=TUNGSTEN).is_idle
    assert planned(130, brightness=-1).is_idle
    assert planned(130, brightness=1).exposure.stops == pytest.approx(1)


@pytest.mark.parametrize("level", [10, 70, 140])
def test_no_judgement_switches_another_off(level):
    veil = CLEAR._replace(darkest=0.4 * level + 16, black=0.4 * level + 16)
    plan = planned(level, veil, TUNGSTEN, NOISY, white_balance=1, dehaze=1)
    assert plan.denoise == 0.5
    assert plan.veil > 0
    assert plan.balance[0] < 0.8 < plan.balance[2]


def test_each_correction_has_an_option_that_turns_it_off():
    veil = CLEAR._replace(darkest=40, black=40, paleness=0.9)
    assert planned(130, veil, TUNGSTEN, NOISY, denoise=0, white_balance=0, dehaze=0).is_idle
    bands = Bands(cycles=3, wave=0.1j, purity=1, regularity=1)
    assert row_gains(bands, 0, 16, 16) is row_gains(bands._replace(purity=0.2), 1, 16, 16) is None


def test_the_gain_has_no_step_from_day_into_night_and_keeps_its_limit():
    stops = np.array([planned(level).exposure.stops for level in np.geomspace(200, 1, 400)])
    assert 0 <= np.diff(stops).min() <= np.diff(stops).max() <= 0.06
    assert planned(2, max_gain=4).exposure.most_stops == pytest.approx(2)


@pytest.mark.parametrize("field", ["warm", "green", "support", "neutral"])
def test_a_cast_fades_in_with_its_evidence(field):
    values = np.linspace(0, 60 if field in ("warm", "green") else 1, 300)
    gains = [planned(40, cast=TUNGSTEN._replace(**{field: value})).balance for value in values]
    assert np.abs(np.diff(gains, axis=0)).max() <= 0.01
    assert np.ptp(gains, axis=0).max() >= 0.1
