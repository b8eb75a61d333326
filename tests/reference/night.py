"""The kernels of `night` and the denoiser in plain float64."""

import numpy as np
from scipy import ndimage

from tests.reference.surround import gaussian


def block_means(plane, across, down):
    rows, columns = 1 << down, 1 << across
    padded = np.pad(plane.astype(float), [(0, -len(plane) % rows), (0, 0)], mode="symmetric")
    means = padded.reshape(-1, rows, plane.shape[1]).mean(axis=1)
    for _ in range(columns.bit_length() - 1):  # an odd last column counts twice at each halving
        means = np.pad(means, [(0, 0), (0, means.shape[1] % 2)], mode="edge")
        means = (means[:, ::2] + means[:, 1::2]) / 2
    return means


def bilinear(small, shape, across, down):
    y, x = np.indices(shape) + 0.5
    places = [y / (1 << down) - 0.5, x / (1 << across) - 0.5]
    return ndimage.map_coordinates(small.astype(float), places, order=1, mode="nearest")


def tile_noise(plane, reach):
    """Immerkaer's estimate over the whole plane."""
    taps = np.zeros(2 * reach + 1)
    taps[::reach] = 1, -2, 1
    response = ndimage.convolve(plane.astype(float), np.outer(taps, taps))
    return np.sqrt(np.pi / 2) / 6 * np.abs(response[reach:-reach, reach:-reach]).mean()


def shares_and_variance(difference, limits, least, variance):
    mean, square = block_means(difference, 2, 2), block_means(difference**2, 2, 2)
    area, energy = (ndimage.uniform_filter(part, 3, mode="nearest") for part in (mean, square))
    evidence = np.max([mean**2 / limits[0], area**2 / limits[1], energy / limits[2]], axis=0)
    motion = np.clip(evidence / (1 + variance) - 1, 0, 1)
    still = np.maximum(variance / (1 + variance), least)
    shares = still + motion * (1 - still)
    return shares, (1 - shares) ** 2 * variance + shares**2


def running_mean(new, old, shares, outlier):
    share = np.maximum(for_blocks(shares, new.shape, 2, 0), np.abs(new - old) / outlier - 1)
    return old + np.minimum(share, 1) * (new - old)


def lee_change(plane, variance, limits):
    """`variance` has a value for each 2x2 block."""

    def blurred(values, *taps):
        return ndimage.convolve(values, np.outer(taps, taps) / sum(taps) ** 2, mode="nearest")

    plane = plane.astype(float)
    mean, square = (blurred(block_means(p, 1, 1), 1, 3, 1) for p in (plane, plane**2))
    limit = limits[0] * variance + np.maximum(limits[1], limits[2] + limits[3] * mean)
    share = np.kron(limit / np.maximum(square - mean**2, limit), np.ones((2, 2)))
    return share[: len(plane)] * (blurred(plane, 1, 4, 6, 4, 1) - plane)


def guided_coefficients(luma, sigma, edge):
    logs = np.log2(luma.astype(float) + 2)
    mean = gaussian(logs, sigma)
    variance = gaussian(logs**2, sigma) - mean**2
    slope = variance / (variance + edge**2)
    return gaussian(slope, sigma), gaussian(mean * (1 - slope), sigma)


def key_and_tint(luma, blue, red):
    key = max(np.sqrt(luma + 2).mean() ** 2, 0.6 * np.sqrt(np.mean(np.minimum(luma, 160) ** 2)))
    weights = np.maximum(1 - luma / 5, 0) ** 2
    total = weights.sum() + 0.002 * luma.size
    return key, *(0.7 * (weights * c).sum() / total + 0.3 * c.mean() for c in (blue, red))


def tone(luma, blue, red, slope, base, settings):
    """Levels in and out, for planes of even size and gain maps at full size."""
    down, across = len(luma) // len(blue), luma.shape[1] // blue.shape[1]
    kept = settings["saturation"] * (blue**2 + red**2) / (blue**2 + red**2 + settings["coring"])
    blue, red = kept * blue, kept * red
    green = settings["green_of_cb"] * blue + settings["green_of_cr"] * red
    excess = np.max([settings["red_of_cr"] * red, settings["blue_of_cb"] * blue, green], axis=0)
    flicker = settings["flicker"]
    stops = np.clip(slope * linear_log2(flicker * luma + 2) + base, 0, settings["max_stops"])
    gain = flicker / np.sqrt(linear_exp2(-2 * stops))
    peak = luma + np.kron(excess, np.ones((down, across)))
    gain /= np.sqrt(np.maximum(1 + (peak * gain / settings["ceiling"]) ** 2 - (peak / 255) ** 2, 1))
    gain = np.maximum(gain, min(flicker, 1)) * luma / (luma + settings["toe"])
    level = (luma[::down, ::2] + luma[down - 1 :: down, 1::2]) / 2 if across > 1 else luma[::down]
    lit = np.maximum(level - settings["grey_below"], 0) * (1 + (excess / 12) ** 2)
    least = gain.reshape(len(blue), down, -1, across).min(axis=(1, 3))
    colour = least * lit / (lit + settings["half_colour"])
    return gain * luma, colour * blue, colour * red


def linear_log2(values):
    """Exact at powers of two, and linear between them."""
    return np.interp(values, 2.0 ** np.arange(-20, 20), np.arange(-20, 20))


def linear_exp2(values):
    return np.interp(values, np.arange(-20, 20), 2.0 ** np.arange(-20, 20))


def stepped(small, shape, across, rows):
    """Enlarged linearly across; down, each of its rows serves `rows` rows."""
    return bilinear(small, (len(small), shape[1]), across, 0).repeat(rows, axis=0)[: shape[0]]


def for_blocks(small, shape, shift, across):
    """Enlarged bilinearly, with one value for each two rows and each 2**across columns."""
    blocks = bilinear(small, (shape[0] // 2, shape[1] >> across), shift - across, shift - 1)
    return np.kron(blocks, np.ones((2, 1 << across)))


def step_change(plane, black, span, dark_reach, reach):
    plane, taps = plane.astype(float), np.array([1, 2, 1]) / 4
    pull = ndimage.convolve(plane, np.outer(taps, taps), mode="nearest") - plane
    firmness = np.interp(plane, [black, black + span], [dark_reach**-2, reach**-2])
    return pull * np.maximum(1 - pull**2 * firmness, 0)
