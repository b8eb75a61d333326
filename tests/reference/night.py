"""The kernels of `night` in plain float64."""

import numpy as np
from scipy import ndimage


def excess(blue, red, how):
    green = how.green_of_cb * blue + how.green_of_cr * red
    return np.max([how.red_of_cr * red, how.blue_of_cb * blue, green], axis=0)


def counted(excess, luma, how):
    return excess * np.minimum(how.vividness * excess / (luma + 1), 1)


def peaks_and_weights(luma, blue, red, how):
    """Of the reduced frame's samples."""
    wide = np.pad(luma, [(0, 1), (0, 1)], mode="edge")
    steps = abs(wide[1:, :-1] - luma) + abs(wide[:-1, 1:] - luma)
    luma, blue, red = np.maximum(luma - how.veil, 0), blue - how.blue_tint, red - how.red_tint
    channels = [
        how.red * (luma + how.red_of_cr * red),
        how.green * (luma + how.green_of_cb * blue + how.green_of_cr * red),
        how.blue * (luma + how.blue_of_cb * blue),
    ]
    above = np.minimum(np.max(channels, axis=0), 5 * luma) - luma
    evenness = np.maximum(1 - steps / (0.5 + 0.02 * luma + 2 * how.noise), 0)
    return luma + np.where(above > 0, counted(above, luma, how), above), 1 + 15 * evenness**2


def local_levels(samples, weights, knots, levels, steeper):
    """One node's results at the knots, from the samples around it."""
    spans, rises = len(steeper), np.diff(levels)
    places = np.interp(samples, knots, np.arange(spans + 1))
    tents = np.maximum(1 - np.abs(places[:, None] - np.arange(spans + 1)), 0)
    shares = np.bincount(np.minimum(places.astype(int), spans - 1), minlength=spans) / len(places)
    near = ndimage.convolve1d(shares, [0.3, 1, 0.3], mode="nearest")
    idle, steps = 0.02 / spans * levels[-1] / rises, np.diff(np.eye(spans + 1), axis=0)
    asked = [(tents, weights / len(places), 0), (steps, 20 * near, steeper), (steps, 20 * idle, 0)]
    matrix = sum(rows.T * weights @ rows for rows, weights, _ in asked)
    wanted = sum(rows.T * weights @ (goal + np.zeros(len(rows))) for rows, weights, goal in asked)
    return levels + np.r_[0, np.linalg.solve(matrix[1:-1, 1:-1], wanted[1:-1]), 0]


def tone(luma, blue, red, curves, knots, how):
    """Levels in and out, for planes of even size. `curves` is knots x rows x columns."""
    down, across = len(luma) // len(blue), luma.shape[1] // blue.shape[1]

    def under_chroma(values, pick):
        return pick(values.reshape(len(blue), down, -1, across), axis=(1, 3))

    def spread(values):
        return np.kron(values, np.ones((down, across)))

    if how.balances:
        names = [[f"{a}_of_{b}" for b in ("y", "cb", "cr")] for a in ("y", "cb", "cr")]
        matrix = np.vectorize(lambda name: getattr(how, name))(names)
        middle = (under_chroma(luma, np.min) + under_chroma(luma, np.max)) / 2
        share = np.interp(middle, (205, 250), (1, 0))
        change = np.tensordot(matrix, [middle, blue, red], 1)
        of_luma = matrix[0, 0] + (change[0] - matrix[0, 0] * middle) / (middle + 1)
        luma = luma * spread(1 + share * of_luma.clip(-0.5, 0))
        blue, red = blue + share * change[1], red + share * change[2]
    power, darkest = blue**2 + red**2, under_chroma(luma, np.min)
    lit = (np.maximum(darkest - how.grey_below, 0) * (1 + power / 12**2)) ** 2
    kept = power / (power + how.coring) * lit / (lit + how.half_colour**2)
    blue, red = (how.saturation * kept * chroma for chroma in (blue, red))
    above = excess(blue, red, how) + 1e-9
    peak = luma + spread(counted(above, darkest, how)) + 1e-9
    y, x = np.indices(luma.shape)
    places = [(y // 4 * 4 + 2) / 32, (x | 1) / 32]
    at_knots = [ndimage.map_coordinates(node, places, order=1) for node in curves]
    tents = [np.interp(peak, knots, row) for row in np.eye(len(knots))]
    lifted = np.sum(np.multiply(at_knots, tents), axis=0) + np.maximum(peak - knots[-1], 0)
    gain = lifted / peak * luma / (luma + how.toe)
    room = np.maximum(under_chroma(luma, np.max) + above, how.white) - under_chroma(
        gain * luma, np.max
    )
    of_chroma = np.minimum(under_chroma(gain, np.min), np.maximum(room, 0) / above)
    return gain * luma, of_chroma * blue, of_chroma * red


def without_undershoot(plane, black, step, deepest):
    wide, own = np.pad(plane.astype(float), 2, mode="edge"), np.maximum(plane, black)
    sides = np.array([(wide[:-4, 2:-2], wide[4:, 2:-2]), (wide[2:-2, :-4], wide[2:-2, 4:])])
    dark, light = sides.min(axis=1).max(axis=0), sides.max(axis=(0, 1))
    return own - black + np.minimum(dark - own, 0.3 * (light - dark - step)).clip(0, deepest)
