"""The denoiser on made-up cameras, each with one trait of real ones."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

from retinex_stream.media.avframe import from_av
from retinex_stream.runtime.workers import ONE_THREAD
from retinex_stream.stages.denoise import plan, spectrum
from retinex_stream.stages.denoise.denoiser import Denoiser, Foresight
from retinex_stream.stages.denoise.noise import Noise
from retinex_stream.stages.scene import Scene
from tests.support import moving, scenes, staged
from tests.support.cameras import Camera

PLAIN = Camera(gain=1, sigma=4, growth=0)
JUDGED = slice(12, None)


class Run(NamedTuple):
    """Each list has Y, Cb and Cr, as frames x rows x columns of levels."""

    given: list
    cleaned: list
    truth: list
    noise: Noise

    def left(self, plane=0, frames=JUDGED, area=np.s_[:]):
        """The error that is left, over the camera's."""
        before, after = ((x[plane] - self.truth[plane])[frames][area] for x in self[:2])
        return after.std() / before.std()


def levels(frames):
    zeros = frames[0].black, *[frames[0].chroma_zero] * 2
    return [
        (np.float32([frame.planes[index] for frame in frames]) - zero) / frames[0].codes_per_level
        for index, zero in enumerate(zeros)
    ]


def cleaned(pictures, camera, *, ahead=False):
    pictures = [np.dstack([p] * 3) if p.ndim == 2 else p for p in pictures]
    filmed, shown = camera.film(pictures)
    frames = [from_av(frame) for frame in filmed]
    denoiser, scene, results = Denoiser(ONE_THREAD), Scene(1), []
    laters = Foresight(ONE_THREAD).of(frames, len(frames), 0.5) if ahead else [None] * len(frames)
    for frame, later in zip(frames, laters, strict=True):
        scene.observe(frame, None)
        results.append(denoiser.apply(frame, 0.5, scene, later))
    ideal = Camera(gain=camera.gain, sigma=0).film([pictures[index] for index in shown])[0]
    truth = levels([from_av(frame) for frame in ideal])
    return Run(levels(frames), levels(results), truth, denoiser.noise)


@cache
def pan(name="gravel", spread=6):
    return moving.panned(moving.ground(name, spread) + 40, (0.7, 2.4))[:24]


@cache
def street():
    return staged.any_clip(np.random.default_rng(7), ["astronaut", "coffee"])


def still(frames=24):
    return [scenes.photo("chelsea", 60)] * frames


@pytest.mark.parametrize("grain", [0.3, 0.7, 1.4])
@pytest.mark.parametrize("sigma", [2, 8])
def test_noise_is_measured_at_each_scale_and_texture_is_not_taken_for_it(sigma, grain):
    run = cleaned(pan(), replace(PLAIN, sigma=sigma, grain=grain))
    error = run.given[0][-1] - run.truth[0][-1]
    assert run.noise.sigmas[0] == pytest.approx(error.std(), rel=0.2)
    coarse = error.reshape(45, 4, 80, 4).mean(axis=(1, 3)).std()
    assert np.sqrt(run.noise.mixtures[0] @ spectrum.HALVED[2]) == pytest.approx(coarse, rel=0.25)
    assert run.noise.sigmas[1] == pytest.approx(np.std(run.given[1][-1]), rel=0.3)
    assert run.noise.carried <= 0.2


@pytest.mark.parametrize("carried", [0.4, 0.7])
def test_the_share_that_carries_over_is_measured(carried):
    run = cleaned(still(), replace(PLAIN, carried=carried))
    assert run.noise.carried == pytest.approx(carried, abs=0.2)
    assert run.noise.sigmas[0] == pytest.approx(np.std(run.given[0] - run.truth[0]), rel=0.15)


# The errors that are left in luma and in colour are within about 3% of these bounds, so that a
# change which costs a quarter of a decibel shows.
@pytest.mark.parametrize(
    ("camera", "live", "colour", "ahead"),
    [
        (Camera(), 0.39, 0.64, 0.362),
        (Camera(gain=1, sigma=7, grain=1.2, blotches=4), 0.54, 0.63, 0.49),
        (Camera(carried=0.7), 0.458, 0.69, 0.444),
        (Camera(repeats=0.5), 0.406, 0.665, 0.38),
        (Camera(crf=20), 0.83, 1.03, 0.81),
    ],
    ids=["plain", "bright and coarse", "carried", "repeating", "h264"],
)
def test_every_camera_comes_out_cleaner_and_more_so_with_later_frames(camera, live, colour, ahead):
    run = cleaned(street(), camera)
    assert run.left() <= live
    assert run.left(2) <= colour
    assert cleaned(street(), camera, ahead=True).left() <= ahead


@pytest.mark.parametrize("growth", [-2, 1.5])
def test_noise_goes_from_dark_and_bright_parts_whichever_has_more(growth):
    halves = [np.where(np.arange(320) < 160, picture - 25, picture + 90) for picture in pan("flat")]
    run = cleaned(halves, replace(PLAIN, growth=growth, sigma=6 if growth < 0 else 2))
    assert max(run.left(area=np.s_[..., side]) for side in (np.s_[:150], np.s_[170:])) <= 0.2


@pytest.mark.parametrize("scene", [still, lambda: pan("brick", 3)], ids=["still", "pan"])
def test_a_corner_that_is_noisier_than_the_rest_is_cleaned_too(scene):
    pictures, corner = [np.array(picture) for picture in scene()], np.s_[90:, 200:]
    noisier = [picture.copy() for picture in pictures]
    random = np.random.default_rng(1)
    for picture in noisier:
        picture[corner].T[...] += random.normal(0, 5, (120, 90))
    run = cleaned(noisier, PLAIN)._replace(truth=cleaned(pictures, PLAIN).truth)
    assert run.left(area=np.s_[:, 100:, 210:]) <= 0.3


