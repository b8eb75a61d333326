import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import ndimage

from retinex_stream import Frame
from retinex_stream.core.buffers import Margin, lasting, roomy
from retinex_stream.runtime.int_vectors import ONE, UNCHANGED
from retinex_stream.runtime.routine import Routine
from retinex_stream.runtime.workers import ONE_THREAD
from retinex_stream.stages.denoise import (
    finest,
    half_size,
    halves,
    hot_pixels,
    motion,
    noise_tiles,
    spatial,
    spectrum,
    warp,
)
from retinex_stream.stages.denoise.averaging import Estimate, RunningMean
from retinex_stream.stages.denoise.intake import Intake
from retinex_stream.stages.denoise.pyramid import Pyramid
from retinex_stream.stages.denoise.temporal import Accumulated
from tests.reference import denoise
from tests.reference.resampling import bilinear, block_means

blocks, seeds, bits = st.integers(1, 20), st.integers(0, 99), st.integers(0, 1)


def in_roomy_rows(plane):
    result = roomy(*plane.shape)
    result[:] = np.round(plane)
    return result


def maps(*shape):
    return lasting(shape, margin=warp.WHOLE_VECTORS)


def run(add_steps, *arguments, planes=None):
    result = add_steps(routine := Routine(), *arguments)
    ONE_THREAD.run(routine, planes)
    return result


def texture(height, width, seed=0):
    """15-bit codes, with detail of all sizes."""
    grain = np.random.default_rng(seed).normal(0, 1, (3, height, width))
    sizes = zip(grain, (1.5, 4, 12), strict=True)
    return 8000 + sum(ndimage.gaussian_filter(g, size) * 2000 * size for g, size in sizes)


@given(st.sampled_from([8, 10, 16]), st.booleans(), bits)
def test_the_intake(depth, full_range, shift):
    random, dtype = np.random.default_rng(0), np.uint8 if depth == 8 else np.uint16
    shapes = [(16, 64), *[(16 >> shift, 64 >> shift)] * 2]
    planes = tuple(random.integers(0, 2**depth, shape).astype(dtype) for shape in shapes)
    frame = Frame(planes, "yuv", depth, (shift, shift), full_range)
    intake, gains = Intake(frame), random.uniform(0.8, 1.3, 16)
    rows, columns, wide = random.normal(0, 2, 16), random.normal(0, 2, 64), intake.frame
    intake.set_pattern(rows, columns)
    intake.set_gains(gains)
    half = halves.half_of(wide.planes[0])
    run(intake.add_steps, [half], planes=dict(zip(intake.slots, planes, strict=True)))
    unit = wide.codes_per_level
    lifted = np.minimum(planes[0] * gains[:, None] / frame.codes_per_level * unit, ONE - 1)
    luma = lifted + wide.black * (1 - gains[:, None]) - unit * (rows[:, None] + columns)
    np.testing.assert_allclose(wide.planes[0], luma.clip(0, ONE - 1), atol=3)
    np.testing.assert_allclose(half, block_means(wide.planes[0], 1, 1), atol=1)
    of_rows, tint = gains[:: 1 << shift, None], planes[2] / frame.chroma_zero
    chroma = wide.chroma_zero * (np.minimum(tint * of_rows, 2) + 1 - of_rows)
    np.testing.assert_allclose(wide.planes[2], chroma.clip(0, ONE - 1), atol=3)


@given(blocks, blocks)
def test_halving(down, across):
    plane = in_roomy_rows(np.random.default_rng(0).uniform(0, ONE - 1, (2 * down, 2 * across)))
    run(halves.add_halvings, [plane, half := halves.half_of(plane)])
    np.testing.assert_allclose(half, block_means(plane, 1, 1), atol=1)


def test_a_half_is_padded_with_its_own_edges():
    plane = in_roomy_rows(texture(16, 64))
    wanted = np.pad(plane[:12, :32], [(0, 4), (0, 32)], mode="edge")
    half_size.repeat_edges(plane, 12, 32, 0, 16)
    np.testing.assert_array_equal(plane, wanted)


def test_tiles_are_measured_at_every_scale_and_against_the_frame_before():
    mean = RunningMean(in_roomy_rows(texture(48, 64)), (0, 0), 0)
    tiles = noise_tiles.Tiles(np.int32([[1, 2]]), lasting((1, 20)), lasting((1, 48)))
    details, tile = [], np.s_[16:32, 32:48]
    for seed in (1, 2):
        mean.tell(Estimate(np.round(texture(48, 64, seed)), np.reshape([0.3, 0, 0.6], (3, 1, 1))))
        noise_tiles.measure_tiles(mean.new, mean.expected, tiles, 0, 1)
        energies, found = denoise.haar(mean.new[tile] - mean.expected.moved[tile].astype(float))
        details.append(found[1])
    wanted = [mean.new[tile].mean(), 0.3, 0.6, np.mean(details[0] * details[1])]
    wanted += [*denoise.haar(mean.new[tile].astype(float))[0], *energies]
    np.testing.assert_allclose(tiles.findings[0], wanted, rtol=1e-3)


