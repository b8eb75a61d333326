"""What a viewer expects of the denoiser, whatever its kernels do."""

import pickle
from functools import partial

import numpy as np
import pytest

from retinex_stream import Enhancer, OptionError
from retinex_stream.stages.denoise import plan
from tests.support import moving, scenes

make = partial(Enhancer, "night", threads=1)
best = partial(Enhancer.from_preset, "best", threads=1)
SETTLED = slice(20, 36, 5)


@pytest.fixture(params=["live", "large", "best"])
def kind(request, monkeypatch):
    if request.param == "large":  # the way of large frames, on small ones
        monkeypatch.setattr(plan, "_HUGE", 0)
    if request.param == "halved":  # whatever the noise
        monkeypatch.setattr(plan, "is_worth_halving", lambda *_, **__: True)
    return best if request.param == "best" else make


@pytest.mark.parametrize(
    ("ground", "step"),
    [("flat", (0, 0)), ("gravel", (0, 0)), ("gravel", (0, 2.5)), ("brick", (0, 1.3))],
)
@pytest.mark.parametrize("kind", ["live", "large", "halved", "best"], indirect=True)
def test_a_faint_pedestrian_is_not_erased_doubled_or_dragged(kind, ground, step):
    kept, trace = moving.walker(kind, ground, step)
    assert kept >= 0.8
    assert trace <= 0.1


@pytest.mark.parametrize("ground", ["gravel", "brick", "bars"])
def test_a_pan_comes_out_cleaner_everywhere_even_over_a_repeating_pattern(kind, ground):
    pictures = moving.panned(moving.ground(ground), (0.7, 3.4))
    assert moving.errors(kind, pictures, SETTLED).max() <= 0.7


def test_rain_and_a_flash_bend_nothing(kind):
    pictures = moving.panned(moving.ground("brick"), (0.7, 3.4))
    assert moving.errors(kind, moving.rained_on(pictures), SETTLED, pictures).max() <= 1
    pictures[25] = 4 * pictures[25]
    assert moving.errors(kind, pictures, slice(26, 30)).max() <= 0.7
    assert moving.errors(kind, pictures, slice(22, 25)).max() <= 0.7


def test_later_frames_clean_the_first_one():
    pictures = moving.panned(moving.ground("gravel"), (0.7, 3.4))
    errors = [moving.errors(kind, pictures, slice(1)).mean() for kind in (make, best)]
    assert errors[1] <= 0.8 * errors[0]


@pytest.mark.parametrize("kind", ["live", "large", "halved", "best"], indirect=True)
def test_any_number_of_threads_gives_the_same_picture(kind):
    pictures = moving.panned(moving.ground("gravel"), (0.7, 3.4))[:10]
    frames = scenes.filmed(
        np.dstack([p, 0.8 * p, p[::-1]]).repeat(3, 0).repeat(3, 1) for p in pictures
    )
    one, three = (list(kind(threads=count).stream(frames)) for count in (1, 3))
    np.testing.assert_array_equal(one, three)


def test_a_copy_goes_on_as_the_original_does():
    frames = scenes.filmed(moving.panned(moving.ground("gravel"), (0.7, 3.4))[:8])
    original = make()
    list(original.stream(frames[:4]))
    copy = pickle.loads(pickle.dumps(original))
    np.testing.assert_array_equal(list(copy.stream(frames[4:])), list(original.stream(frames[4:])))


def test_best_reads_only_so_far_ahead_and_keeps_shots_apart():
    frames = scenes.filmed([scenes.photo()] * 20 + [scenes.photo("astronaut")] * 20)
    waiting, results = iter(frames), []
    for result in best().stream(waiting):
        results.append(result)
        assert len(frames) - waiting.__length_hint__() - len(results) <= 16
    assert len(results) == len(frames)
    alone = list(best().stream(frames[:20]))
    assert np.abs(results[19] - alone[19].astype(float)).mean() < 0.1


def test_looking_ahead_is_refused_where_it_cannot_work():
    frame = scenes.codes(scenes.photo())
    with pytest.raises(OptionError, match=r"use stream\(\)"):
        best().process(frame)
    with pytest.raises(OptionError, match="set lookahead to 0"):
        best(denoise=0)
    with pytest.raises(OptionError, match="fit in memory"):
        next(best(lookahead=60).stream([np.zeros((2160, 3840), np.uint8)] * 2))


@pytest.mark.parametrize("options", [{}, {"couple": "3x3"}])
@pytest.mark.parametrize("method", ["msrcp", "night"])
def test_any_method_can_look_ahead(method, options):
    frames = scenes.filmed([scenes.photo()] * 12, sigma=3)

    def flutter(lookahead):
        enhancer = Enhancer(method, denoise=0.5, lookahead=lookahead, **options)
        return np.std(list(enhancer.stream(frames))[:3], axis=0).mean()

    assert flutter(8) < 0.8 * flutter(0)
