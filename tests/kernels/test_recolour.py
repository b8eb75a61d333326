import numpy as np
import pytest

from retinex_stream.kernels.recolour import recolour

MATRIX = np.array([[1.16, 0.11, 0.22, -61], [0, 1.13, -0.13, 0], [0, -0.08, 1.12, -5]], np.float32)


def plain(planes, factor):
    luma, blue, red = (
        plane.reshape(len(plane) // factor, factor, -1, factor).mean(axis=(1, 3))
        for plane in planes
    )
    mixes = [weights[1] * blue + weights[2] * red + weights[3] for weights in MATRIX]
    enlarged = mixes[0].repeat(2, axis=0).repeat(2, axis=1)[: len(luma), : luma.shape[1]]
    return [np.clip(plane, 0, 255) for plane in (MATRIX[0, 0] * luma + enlarged, *mixes[1:])]


@pytest.mark.parametrize(
    ("width", "height", "factor"), [(1, 1, 1), (161, 121, 1), (4, 4, 2), (148, 76, 2)]
)
def test_it_matches_its_plain_twin(width, height, factor):
    random = np.random.default_rng(0)
    shapes = [(height, width), *[(-(-height // 2), -(-width // 2))] * 2]
    planes = [
        random.integers(0, 256, (down, across + 5), np.uint8)[:, :across] for down, across in shapes
    ]
    expected = plain(planes, factor)
    results = [np.empty(plane.shape, np.uint8) for plane in expected]
    recolour(*planes, factor == 2, MATRIX, *results)
    for result, wanted in zip(results, expected, strict=True):
        assert np.abs(result - wanted).max() < 0.501
