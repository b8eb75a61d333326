"""Every method that runs live, at its default settings."""

from functools import partial

import numpy as np
import pytest

from retinex_stream import Enhancer, Frame
from retinex_stream.methods import method_names
from retinex_stream.stages.letterbox import Bars, Letterbox
from retinex_stream.stages.scene import Scene
from retinex_stream.stages.smoothing import Steady
from tests.support import scenes

LIVE = {name: partial(Enhancer, name, threads=1) for name in method_names(live_only=True)}
COUPLED = {"coupled": partial(Enhancer, "frankle-mccann", couple="3x3", threads=1)}


@pytest.fixture(params=LIVE | COUPLED)
def make(request):
    return (LIVE | COUPLED)[request.param]


@pytest.mark.parametrize("picture", ["coffee", "chelsea"])
def test_a_blinking_lamp_leaves_the_far_half_alone(make, picture):
    variation, allowed = scenes.lamp(make, scenes.photo(picture, 14))
    assert variation <= allowed


def test_exposure_jitter_is_taken_out(make):
    # pde keeps the input's mean by definition.
    assert scenes.jitter(make) <= (1.02 if make().method == "pde" else 1 / 3)


@pytest.mark.parametrize("mean", [8, 20, 60])
def test_a_cut_starts_afresh(make, mean):
    assert scenes.cut(make, mean) <= 3


def test_a_fade_has_no_step(make):
    assert scenes.fade(make, seconds=8) <= 3


@pytest.mark.parametrize("gain", [1.2, 4])
def test_a_flash_leaves_no_trace(make, gain):
    assert scenes.flash(make, gain) <= 1.5


def test_adaptation_is_counted_in_seconds(make):
    assert scenes.adaptation(make, 15) == pytest.approx(scenes.adaptation(make, 60), abs=0.15)


def test_no_halo_trails_a_moving_light(make):
    assert scenes.trail(make) <= 2


def test_letterbox_bars_steer_nothing(make):
    assert scenes.bars(make) < 0.01


def test_a_clock_steers_little(make):
    # A method with no statistics of the whole picture has next to nothing to halve.
    moved = scenes.clock(make)
    assert moved <= 0.25 or moved <= min(3, scenes.clock(partial(make, smoothing=0)) / 2)


def test_smoothing_follows_its_formula():
    """Gain is the last frames' mean exposure over this one's; a value is an exponential mean."""
    exposures = np.random.default_rng(0).uniform(0.95, 1.05, 40)
    scene, steady = Scene(0.5), Steady(hold=False)
    for count, frame in enumerate(scenes.filmed(scenes.photo(mean=40) * e for e in exposures), 1):
        scene.observe(Frame.from_array(frame), count / 30)
        weights, logs = np.exp(np.arange(count) / 15), np.log(exposures[:count])
        mean = np.average(logs, weights=weights)
        assert scene.gain == pytest.approx(np.exp(mean - logs[-1]), rel=0.005)
        assert steady.follow(logs[-1], scene)[0] == pytest.approx(mean, abs=1e-5)


@pytest.mark.parametrize("times", [[0, 0, 0], [5, 1, -3], [0, 1e9, 2e9], [None, 1, None]])
def test_odd_times_do_no_harm(times):
    enhancer, frame = Enhancer(), scenes.filmed([scenes.photo()])[0]
    levels = [enhancer.process(frame, time=time).mean() for time in times]
    assert np.ptp(levels) < 1


def test_bars_are_found_on_all_sides_and_a_night_sky_is_not_one():
    picture = scenes.filmed([scenes.photo("chelsea")])[0]
    boxed = Frame.from_array(np.pad(picture, [(20, 21), (40, 40), (0, 0)]))
    letterbox = Letterbox()
    assert letterbox.find(boxed) == Bars(20, 21, 40, 40)
    assert letterbox.find(Frame.from_array(0 * boxed.to_array())) == Bars(20, 21, 40, 40)
    assert letterbox.find(Frame.from_array(boxed.to_array() + 30)) == Bars()
    assert Letterbox().find(Frame.from_array(np.pad(picture, [(60, 10), (0, 0), (0, 0)]))) == Bars()
