from functools import partial

import av
import numpy as np
import pytest

from retinex_stream import Enhancer, Frame, enhance
from retinex_stream.runtime.workers import Workers
from tests.support import footage, people, scenes, truth
from tests.support.cameras import CAMERAS

make = partial(Enhancer, "night", threads=1)


def test_a_still_scene_loses_its_noise_but_not_its_detail():
    assert scenes.noise_left(make) <= 0.25
    assert scenes.fine_stripes(make) >= 0.6


@pytest.mark.parametrize("preset", [None, "driver", "cctv", "webcam"])
def test_a_faint_pedestrian_is_neither_erased_nor_smeared(preset):
    kept, trail = scenes.walker(partial(Enhancer.from_preset, preset))
    assert kept >= 0.8
    assert trail <= 0.1


def test_lights_keep_their_hue_and_grey_stays_grey():
    assert scenes.hue_shift(make) <= 10
    assert scenes.infrared_chroma(make) < 0.01


def test_daylight_is_left_alone_and_dusk_has_no_step():
    assert scenes.daylight_change(make) <= 4
    assert scenes.fade(make, start=130, end=10, seconds=10) <= 1.5


def test_tinted_blacks_stay_black_and_lights_do_not_spread():
    picture = scenes.photo().copy()
    picture[:, :80], picture[:, 80:140], picture[:20, 200:] = 0, (3, 1, 4), (235, 200, 120)
    frames = scenes.filmed([picture] * 5, sigma=0.7)
    figures = scenes.clip_figures(zip(frames, scenes.played(make(), frames), strict=True))
    assert figures["mean after"] >= 2 * figures["mean before"]
    assert figures["dark chroma"] <= 3
    assert figures["black level"] <= 25
    assert figures["clipped points"] <= 0


def test_a_speck_below_black_stays_black():
    """A camera's sharpening leaves such codes beside bright edges."""
    luma, chroma = np.full((64, 64), 50, np.uint8), np.full((32, 32), 128, np.uint8)
    luma[30, 30] = 8
    frame = Frame((luma, chroma, chroma), "yuv", chroma_shift=(1, 1), full_range=False)
    assert enhance(frame).planes[0][30, 30] == 16


def test_sharpening_undershoot_beside_a_light_is_softened_and_a_real_line_is_not():
    picture = np.full((180, 320), 20.0)
    picture[40:60, 100:200], picture[60, 100:200], picture[120, 100:200] = 120, 4, 4
    result = scenes.played(make(), scenes.filmed([picture] * 10, sigma=0.7))[-1, :, 110:190]
    assert result[60].mean() >= 2 * result[120].mean()
    assert result[120].mean() <= result[130].mean() / 4


@pytest.mark.parametrize("colour", [(1, 1, 1), (0.25, 0.3, 1), (1, 0.6, 0.1)])
def test_detail_that_could_be_seen_keeps_its_contrast_and_black_stays_black(colour):
    picture = scenes.photo("chelsea", 15).copy()
    lit = 170 + 25 * np.sin(np.arange(112) / 1.6)
    picture[32:112, 32:144], picture[140:, 200:] = np.outer(lit, colour), 0
    before = scenes.codes(picture)
    after = enhance(before)
    assert after[120:140].mean() >= 2 * before[120:140].mean()
    assert truth.contrast_kept(before[48:96, 48:128], after[48:96, 48:128]) >= 0.93
    assert after[150:, 210:].max() <= 2


def test_a_dark_wall_beside_a_bright_sky_is_lifted_without_a_halo():
    picture = np.tile(np.repeat([25, 200], 160).astype(np.uint8), (180, 1))
    line = enhance(picture)[90].astype(int)
    assert line[:158].min() >= 45
    assert np.ptp(line[:158]) <= 5
    assert np.ptp(line[162:]) <= 5


def test_steps_of_one_code_are_smoothed():
    ramp = np.tile(np.round(np.linspace(4, 12, 320)).astype(np.uint8), (180, 1))
    smooth, raw = (np.diff(enhance(ramp, denoise=d)[90].astype(int)).max() for d in (0.5, 0))
    assert smooth <= raw / 3


def clean_video(*patches):
    """Grainless frames, with each (codes added, left edge) as a strip on a dark ground."""
    chroma = np.full((90, 160), 128, np.uint8)
    for added, left in patches:
        luma = np.full((180, 320), 26, np.uint8)
        luma[70:110, left : left + 9] += added
        yield Frame((luma, chroma, chroma), "yuv", chroma_shift=(1, 1), full_range=False)


def contrast_at(frames, left):
    *_, last = make().stream(frames)
    return last.planes[0][78:102, left + 2 : left + 6].mean() - last.planes[0][140:].mean()


def test_in_grainless_video_a_flip_of_one_code_fades_in_and_a_figure_of_three_is_kept():
    popped = contrast_at(clean_video(*[(0, 200)] * 40, (1, 200)), 200)
    assert popped <= contrast_at(clean_video(*[(1, 200)] * 41), 200) / 4
    walking = clean_video(*[(3, 0)] * 25, *[(3, x) for x in range(0, 201, 8)])
    assert contrast_at(walking, 200) >= 0.8 * contrast_at(clean_video(*[(3, 200)] * 51), 200)


