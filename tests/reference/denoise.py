"""The denoiser's kernels in plain float64."""

from itertools import product

import numpy as np
from scipy import ndimage

from tests.reference.resampling import bilinear, block_means


def haar(tile):
    """Each level's mean squares, of the diagonal coefficients and the others; and its details."""
    energies, details = [], []
    while len(tile) > 1:
        a, b, c, d = tile[::2, ::2], tile[::2, 1::2], tile[1::2, ::2], tile[1::2, 1::2]
        details.append(np.array([a - b + c - d, a + b - c - d, a - b - c + d]) / 2)
        energies += [np.mean(details[-1][2] ** 2), np.mean(details[-1][:2] ** 2)]
        tile = (a + b + c + d) / 2
    return energies, details


def blurred(values, taps, axes=(0, 1)):
    for axis in axes:
        values = ndimage.convolve1d(values, np.divide(taps, sum(taps)), axis, mode="nearest")
    return values


def for_samples(blocks, shape):
    """Values of 4x4 blocks, enlarged bilinearly, with one for each two rows."""
    return bilinear(blocks, (-(-shape[0] // 2), shape[1]), 2, 1).repeat(2, axis=0)[: shape[0]]


def vectors(new, old, top, left, reach):
    """Of one block: Lucas and Kanade's step from the best whole vector.

    Near half a pixel two whole vectors fit about as well, and either is right, so there is a result
    for each that is within a fifth of the best.
    """

    def at(y, x):
        return old[top + y : top + y + 16, left + x : left + x + 16].astype(float)

    def stepped(y, x):
        slopes = 0.6 * np.array([at(y + 1, x) - at(y - 1, x), at(y, x + 1) - at(y, x - 1)])
        return (y, x) + np.linalg.lstsq(slopes.reshape(2, -1).T, (block - at(y, x)).ravel())[0]

    block = new[top : top + 16, left : left + 16]
    wholes = product(range(-reach, reach + 1), repeat=2)
    misfits = {whole: np.sum((block - at(*whole)) ** 2) for whole in wholes}
    return [stepped(*w) for w, misfit in misfits.items() if misfit <= 1.2 * min(misfits.values())]


def shifted(plane, y, x):
    """By Keys's cubic with the parameter -3/4."""
    for axis, shift in enumerate((y, x)):
        whole = int(np.floor(shift))
        taps = np.arange(-1, 3)
        d = np.abs(taps - (shift - whole))
        weights = np.where(d <= 1, 1.25 * d**3 - 2.25 * d**2 + 1, -0.75 * (d - 1) * (d - 2) ** 2)
        places = np.arange(plane.shape[axis]) + whole
        plane = sum(
            weight * plane.take(places + tap, axis, mode="clip")
            for tap, weight in zip(taps, weights, strict=True)
        )
    return plane


def warped(plane, field, across, down):
    """Each node moves the whole plane, and the results are blended with tent weights."""
    y, x = (np.indices(plane.shape) + 0.5) / 16
    nodes = field[:: 1 << down, :: 1 << across] / (1 << down, 1 << across)
    return sum(
        np.maximum(1 - abs(y - row), 0)
        * np.maximum(1 - abs(x - column), 0)
        * shifted(plane, *nodes[row, column])
        for row, column in np.ndindex(nodes.shape[:2])
    )


def weights(difference, usual, own, maps, new, guide, how):
    """Two Kalman steps for estimates with correlated errors: of a block's detail, and of its mean.

    Returns the share of the old detail, the shift, both variances, the excess and the own noise.
    """
    *old, speed = maps
    mean = block_means(difference, 2, 2)
    detail = block_means(difference**2, 2, 2) - mean**2
    area, *seen = (blurred(values, (1, 2, 1)) for values in (mean, detail, mean**2))
    still = np.maximum(1 - how.per_speed * speed, 0)
    shared = (
        np.interp(speed, (0, 1), (how.carried, how.carried_when_moving)) * new * np.minimum(old, 1)
    )
    expected = new + np.array(old) - 2 * shared
    shares, floors, tolerances, cautions = np.reshape(
        [
            (how.in_fine, how.in_coarse),
            (how.fine_floor, how.coarse_floor),
            (how.fine_tolerance, how.coarse_tolerance),
            (how.fine_caution, how.coarse_caution),
        ],
        (4, 2, 1, 1),
    )
    shown = seen / (expected * shares)
    own = np.maximum(own, still * np.minimum(2 * shown.max(axis=0), how.refreshed))
    noise = usual + own
    step = still * np.minimum(shown[0] - noise, noise) - (1 - still) * own
    learned = np.clip(own + how.learning * step, 0, np.maximum(how.most_own * usual, own))

    allowed = tolerances * (1 + how.still_leeway * still) * expected
    fine, coarse = np.maximum(cautions * (seen / (shares * noise + floors) - allowed), guide)
    limit = np.maximum(how.in_area * noise * expected[1], how.area_floor)
    coarse = np.maximum(coarse, area**2 / limit - 1)
    excess = np.maximum((fine, coarse), (how.fine_of_coarse * coarse, how.coarse_of_fine * fine))
    kept = np.minimum((new - shared) / (expected + excess), how.most_kept)
    left = kept**2 * (old + excess) + (1 - kept) ** 2 * new + 2 * kept * (1 - kept) * shared
    return kept[0], (kept[0] - kept[1]) * mean, left, left * noise, excess[1], learned


def running_mean(new, old, kept, shifts, outlier):
    allowed = np.clip(2 - np.abs(old - new) / outlier, 0, 1)
    move = for_samples(kept, new.shape) * (old - new) + for_samples(shifts, new.shape)
    return new + allowed * move


def floor(limits, code):
    return np.maximum(limits.steps, limits.black_steps + limits.of_code * code)


def wiener_level(plane, variance, limits, coarser):
    """One level's change with the coarser one's, and the next level's plane."""
    plane, taps = plane.astype(float), (1, 4, 6, 4, 1)
    down, along, both = (blurred(plane, taps, axes) for axes in ([0], [1], [0, 1]))
    bands = down - both, along - both, plane - along - down + both
    y, x = np.indices(plane.shape)
    change = ndimage.map_coordinates(coarser, [y / 2, (x - 0.5) / 2], order=1, mode="nearest")
    steps = floor(limits, block_means(both[::2], 2, 1))
    parts = limits.of_variance, limits.of_variance, limits.of_variance_in_rest
    for band, part in zip(bands, parts, strict=True):
        energy = blurred(block_means(band[::2] ** 2, 2, 1), (1, 4, 1))
        ratio = (part * variance + steps) / energy
        share = np.minimum(ratio**2, 1)
        change -= band * for_samples(share, plane.shape)
    return change, block_means(both[::2], 1, 0)


def with_detail(plane, clean_half, variance, limits):
    detail = plane - bilinear(block_means(plane, 1, 1), plane.shape, 1, 1)
    noise = limits.of_variance * variance + floor(limits, clean_half[::2, ::2])
    kept = np.maximum(1 - noise / blurred(block_means(detail**2, 2, 2), (1, 2, 1), [1]), 0)
    kept = bilinear(kept, (len(kept), plane.shape[1]), 2, 0).repeat(4, axis=0)
    return bilinear(clean_half, plane.shape, 1, 1) + kept * detail