@pytest.mark.parametrize("sizes", [[0.01], [0.6], [1.5], [0.4, 3]])
def test_a_spectrum_tells_what_each_filter_lets_through(sizes):
    white = np.random.default_rng(0).normal(0, 1, (len(sizes), 512, 512))
    parts = [ndimage.gaussian_filter(*pair, mode="wrap") for pair in zip(white, sizes, strict=True)]
    noise = sum(part / part.std() for part in parts)
    mixture = spectrum.mixtures(np.array([denoise.haar(noise)[0][:8]]))[0]
    blocks, taps = block_means(noise, 2, 2), (1, 4, 6, 4, 1)
    edges = denoise.blurred(noise, taps, [0]) - denoise.blurred(noise, taps)
    wanted = [noise.var(), blocks.var(), denoise.blurred(blocks, (1, 2, 1)).var()]
    found = np.array([spectrum.HALVED[0], spectrum.HALVED[2], spectrum.AREA]) @ mixture
    np.testing.assert_allclose(np.sqrt(found), np.sqrt(wanted), rtol=0.2)
    beyond = noise - bilinear(block_means(noise, 1, 1), noise.shape, 1, 1)
    assert spectrum.bands(1, True)[0, 0] @ mixture == pytest.approx(beyond.var(), rel=0.3)
    assert spectrum.bands(1, False)[0, 0] @ mixture == pytest.approx(edges.var(), rel=0.4)


def test_a_spike_is_mended_once_the_camera_has_travelled_and_a_line_is_not():
    picture, suspects = np.full((16, 64), 1000), hot_pixels.no_suspects(16)
    picture[3, 1] = picture[5, 62] = picture[7, 33] = 1400
    picture[9, 9], picture[range(10, 14), range(40, 44)] = 1250, 2000  # too faint; a line

    def after(looks, travel):
        for _ in range(looks):
            plane, how = in_roomy_rows(picture), hot_pixels.Tracking(height=300, travel=travel)
            hot_pixels.track_suspects(plane, suspects, how, 0, 16)
            hot_pixels.mend_hot_pixels(plane, suspects, 0, 16)
        return np.argwhere(plane != picture).tolist()

    assert after(9, 0) == after(2, 1.5) == []
    assert after(1, 1.5) == after(3, 0) == [[3, 1], [5, 62], [7, 33]]
    picture[7, 32:34] = 1000, 1000
    after(4, 1.5)
    picture[7, 33] = 1400  # now a star that passes
    assert after(1, 1.5) == [[3, 1], [5, 62]]


@given(st.floats(-14, 14), st.floats(-14, 14), seeds)
@example(0.5, -3.5, 0)
@example(7.5, 0.5, 3)
def test_motion_is_found_to_a_fraction_of_a_pixel(down, across, seed):
    whole = texture(192, 224, seed)
    old, new = (
        in_roomy_rows(p[32:-32, 32:-32]) for p in (whole, denoise.shifted(whole, down, across))
    )
    news, olds = (motion.with_halves(plane, halves.half_of(plane)) for plane in (new, old))
    run(halves.add_halvings, news)
    run(halves.add_halvings, olds[:2])
    for is_quick, error in ((True, 0.4), (False, 0.2)):
        found = motion.Motion(news, olds, 0)
        for how in found.searches:
            how.set(quiet=700, good=2800, moving=100, stiffness=180)
        run(found.add_steps, is_quick)
        np.testing.assert_allclose(found.field[2:-2, 2:-2] - (down, across), 0, atol=error)
    right = denoise.vectors(new, old, 56, 72, 15)
    assert min(abs(found.field[4, 5] - vector).max() for vector in right) <= 0.03


