import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from retinex_stream.methods.night import curves, tone
from tests.reference import night
from tests.support import scenes

seeds, bits = st.integers(0, 99), st.integers(0, 1)
WEIGHTS = {"red_of_cr": 1.4, "green_of_cb": -0.34, "green_of_cr": -0.71, "blue_of_cb": 1.77}
KNOTS = np.float32(250 * np.linspace(0, 1, curves.SPANS + 1) ** 2)
COUNTING = curves.Counting(
    shift=5,
    veil=3,
    blue_tint=1,
    red_tint=-2,
    red=0.9,
    green=1,
    blue=0.8,
    vividness=0.6,
    noise=9,
    **WEIGHTS,
)


def results_at_knots(scene, small):
    """Of the one node that all the samples are nearest to."""
    moments = np.empty((curves.MOMENTS * curves.SPANS, 1, 1), np.float32)
    curve = np.empty((1, curves.SPANS + 1, 1, 2), np.float32)
    curves.count_levels(np.float32(small), scene, COUNTING, moments, 0, 1)
    curves.fit_curves(moments, scene, curve, 0, 1)
    starts, slopes = curve[0, :, 0].T
    results = starts + slopes * KNOTS
    np.testing.assert_allclose((starts[:-1] + slopes[:-1] * KNOTS[1:]), results[1:], atol=0.01)
    return results


@given(seeds)
def test_a_local_curve_is_the_least_squares_fit(seed):
    random = np.random.default_rng(seed)
    small = random.normal(0, 12, (3, 16, 16))
    small[0] += random.uniform(0, 250) + 3 * np.arange(16)
    samples = (part.ravel() for part in night.peaks_and_weights(*small, COUNTING))
    scene = curves.SceneCurve(KNOTS, np.sqrt(250 * KNOTS), random.random(curves.SPANS, "f4") * 3)
    wanted = night.local_levels(*samples, *(part.astype(float) for part in scene))
    np.testing.assert_allclose(results_at_knots(scene, small), wanted, atol=0.02)


@given(seeds)
def test_a_local_curve_rises_from_black_to_white_whatever_is_asked_of_it(seed):
    random = np.random.default_rng(seed)
    samples = np.float32(random.choice(random.uniform(0, 255, 4), (16, 16)))
    scene = curves.SceneCurve(KNOTS, np.sqrt(250 * KNOTS), random.random(curves.SPANS, "f4") * 200)
    results = results_at_knots(scene, [samples, 0 * samples, 0 * samples])
    assert np.diff(results).min() > 0
    np.testing.assert_allclose(results[[0, -1]], (0, 250), atol=0.02)


@given(st.integers(1, 40), st.integers(1, 3), bits, bits, st.sampled_from([0, 900]), st.booleans())
def test_the_tone_map(pairs, vectors, across, down, deepest, balances):
    random = np.random.default_rng(0)
    luma = random.random((2 * pairs, 32 * vectors)) ** 3
    luma[::3] = 0.01 * luma[::3] + random.random((len(luma[::3]), 1))  # rows that reach few spans
    luma = (32000 * luma).astype(np.uint16)
    shape = (2, 2 * pairs >> down, 32 * vectors >> across)
    blue, red = scenes.codes(random.normal(128, 6, shape))
    powers = random.uniform(0.5, 1, (pairs // 16 + 2, vectors + 1))
    at_knots = 250 * (KNOTS[:, None, None] / 250.0) ** powers
    slopes = np.diff(at_knots, axis=0, append=251) / np.diff(KNOTS, append=251)[:, None, None]
    lines = np.stack([at_knots - slopes * KNOTS[:, None, None], slopes], axis=-1)
    how = tone.Tone.blank()
    how.set(across=across, down=down, chroma_scale=1, out_scale=1, out_chroma_scale=1, **WEIGHTS)
    how.set(black=512, luma_scale=1 / 128, least_step=2600, deepest=deepest, white=250)
    how.set(blue_offset=-128, red_offset=-128, out_chroma_zero=128, max_code=255, vividness=0.6)
    how.set(toe=1, saturation=1.1, coring=2, grey_below=3, half_colour=7, balances=balances)
    how.set(y_of_y=-0.1, y_of_cb=0.04, y_of_cr=-0.05, cb_of_y=0.06, cb_of_cb=-0.02, cb_of_cr=0.03)
    how.set(cr_of_y=-0.07, cr_of_cb=0.01, cr_of_cr=-0.15)
    results = tone.Yuv(*(np.empty(plane.shape, np.uint8) for plane in (luma, blue, red)))
    nodes = np.ascontiguousarray(lines.swapaxes(0, 1), np.float32)
    local = tone.Curves(nodes, KNOTS, np.uint16(KNOTS[1:].searchsorted(np.arange(256))))
    wide = tone.Yuv(luma, np.uint16(blue), np.uint16(red))
    tone.tone_map(wide, local, how, results, 0, len(blue))
    levels = night.without_undershoot(luma, 512, 2600, deepest) / 128
    wanted = night.tone(levels, blue - 128.0, red - 128.0, at_knots, KNOTS, how)
    for result, levels, zero in zip(results, wanted, (0, 128, 128), strict=True):
        np.testing.assert_allclose(result, np.clip(levels + zero, 0, 255), atol=0.7)