@pytest.mark.parametrize("shift", [(0, 0), (0, 1), (1, 0), (1, 1), (2, 0)])
def test_a_size_that_is_padded_comes_back_whole_and_in_place(shift):
    random = np.random.default_rng(0)
    chroma = random.integers(110, 146, (2, -(-67 >> shift[1]), -(-101 >> shift[0])), np.uint8)
    daylight = Frame((random.integers(110, 200, (67, 101), np.uint8), *chroma), "yuv", 8, shift)
    assert all(map(np.array_equal, enhance(daylight, denoise=0).planes, daylight.planes))


@pytest.mark.parametrize(
    ("name", "color_range"),
    [
        ("yuv420p", 1),
        ("yuv420p", 2),
        ("nv12", 1),
        ("yuv422p", 1),
        ("yuv444p", 1),
        ("yuv420p10le", 1),
    ],
)
@pytest.mark.parametrize("method", ["night", "msrcp", "msrcr"])
def test_every_pixel_format_gives_the_same_picture(method, name, color_range):
    rgb = scenes.filmed([scenes.photo("chelsea", 30) @ np.diag([1, 0.9, 0.8])], sigma=1)[0]
    stored = av.VideoFrame.from_ndarray(rgb).reformat(format=name, dst_color_range=color_range)
    stored.color_range = color_range
    result, wanted = footage.rgb(enhance(stored, method)), enhance(rgb, method)
    quantisation = np.abs(enhance(footage.rgb(stored), method) - wanted.astype(float)).mean()
    assert np.abs(result - wanted.astype(float)).mean() <= quantisation + 1.5


@pytest.mark.parametrize(
    ("option", "low", "high", "figure"),
    [
        ("brightness", -1, 1, np.mean),
        ("max_gain", 2, 8, np.mean),
        ("highlights", 150, 250, np.max),
        ("shadows", 2, 0, np.std),
        ("saturation", 0, 1.5, lambda rgb: scenes.chroma(rgb).mean()),
    ],
)
def test_each_option_does_what_it_says(option, low, high, figure):
    frame = scenes.filmed([scenes.photo()])[0]
    assert figure(enhance(frame, **{option: low})) < 0.95 * figure(enhance(frame, **{option: high}))


def test_any_method_can_be_denoised():
    assert scenes.noise_left(partial(Enhancer, "msrcr", denoise=0.5)) < 0.25 * scenes.noise_left(
        partial(Enhancer, "msrcr")
    )


@pytest.mark.parametrize("pairs", ["eval15", "tune"])
def test_lol(data, pairs):
    psnr, ssim = footage.lol_scores(data / "lol" / pairs, enhance)
    assert psnr >= 19
    assert ssim >= 0.78


@pytest.mark.parametrize(
    ("camera", "psnr", "ssim"),
    [
        ("dark, with fine grain", 34.0, 0.93),
        ("the same through H.264", 30.75, 0.875),
        ("the same with repeats, through MJPEG", 36.8, 0.958),
    ],
)
def test_real_scenes_come_back_from_made_up_cameras(data, camera, psnr, ssim):
    clips = truth.filmed_clips(truth.clean_clips(data / "clean"), CAMERAS[camera])
    live, best = (truth.scores(partial(make, preset=name), clips) for name in (None, "best"))
    assert live.psnr >= psnr
    assert best.psnr >= live.psnr + 0.4
    assert best.ssim >= live.ssim >= ssim
    assert 0.85 <= live.colour <= 1.15
    assert live.colour_error <= 0.25


def test_a_real_sensors_noise_is_averaged_out(data):
    assert truth.scores(make, truth.burst(data / "burst")).psnr >= 43  # 34.2 in the input


def test_real_pictures_keep_their_contrast(data):
    kept = truth.contrasts(make, data, frames=12)
    assert min(kept.values()) >= 0.93, kept
    assert np.mean(list(kept.values())) >= 1


def test_a_detector_finds_more_people_than_in_the_input(data):
    assert people.precision(data / "people", enhance) >= 0.69  # 0.666 there


def test_real_clips(data):
    clips = sorted((data / "video").iterdir())
    assert clips
    for clip in clips:
        figures = scenes.clip_figures(footage.pairs(clip, make().process, frames=40, every=13))
        if figures["mean before"] < 45:
            assert figures["mean after"] >= 1.8 * figures["mean before"], clip
        assert figures["clipped points"] <= 1, clip
        assert figures["dark chroma"] <= 3, clip
        assert figures["black level"] <= 25, clip


def test_a_repeated_frame_and_a_clean_day_cost_next_to_nothing(monkeypatch):
    runs, run = [], Workers.run
    monkeypatch.setattr(Workers, "run", lambda *given: runs.append(None) or run(*given))

    def calls(frames):
        enhancer = make()
        list(enhancer.stream(frames[:30]))
        runs.clear()
        list(enhancer.stream(frames[30:]))
        return len(runs) / len(frames[30:])

    dark = scenes.filmed([scenes.photo()] * 90)
    assert calls(dark) <= 5.3
    assert calls([frame for frame in dark[:45] for _ in range(2)]) <= (5.5 + 1) / 2
    assert calls(scenes.filmed([60 + scenes.photo("astronaut", 70)] * 150, 0.4)) <= 0.7


@pytest.mark.parametrize("method", ["night", "msrcp"])
@pytest.mark.parametrize("change", [{"denoise": 1}, {"strength": 0.5}])
def test_a_paused_picture_answers_to_a_change_at_once(method, change):
    frame, enhancer = scenes.filmed([scenes.photo()], 3)[0], Enhancer(method, denoise=0.2)
    *_, before = enhancer.stream([frame] * 3)
    enhancer.update(**change)
    assert np.abs(enhancer(frame) - before.astype(float)).mean() >= 1