@given(seeds, bits, bits, st.sampled_from([0, 6]))
def test_the_warp(seed, across, down, spread):
    random = np.random.default_rng(seed)
    mean = RunningMean(roomy(48, 64), (across, down), 2048)
    (plane, moved, is_moved, left), variances = mean.expected, mean.weights.variances
    plane[:], variances[:] = np.round(texture(48, 64)), random.random(variances.shape)
    nodes = ((3 << down) + 1, (4 << across) + 1, 2)
    field = (random.uniform(-9, 9, 2) + random.uniform(-spread, spread, nodes)).astype("f4")
    mean.warping.set(growth=ONE // 32, alike=0.25, moves_all=True)
    run(mean.add_warp, field)
    wanted = denoise.warped(plane.astype(float), field, across, down)
    np.testing.assert_allclose(moved, wanted + (wanted - 2048) / 32, atol=4)  # a 30th of a level
    if not spread:
        vector = field[0, 0] / (1 << down, 1 << across)
        y, x = np.round(vector / 4).astype(int)
        assert left[:, 5, 6] == pytest.approx(
            [*variances[:, 5 + y, 6 + x], min(sum(abs(vector)), 1)]
        )
        assert (left[:2, 0, 6] == warp.UNSEEN).all() == (vector[0] < -1)

    field[random.random(nodes[:2]) < 0.9] = 0
    mean.warping.growth = 0
    run(mean.add_warp, field)
    everywhere = moved.copy(), left.copy()
    mean.warping.moves_all, moved[:] = False, 0
    run(mean.add_warp, field)
    assert np.array_equal(
        np.where(is_moved.repeat(16, 0).repeat(32, 1), moved, plane), everywhere[0]
    )
    assert np.array_equal(left, everywhere[1])


WEIGHING = {
    **{
        "in_fine": 0.7,
        "in_coarse": 0.3,
        "in_area": 0.5,
        "carried": 0.4,
        "carried_when_moving": 0.1,
    },
    **{"fine_floor": 2e3, "coarse_floor": 1e3, "area_floor": 9e3, "most_kept": 0.9, "outlier": 468},
    **{"fine_tolerance": 0.9, "coarse_tolerance": 1.2, "fine_caution": 0.8, "coarse_caution": 0.6},
    **{"fine_of_coarse": 0.3, "coarse_of_fine": 0.2, "of_luma": 0.5, "still_leeway": 0.4},
    **{"learning": 0.2, "most_own": 0.5, "per_speed": 3},
}


@given(blocks, st.integers(1, 3), bits, st.booleans(), st.sampled_from([0, 3e4]))
def test_the_running_mean(down, vectors, shift, is_join, refreshed):
    random, shape = np.random.default_rng(0), (down, 8 * vectors)
    old = random.integers(2500, 4500, (4 * down, 32 * vectors))
    new = np.round(old + random.normal(0, 256, old.shape) + 600 * (np.arange(32 * vectors) > 14))
    old[:, -4:], new[:, -4:] = (0, 32000, 0, 32000), (32000, 0, 0, 32000)  # the largest differences
    mean = RunningMean(in_roomy_rows(new), (shift, shift), 0)
    guide = RunningMean(roomy(4 * down << shift, 32 * vectors << shift), (0, 0), 0)
    luma = in_roomy_rows(random.uniform(0, ONE - 1, guide.weights.kept.shape))
    known, own = random.uniform(0.05, 0.6, (3, *shape)), random.uniform(0, 1e4, shape)
    variances = random.uniform(0.1, 1, (2, *shape)) if is_join else np.ones((2, *shape))
    mean.tell(Estimate(old, known))
    mean.spread(np.array([[0.8, 1.4]]))
    mean.noise[:], mean.own_noise[:] = random.uniform(4e4, 7e4, 256), own
    mean.mean.plane[:], mean.weights.variances[:] = new, variances
    guide.weights.excess[:] = random.uniform(0, 1, luma.shape)
    how = mean.joining if is_join else mean.weighing
    how.set(**WEIGHING, refreshed=refreshed)
    result = run(mean.add_joining if is_join else mean.add_update, luma, guide) or mean.mean

    places = np.interp(np.arange(shape[1]) + 0.5, np.array([0.25, 0.75]) * shape[1], (0.8, 1.4))
    usual = mean.noise[0][luma[:: 1 << shift, :: 1 << shift] >> 7] * places
    least = 0.5 * block_means(guide.weights.excess, shift, shift)
    kept, shifts, relative, left, excess, learned = denoise.weights(
        new - old, usual, own, known, variances, least, how
    )
    weights = mean.weights
    np.testing.assert_allclose(weights.kept / ONE, kept, atol=2e-3)
    np.testing.assert_allclose(weights.shifts - float(UNCHANGED), shifts, atol=2)
    np.testing.assert_allclose(weights.left, left, rtol=0.01)
    np.testing.assert_allclose(weights.excess, excess, rtol=0.01, atol=2e-3)
    np.testing.assert_allclose(mean.own_noise, learned, rtol=0.01, atol=20)
    np.testing.assert_allclose(weights.variances, variances if is_join else relative, rtol=0.01)
    wanted = denoise.running_mean(
        new, old, weights.kept / ONE, weights.shifts - float(UNCHANGED), 468
    )
    np.testing.assert_allclose(result.plane, wanted.clip(0), atol=4)  # a 30th of a level
    np.testing.assert_allclose(result.half, block_means(result.plane, 1, 1), atol=1)


def limits(**changes):
    usual = {"of_variance": 2.5e3, "of_variance_in_rest": 5e3, "steps": 2e2}
    return spatial.Limits(**{"level": 0, "black_steps": 3.5e3, "of_code": -1} | usual | changes)


def smoothed(plane, variance, limits, coarser, is_finest):
    (height, width), shape = plane.shape, np.divide(plane.shape, 4).astype(int)
    sums, half, result = maps(4, *shape), halves.half_of(plane), roomy(height, width)
    shares = lasting((3, *shape), np.uint16, Margin(multiple=32))
    spatial.measure_bands(plane, sums, half, 0, shape[0])
    spatial.share_out(sums, variance, limits, shares, 0, shape[0])
    for band in ((height // 3, height), (0, height // 3)):  # may part the rows of a block
        spatial.smooth(plane, shares, coarser, is_finest, result, *band)
    return result, half


@given(blocks, blocks, st.booleans(), bits)
def test_a_level_of_the_pyramid(down, across, is_finest, level):
    random = np.random.default_rng(0)
    shape = (4 * down, 4 * across)
    plane = in_roomy_rows(random.normal(3000, 150, shape) + 1500 * (np.arange(shape[1]) > 20))
    change = random.normal(0, 25, (2 * down, 2 * across)).round()
    variance, how = random.uniform(0.05, 1, (down << level, across << level)), limits(level=level)
    coarser = in_roomy_rows(change + UNCHANGED)
    result, half = smoothed(plane, np.float32(variance), how, coarser, is_finest)
    variance = variance[level :: 1 << level, level :: 1 << level]
    wanted, wanted_half = denoise.wiener_level(plane, variance, how, change)
    wanted += plane if is_finest else UNCHANGED
    np.testing.assert_allclose(result, wanted, atol=10)  # all roundings, which squaring doubles
    np.testing.assert_allclose(half, wanted_half, atol=1.6)


@given(blocks, st.integers(1, 3))
def test_the_quick_finest_level(down, vectors):
    random, shape = np.random.default_rng(0), (4 * down, 32 * vectors)
    plane = in_roomy_rows(random.normal(3000, 150, shape) + 1500 * (np.arange(shape[1]) > 20))
    half = in_roomy_rows(denoise.blurred(block_means(plane, 1, 1), (1, 2, 1)))
    variance = random.uniform(0.05, 1, (down, 8 * vectors)).astype(np.float32)
    how, result = limits(of_variance=1e4), roomy(*shape)
    both = finest.Halves(in_roomy_rows(block_means(plane, 1, 1)), half)
    for band in ((down // 3, down), (0, down // 3)):
        finest.restore_detail(plane, both, variance, how, result, *band)
    np.testing.assert_allclose(result, denoise.with_detail(plane, half, variance, how), atol=3)


def test_smoothing_keeps_the_mean_and_the_ends_of_the_range():
    def result(plane, limit):
        how = spatial.Limits(level=0, of_variance=limit, of_variance_in_rest=limit)
        return smoothed(in_roomy_rows(plane), np.ones((16, 16), "f4"), how, halves.NO_PLANE, True)[
            0
        ]

    noisy = np.pad(np.random.default_rng(0).integers(2990, 3011, (56, 56)), 4, constant_values=3000)
    assert result(noisy, 1e6).mean() == pytest.approx(noisy.mean(), abs=0.1)
    extremes = (ONE - 1) * (np.indices((64, 64)).sum(axis=0) // 9 % 2)
    np.testing.assert_array_equal(result(extremes, 0), extremes)


@pytest.mark.parametrize(("band", "period"), [(warp.FINE, 3), (warp.COARSE, 32)])
def test_each_bands_variance_steers_its_own_levels_of_the_pyramid(band, period):
    waves = {p: np.sin(2 * np.pi * np.arange(192) / p) for p in (3, 32)}
    plane = in_roomy_rows(np.tile(3000 + 100 * sum(waves.values()), (64, 1)))
    pyramid, left, result = Pyramid(plane), maps(2, 16, 48), roomy(64, 192)
    left[band] = 1e5
    for level in pyramid.limits:
        level.set(of_variance=1, of_variance_in_rest=1)
    run(pyramid.add_steps, Accumulated(plane, halves.half_of(plane)), left, result, False)
    kept = {p: (result[32] - 3000.0) @ wave / 9600 for p, wave in waves.items()}
    # Half of the long wave lies in the top level, which nothing shrinks.
    assert kept.pop(period) <= 0.55
    assert min(kept.values()) >= 0.85
