import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from retinex_stream.kernels import resample
from retinex_stream.kernels.gaussian import blur_down_columns, gaussian
from retinex_stream.kernels.quantiles import quantile_pair
from tests.reference import night, surround

sides, shifts = st.integers(1, 70), st.integers(0, 3)


def noise(*shape):
    return np.random.default_rng(0).uniform(0, 255, shape).astype(np.float32)


@given(sides, sides, shifts, shifts)
def test_block_means(height, width, across, down):
    codes = noise(height, width).astype(np.uint8)
    expected = 2 * night.block_means(codes, across, down) + 1
    small = np.empty(expected.shape, np.float32)
    resample.reduce_plane(codes, across, down, 2, 1, small, 0, len(small))
    np.testing.assert_allclose(small, expected, atol=1e-3)


@given(sides, sides, shifts)
def test_block_means_of_packed_channels(height, width, shift):
    codes = noise(height, width, 3).astype(np.uint8)
    expected = np.array([night.block_means(codes[..., c], shift, shift) for c in range(3)])
    small = np.empty(expected.shape, np.float32)
    resample.reduce_packed(codes.reshape(height, -1), shift, 1, 0, small, 0, small.shape[1])
    np.testing.assert_allclose(small, expected, atol=1e-3)


@given(sides, sides)
def test_transposing(height, width):
    plane = noise(height, width)
    assert np.array_equal(resample.transposed(plane), plane.T)


@given(sides, sides)
def test_rows_are_averaged_down_and_interpolated_up(old, new):
    plane = noise(old, 1)
    if new < old:
        expected = plane.repeat(new).reshape(new, old).mean(axis=1, dtype=float)
    else:
        expected = np.interp((np.arange(new) + 0.5) * old / new - 0.5, np.arange(old), plane[:, 0])
    np.testing.assert_allclose(resample.resize_down_columns(plane, new)[:, 0], expected, atol=1e-3)


@given(sides, sides, st.floats(0.5, 300))
def test_the_gaussian_matches_the_formula_at_any_size(height, width, sigma):
    plane = noise(height, width)
    assert np.abs(gaussian(plane, sigma) - surround.gaussian(plane.astype(float), sigma)).max() < 1


@pytest.mark.parametrize("sigma", [0.7, 4, 60])
def test_the_recursion_keeps_its_gain_in_float32(sigma):
    np.testing.assert_allclose(
        blur_down_columns(np.full((500, 3), 200, "f4"), sigma), 200, rtol=1e-4
    )


@given(st.integers(1, 5000), st.floats(0, 0.49))
def test_quantiles(count, share):
    samples = noise(1, count) ** 2
    ordered = np.sort(samples[0])
    for found, wanted in zip(
        quantile_pair(samples, share, 1 - share), (share, 1 - share), strict=True
    ):
        rank = wanted * (count - 1)
        assert ordered[int(rank)] - 5 <= found <= ordered[int(np.ceil(rank))] + 5
