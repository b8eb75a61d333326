"""What a viewer expects of `night` under real light."""

from functools import partial

import numpy as np
import pytest
from scipy import ndimage

from retinex_stream import Enhancer, enhance
from tests.support import moving, scenes, truth
from tests.support.cameras import Camera
from tests.support.lighting import LIGHTS, banded, degrees, rolling

make = partial(Enhancer, threads=1)
webcam, driver, cctv = (partial(make, preset=name) for name in ("webcam", "driver", "cctv"))
Y, X = np.indices((scenes.HEIGHT, scenes.WIDTH))


def last(make, pictures, sigma=1.0):
    return scenes.played(make(), scenes.filmed(pictures, sigma))[-1].astype(float)


def room():
    """Under white light."""
    return scenes.photo("astronaut", 55)


@pytest.mark.parametrize("light", LIGHTS)
def test_a_cast_goes_as_far_as_is_asked(light):
    wanted, lit = last(partial(make, white_balance=0), [room()]), [room() * LIGHTS[light]] * 3
    kept, usual, most = (
        degrees(last(kind, lit), wanted) for kind in (partial(make, white_balance=0), make, webcam)
    )
    assert kept >= 10
    assert 0.15 * kept <= usual <= 0.6 * kept
    assert most <= 5


def test_white_light_is_left_and_a_lamp_that_comes_on_is_followed():
    wanted = last(partial(webcam, white_balance=0), [room()] * 3)
    assert degrees(last(webcam, [room()] * 3), wanted) <= 1
    assert degrees(last(webcam, [room()] * 30 + [room() * LIGHTS["tungsten"]] * 150), wanted) <= 5


def test_a_red_shirt_that_crosses_does_not_swing_the_colours():
    def crossed(x):
        picture = room() * LIGHTS["tungsten"]
        picture[60:, max(x, 0) : max(x + 110, 0)] = 120, 22, 18
        return picture

    pictures = [crossed(-110)] * 30 + [crossed(x) for x in range(-110, 320, 8)]
    tops = scenes.played(webcam(), scenes.filmed(pictures, 1))[29::6, :50].astype(float)
    assert max(degrees(top, tops[0]) for top in tops) <= 2


@pytest.mark.parametrize("kind", [make, webcam])
@pytest.mark.parametrize("name", ["field", "sunset"])
def test_a_scene_keeps_its_own_colour(kind, name):
    texture = moving.ground("grass", 4)[:180, :320, None] / 20
    sky = np.transpose(
        [np.interp(Y, (0, 70, 130), c) for c in [(45, 130, 190), (40, 60, 105), (75, 50, 25)]],
        (1, 2, 0),
    )
    picture = (
        texture * (40, 62, 22)
        if name == "field"
        else np.where(Y[..., None] < 130, sky, 9 * texture)
    )
    kept, result = last(partial(kind, white_balance=0), [picture] * 3), last(kind, [picture] * 3)
    assert np.abs(result - kept).mean() <= 2


def test_a_sensors_tint_is_removed_before_the_gain():
    grey = scenes.photo("astronaut", 8).mean(axis=2, keepdims=True)
    result = last(partial(make, white_balance=0), [grey + np.array([3.5, 1, 4])] * 10)
    assert scenes.chroma(result).mean() <= 2


def test_a_tint_on_a_raised_black_goes_and_a_dark_colour_stays():
    grey = scenes.photo("astronaut", 28).mean(axis=2, keepdims=True) + 9
    tinted, coloured = grey + np.array([1.6, -1.1, 2]), grey * (1.17, 0.88, 1.22)
    plain, dark = partial(make, white_balance=0), grey[..., 0] < 25
    assert scenes.chroma(last(plain, [tinted] * 10, 0.3))[dark].mean() <= 1.5
    assert scenes.chroma(last(plain, [coloured] * 10, 0.3))[dark].mean() >= 5


