import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from retinex_stream.kernels import spatial, temporal
from retinex_stream.kernels.gaussian import enlarged
from retinex_stream.kernels.illumination import illumination_model, key_and_tint
from retinex_stream.kernels.jit import floats
from retinex_stream.kernels.noise import measure_tiles
from retinex_stream.kernels.tone import TONE, gain_maps, tone_map
from tests import scenes
from tests.reference import night

blocks = st.integers(1, 20)


@pytest.mark.parametrize("reach", [1, 2])
def test_noise_is_measured_through_stripes_and_ramps(reach):
    y, x = np.indices((300, 400))
    plane = scenes.filmed([40 + y / 3 + 9 * (x % 4)], sigma=3)[0]
    tiles = np.empty((2, 14, 20), np.float32)
    measure_tiles(plane, reach, tiles)
    assert tiles[0].mean() == pytest.approx(plane.mean(), rel=0.02)
    assert tiles[1].mean() == pytest.approx(night.tile_noise(plane, reach), rel=0.03)
    assert tiles[1].mean() == pytest.approx(3, rel=0.05)


@given(blocks, blocks)
def test_the_running_mean(down, across):
    random = np.random.default_rng(0)
    old = random.integers(5000, 9000, (4 * down, 4 * across)).astype(np.uint16)
    new = scenes.codes(
        old / 256 + random.normal(0, 2, old.shape) + 6 * (np.arange(4 * across) > 30)
    )
    variance = random.uniform(0.05, 1, (down, across)).astype(np.float32)
    limits, moved = floats(2.5e5, 5e4, 4e5), 1.02 * old - 50
    wanted = night.shares_and_variance(256.0 * new - moved, limits, 0.1, variance.astype(float))

    sums, shares = np.empty((2, down, across), np.float32), np.empty_like(variance)
    temporal.block_differences(new, 256, old, 1.02, -50, sums, 0, down)
    temporal.update_shares(sums, limits, 0.1, variance, shares)
    np.testing.assert_allclose([shares, variance], wanted, atol=1e-3)

    half = np.empty((2 * down, 2 * across), np.float32)
    temporal.accumulate(new, 256, old, 1.02, -50, shares, 2, 2, 900, half, 0, len(half))
    mean = night.running_mean(256.0 * new, moved, shares, 900)
    np.testing.assert_allclose(old, mean, atol=0.6)
    np.testing.assert_allclose(half, night.block_means(mean, 1, 1), atol=0.6)


@given(st.integers(1, 60), st.integers(1, 60))
def test_a_level_of_the_pyramid(height, width):
    random = np.random.default_rng(0)
    plane = (random.normal(6000, 300, (height, width)) + 3000 * (np.arange(width) > 20)).astype(
        "u2"
    )
    variance = random.uniform(0.05, 1, (-(-height // 4), -(-width // 4))).astype(np.float32)
    coarser = random.normal(0, 50, (-(-height // 2), -(-width // 2))).astype(np.float32)
    limits = floats(1e5, 1e4, 9e4, -10)
    wanted = night.lee_change(plane, night.stepped(variance, plane.shape, 2, 4), limits)
    wanted += night.bilinear(coarser, plane.shape, 1, 1)
    change, result = np.empty(plane.shape, np.float32), np.empty_like(plane)
    spatial.smooth(plane.astype("f4"), variance, 2, 2, limits, coarser, change, 0, height)
    spatial.smooth(plane, variance, 2, 2, limits, coarser, result, 0, height)
    np.testing.assert_allclose(change, wanted, atol=0.5)
    np.testing.assert_allclose(result, plane + wanted, atol=1)

    firmness = floats(2e-6, 6e-6, -1e-5, 2e-9)
    spatial.soften_steps(plane, firmness, coarser, result, 0, height)
    wanted = night.step_change(plane, firmness) + night.bilinear(coarser, plane.shape, 1, 1)
    np.testing.assert_allclose(result, plane + wanted, atol=0.6)


def test_illumination_and_metering():
    small = np.ascontiguousarray(np.moveaxis(scenes.photo("astronaut"), 2, 0), np.float32)
    maps = [enlarged(part, small[0].shape) for part in illumination_model(small[0], 16, 0.45)]
    np.testing.assert_allclose(maps, night.guided_coefficients(small[0], 16, 0.45), atol=0.03)
    np.testing.assert_allclose(
        key_and_tint(small), night.key_and_tint(*small.astype(float)), rtol=1e-3
    )


@given(blocks, blocks, st.floats(0.85, 1.15))
def test_the_tone_curve(down, across, flicker):
    random = np.random.default_rng(0)
    luma = scenes.codes(255 * random.random((4 * down, 4 * across)) ** 3)
    blue, red = scenes.codes(random.normal(128, 6, (2, 2 * down, 2 * across)))
    maps = [random.uniform(*span, (down, across)).astype("f4") for span in ((-0.4, 0), (1, 5))]
    settings = np.zeros(1, TONE)
    for name, value in {
        **dict.fromkeys(["luma_scale", "chroma_scale", "out_scale", "out_chroma_scale"], 1),
        **{"blue_offset": -128, "red_offset": -128, "out_chroma_zero": 128, "max_code": 255},
        **{"red_of_cr": 1.4, "green_of_cb": -0.34, "green_of_cr": -0.71, "blue_of_cb": 1.77},
        **{"flicker": flicker, "max_stops": 4, "toe": 1, "ceiling": 250, "saturation": 1.1},
        **{"coring": 2, "grey_below": 3, "half_colour": 7},
    }.items():
        settings[name] = value
    results = [np.empty_like(plane) for plane in (luma, blue, red)]
    tone_map(luma, blue, red, 1, 1, *gain_maps(*maps), 2, settings, *results, 0, len(blue))
    full_maps = [night.for_row_pairs(part, luma.shape, 2) for part in maps]
    wanted = night.tone(luma.astype(float), blue - 128.0, red - 128.0, *full_maps, settings[0])
    for result, levels, zero in zip(results, wanted, (0, 128, 128), strict=True):
        np.testing.assert_allclose(result, np.clip(levels + zero, 0, 255), atol=0.6)