def test_a_repeated_frame_gives_the_same_result_and_is_no_evidence():
    run = cleaned(pan(), replace(PLAIN, repeats=0.5))
    assert np.array_equal(run.cleaned[0][::2], run.cleaned[0][1::2])
    assert run.noise.sigmas[0] == pytest.approx(np.std(run.given[0] - run.truth[0]), rel=0.2)


@pytest.mark.parametrize("is_turned", [False, True], ids=["columns", "rows"])
def test_fixed_lines_go_even_where_nothing_moves(is_turned):
    offsets = np.random.default_rng(0).normal(0, 1.5, (180, 1, 1) if is_turned else (320, 1))
    run = cleaned([picture + offsets for picture in still()], PLAIN)
    error = run.cleaned[0][-1] - cleaned(still(), PLAIN).cleaned[0][-1]
    assert error.mean(axis=int(is_turned)).std() <= 0.6 * offsets.std()


def test_hot_pixels_go_under_a_moving_camera():
    places = tuple(np.random.default_rng(0).integers(4, (176, 316), (30, 2)).T)
    spotted = [picture.copy() for picture in pan()]
    for picture in spotted:
        picture[places] += 40
    error = cleaned(spotted, PLAIN).cleaned[0][-1] - pan()[-1]
    assert np.abs(error[places]).max() <= 6


@pytest.mark.parametrize("step", [0, 2])
def test_stars_and_a_fence_are_no_pattern(step):
    random, sky = np.random.default_rng(0), np.full((180, 400), 30.0)
    sky[100:] += 8 * random.random(400)  # planks
    sky[:, 200] += 5  # a pole
    places = random.integers((4, 60), (90, 300), (40, 2)).T
    sky[*places] += 40
    pictures = [sky[:, step * i :][:, :320] for i in range(24)]
    result, (y, x) = cleaned(pictures, PLAIN).cleaned[0][-1], places
    assert result[y, x - 23 * step].min() >= (47 if step else 66)  # of 70; mended, it is 30
    assert result[:90, 200 - 23 * step].mean() - np.median(result[:90]) >= 4
    assert np.polyfit(pictures[-1][140], result[110:].mean(axis=0), 1)[0] >= 0.85


def test_a_starved_codec_does_not_pulse():
    run = cleaned(still(50), Camera(gain=0.4, crf=28, keyframes=12))
    before, after = (np.abs(x[0][[24, 36, 48]] - x[0][[23, 35, 47]]).mean() for x in run[:2])
    assert after <= 0.2 * before


def test_a_change_of_light_is_followed_at_once_and_costs_no_detail():
    beam = 4 * np.exp(-(((np.arange(320) - 160) / 50) ** 2))[:, None]
    run = cleaned([picture + beam * (i >= 20) for i, picture in enumerate(still())], PLAIN)
    error = (run.cleaned[0] - run.truth[0])[21, :, 140:180]
    assert abs(error.mean()) <= 0.5
    assert run.left(frames=np.s_[21:22], area=np.s_[..., 140:180]) <= 0.62


def test_flickering_exposure_is_not_taken_for_change():
    gains = np.random.default_rng(0).uniform(0.92, 1.08, 24)
    flickering = cleaned(
        [gain * picture for gain, picture in zip(gains, pan(), strict=True)], PLAIN
    )
    assert flickering.left() <= 1.1 * cleaned(pan(), PLAIN).left()


def test_a_hand_that_waves_in_one_place_leaves_no_trail():
    def waved(time):
        picture, x = still(1)[0].copy(), round(150 + 40 * np.sin(time / 2.5))
        picture[60:130, x : x + 30] = 75
        return picture

    run = cleaned([waved(time) for time in range(90)], replace(PLAIN, grain=1))
    errors = (
        (x[0] - run.truth[0])[60:, 64:124, 100:228].reshape(30, 5, 12, 32, 4) for x in run[:2]
    )
    before, after = (np.abs(error.mean(axis=(2, 4))).max() for error in errors)
    assert (
        after <= 1.15 * before
    )  # so it is hardly further off anywhere than the camera's noise was


def test_specks_go_with_the_rest_of_the_noise():
    run = cleaned(pan("flat"), replace(PLAIN, grain=1.2, specks=1))
    before, after = (np.quantile(abs(x[0] - run.truth[0])[JUDGED], 0.999) for x in run[:2])
    assert after <= 0.52 * before


@pytest.mark.parametrize(("grain", "is_halved"), [(0.4, False), (1.6, True)])
def test_only_coarse_noise_is_cleaned_at_half_size_and_that_costs_little(
    grain, is_halved, monkeypatch
):
    camera, pictures = replace(PLAIN, grain=grain), [p[:168, :290] for p in pan("brick")]
    whole = cleaned(pictures, camera)
    monkeypatch.setattr(plan, "_LARGE", 0)
    large = cleaned(pictures, camera)
    assert np.array_equal(large.cleaned[0][-1], whole.cleaned[0][-1]) != is_halved
    assert large.left() <= 1.3 * whole.left()
    assert large.left(2) <= 1.15 * whole.left(2)


def test_a_faint_colour_lets_go_where_luma_does():
    def flown(time):  # too fast to be followed
        picture, x = np.full((180, 320, 3), 60.0), 20 + 70 * (time % 4)
        picture[60:120, x : x + 60] = (104, 100, 95) if time >= 20 else 60
        return picture

    run = cleaned([flown(time) for time in range(24)], replace(PLAIN, sigma=7))
    shown, wanted = (planes[1][20, 34:56, 14:36].mean() for planes in (run.cleaned, run.truth))
    assert shown / wanted >= 0.75