def test_a_windows_flare_does_not_dye_a_black_shirt():
    room = scenes.photo("astronaut", 60)
    height, width = room.shape[:2]
    shirt = np.s_[3 * height // 4 :, : width // 3]
    room[shirt] = 2
    flared = room + np.array([0, 0, 15])
    result = last(make, [flared] * 10, 0.5)
    assert scenes.chroma(result)[shirt].mean() <= 5  # the input has 7.6
    lit = flared @ scenes.LUMA > 50
    assert scenes.chroma(result)[lit].mean() >= 0.9 * scenes.chroma(flared)[lit].mean()


def test_a_veil_is_lifted_and_a_clear_picture_is_left():
    clear = scenes.photo("astronaut", 115)
    veiled = [0.75 * clear + 45] * 3
    result = last(webcam, veiled) @ scenes.LUMA
    assert 4 <= np.quantile(result, 0.005) <= 22
    assert result.mean() >= 0.93 * veiled[0].mean()
    assert np.quantile(last(partial(webcam, dehaze=0), veiled) @ scenes.LUMA, 0.005) >= 42
    assert (
        np.abs(last(driver, [clear] * 3) - last(partial(driver, dehaze=0), [clear] * 3)).max() <= 1
    )


@pytest.mark.parametrize(("kind", "light", "gain"), [(driver, 205, 1.5), (cctv, 130, 1.3)])
def test_fog_is_cleared_and_its_sky_is_left(kind, light, gain):
    things = scenes.photo("astronaut", 0.4 * light).mean(axis=2)
    seen = np.interp(Y, (40, 150), (0, 0.5))
    picture = np.where(Y < 150, seen * things + (1 - seen) * light, 15 + 0.1 * things)
    foggy = [np.dstack([picture] * 3)] * 8
    plain, cleared = last(partial(kind, dehaze=0), foggy), last(kind, foggy)
    assert truth.contrast_kept(plain[80:144], cleared[80:144]) >= gain
    assert cleared.mean() >= 0.97 * plain.mean()
    assert np.ptp(ndimage.uniform_filter(cleared[:30, :, 1], 5)) <= 6


def on_a_call(skin, x=160):
    """Before a window, with light from the left."""
    picture = np.where((abs(X - 160) < 130) & (Y < 130), 235, 150)[..., None] * np.ones(3)
    person = (np.hypot((X - x) / 38, (Y - 85) / 50) < 1) | ((abs(X - x) < 70) & (Y > 130))
    picture[person] = np.outer(skin * (1 - (X[person] - x) / 150), (1.2, 0.95, 0.8))
    return picture


def test_a_backlit_person_is_lit_and_keeps_their_skin():
    def face(kind, skin):
        return last(kind, [on_a_call(skin)] * 10)[70:100, 135:185]

    dark, middling, pale = (face(webcam, skin) for skin in (28, 55, 160))
    assert dark.mean() >= 1.5 * face(partial(webcam, subject=0), 28).mean()
    assert middling.mean() >= 1.6 * 55
    assert dark.mean() <= 0.93 * middling.mean()
    assert pale.mean() <= 1.03 * 160
    assert middling[:, :10].mean() >= 1.15 * middling[:, -10:].mean()
    assert dark[..., 0].mean() / dark[..., 2].mean() == pytest.approx(1.5, rel=0.1)


def test_nothing_pumps_when_they_lean():
    pictures = [on_a_call(50, 160 + 30 * np.sin(time / 12)) for time in range(120)]
    walls = scenes.played(webcam(), scenes.filmed(pictures, 1))[30:, 140:, :20].mean(axis=(1, 2, 3))
    assert np.ptp(walls) <= 3


@pytest.mark.parametrize("sky", [12, 24, 48])
def test_a_lamp_has_no_dark_ring_and_its_sky_stays_a_night_sky(sky):
    distance = np.hypot(Y - 60, X - 100)
    picture = np.where(Y < 140, sky, sky / 3) + 255 / (1 + (distance / 9) ** 6)
    result = last(make, [picture] * 12, sigma=1.5)
    far = result[10:110, 250:].mean()
    assert (
        far - min(result[(abs(distance - r) < 2) & (Y < 120)].mean() for r in range(18, 90, 4)) <= 2
    )
    assert 1.5 * sky <= far <= max(70, 2.2 * sky)


def test_a_picture_that_holds_almost_nothing_stays_dim():
    assert 30 <= last(make, [9 + X / 160] * 8).mean() <= 65


@pytest.mark.parametrize(("hertz", "fps"), [(100, 30), (100, 24.5), (120, 25), (120, 29)])
@pytest.mark.parametrize("mean", [40, 125])
def test_mains_bands_are_taken_out(hertz, fps, mean):
    frames = scenes.filmed(
        banded([0.4 * mean + scenes.photo("chelsea", 0.6 * mean)] * 30, hertz, fps), 1
    )
    left, plain = (rolling(scenes.played(make(deflicker=x), frames, fps)) for x in (1, 0))
    assert left <= 0.2 * plain


def test_bands_that_begin_later_are_found():
    pictures = banded([room()] * 110, 100, 30)
    frames = scenes.filmed([room()] * 30 + pictures[30:], 1)
    left, plain = (rolling(scenes.played(make(deflicker=x), frames)[70:]) for x in (1, 0))
    assert left <= 0.2 * plain


@pytest.mark.parametrize("period", [12, 45])
@pytest.mark.parametrize("name", ["blinds", "stairs", "folds"])
def test_blinds_and_stairs_under_a_tilting_camera_are_left(name, period):
    place = np.arange(512)[:, None] / period % 1
    shape = {"blinds": place < 0.6, "stairs": place, "folds": np.sin(np.pi * place) ** 2}[name]
    wall = 3 * moving.ground("gravel", 2) * (1 + 0.25 * ndimage.gaussian_filter(1.0 * shape, 0.7))
    frames = scenes.filmed(moving.panned(wall, (2.5, 0))[:24], 1)
    assert np.array_equal(scenes.played(make(), frames), scenes.played(make(deflicker=0), frames))


def test_a_noisy_picture_is_cleaned_however_bright_and_a_clean_one_is_untouched():
    bright = 60 + scenes.photo("astronaut", 70)
    frames, _ = Camera(gain=1, sigma=3, growth=0, grain=1).film([bright] * 24)
    results = [frame.to_ndarray() for frame in make().stream(frames)]
    before = np.std([frame.to_ndarray() for frame in frames[16:]], axis=0).mean()
    assert np.std(results[16:], axis=0).mean() <= 0.2 * before
    clean = scenes.filmed([np.roll(bright, i, 1) for i in range(70)], 0.5)
    assert np.array_equal(scenes.played(make(), clean), clean)


def test_noise_that_begins_in_daylight_is_found():
    bright = 60 + scenes.photo("astronaut", 70)
    frames = scenes.filmed([bright] * 30, 0.3) + scenes.filmed([bright] * 70, 5)
    assert scenes.played(make(), frames)[-10:].std(axis=0).mean() <= 1.2


def test_a_bright_photograph_is_cleaned_only_if_it_is_noisy():
    bright, gravel = 60 + scenes.photo("astronaut", 70), scenes.codes(6 * moving.ground("gravel"))
    noisy = scenes.filmed([bright], 8)[0]
    assert np.std(enhance(noisy) - bright) <= 0.7 * np.std(noisy - bright)
    assert np.array_equal(enhance(gravel), gravel)


def test_heavy_noise_does_not_cost_the_colour():
    clip = [scenes.photo("astronaut", 110)] * 34
    found = truth.scores(make, truth.filmed_clips([clip], Camera(gain=0.12, sigma=7)))
    assert 0.85 <= found.colour <= 1.15
