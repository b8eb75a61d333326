import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from retinex_stream.kernels import resample
from retinex_stream.kernels.gaussian import enlarged, gaussian
from retinex_stream.kernels.quantiles import quantile_pairs
from tests.reference import resampling, surround

sides, shifts = st.integers(1, 70), st.integers(0, 3)


def noise(*shape):
    return np.random.default_rng(0).uniform(0, 255, shape).astype(np.float32)


@given(sides, sides, shifts)
def test_block_means_of_packed_channels(height, width, shift):
    codes = noise(height, width, 3).astype(np.uint8)
    expected = np.array([resampling.block_means(codes[..., c], shift, shift) for c in range(3)])
    small = np.empty(expected.shape, np.float32)
    resample.reduce_packed(codes.reshape(height, -1), shift, 1, 0, small, 0, small.shape[1])
    np.testing.assert_allclose(small, expected, atol=1e-3)


@given(sides, sides, sides, sides)
def test_planes_are_averaged_down_and_interpolated_up(height, width, new_height, new_width):
    def resized(line, new):
        old = len(line)
        if new < old:
            return line.repeat(new).reshape(new, old).mean(axis=1, dtype=float)
        return np.interp((np.arange(new) + 0.5) * old / new - 0.5, np.arange(old), line)

    planes = noise(2, height, width)
    expected = np.apply_along_axis(resized, 1, planes, new_height)
    expected = np.apply_along_axis(resized, 2, expected, new_width)
    np.testing.assert_allclose(enlarged(planes, expected.shape), expected, atol=1e-3)


@given(sides, sides, st.floats(0.5, 300))
def test_the_gaussian_matches_the_formula_at_any_size(height, width, sigma):
    planes = noise(2, height, width)
    expected = [surround.gaussian(plane.astype(float), sigma) for plane in planes]
    assert np.abs(gaussian(planes, sigma) - expected).max() < 1


@pytest.mark.parametrize("sigma", [0.3, 2.6, 4])
@pytest.mark.parametrize("size", [(1, 64), (5, 65), (50, 203)])
def test_the_narrow_gaussian_matches_the_formula(size, sigma):
    planes = noise(2, *size)
    expected = [surround.gaussian(plane.astype(float), sigma) for plane in planes]
    assert np.abs(gaussian(planes, sigma) - expected).max() < 0.1


@pytest.mark.parametrize("sigma", [0.7, 4, 60, 5000])
def test_the_recursion_keeps_its_gain_in_float32(sigma):
    np.testing.assert_allclose(gaussian(np.full((1, 500, 3), 200, "f4"), sigma), 200, rtol=1e-4)


@given(st.integers(1, 5000), st.floats(0, 0.49))
def test_quantiles(count, share):
    samples = noise(1, count) ** 2
    ordered = np.sort(samples[0])
    for found, wanted in zip(
        quantile_pairs(samples[None], share, 1 - share)[:, 0], (share, 1 - share), strict=True
    ):
        rank = wanted * (count - 1)
        assert ordered[int(rank)] - 5 <= found <= ordered[int(np.ceil(rank))] + 5
