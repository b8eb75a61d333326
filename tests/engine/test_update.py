"""Options that change while frames flow."""

import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pytest

from retinex_stream import Enhancer, OptionError
from retinex_stream.methods import METHODS, method_class
from tests.support import scenes

FRAMES = scenes.filmed([scenes.photo(mean=14, height=64, width=96)] * 12)


def changed_at(enhancer, index, **options):
    """All the results, with an update just before the frame at `index` is read."""

    def frames():
        for number, frame in enumerate(FRAMES):
            if number == index:
                enhancer.update(**options)
            yield frame

    return np.array(list(enhancer.stream(frames())), int)


def unchanged(enhancer, start=0):
    return np.array(list(enhancer.stream(FRAMES[start:])), int)


def test_an_update_acts_on_the_next_frame_and_keeps_the_history():
    results = changed_at(Enhancer(), 8, brightness=-1)
    assert np.array_equal(results[:8], unchanged(Enhancer())[:8])
    always, afresh = unchanged(Enhancer(brightness=-1)), unchanged(Enhancer(brightness=-1), 8)
    assert results[8].mean() < 0.9 * results[7].mean()
    assert np.abs(results[8] - always[8]).mean() < 0.25 * np.abs(afresh[0] - always[8]).mean()


@pytest.mark.parametrize("look", [{}, {"preset": "best"}, {"method": "pde3d"}], ids=str)
def test_an_update_to_the_same_values_leaves_no_trace(look):
    enhancer = Enhancer(**look)
    results = changed_at(enhancer, 5, denoise=enhancer.denoise, smoothing=enhancer.smoothing)
    assert np.array_equal(results, unchanged(Enhancer(**look)))


def other_values(method):
    """Each option of a method, with a value that is not its default."""
    for name, declared in method_class(method).Options.model_json_schema()["properties"].items():
        default = declared["default"]
        if name in ("lookahead", "smoothing", "weights"):
            continue
        if "enum" in declared:
            yield name, next(value for value in declared["enum"] if value != default)
        elif isinstance(default, list):
            yield name, [2 * value for value in default]
        elif isinstance(default, bool):
            yield name, not default
        else:
            low = declared.get("minimum", declared.get("exclusiveMinimum"))
            yield (
                name,
                type(default)(
                    (default + (low if default > low else declared.get("maximum", 9))) / 2
                ),
            )


@pytest.mark.parametrize("method", METHODS)
def test_without_memory_every_update_gives_what_a_new_enhancer_would(method):
    frame, chosen = FRAMES[0][:32, :48], {"smoothing": 0, "threads": 1}
    enhancer = Enhancer(method, **chosen)
    next(enhancer.stream([frame]))
    for name, value in other_values(method):
        if not name.startswith("couple"):
            enhancer.update(**{name: value})
            chosen[name] = value
            expected = next(Enhancer(method, **chosen).stream([frame]))
            assert np.abs(next(enhancer.stream([frame])) - expected.astype(int)).max() <= 1, name


@pytest.mark.parametrize(
    ("before", "change"),
    [
        ({"method": "msr"}, {"couple": "3x3"}),
        ({"method": "msr", "couple": "3x3"}, {"couple": "4x3", "couple_terms": 3}),
        ({"method": "msr", "couple": "3x3"}, {"couple": "off"}),
        ({"method": "pde"}, {"denoise": 0.8}),
        ({"denoise": 0}, {"denoise": 0.8}),
        ({"smoothing": 0}, {"smoothing": 1}),
        ({}, {"smoothing": 0}),
        ({}, {"lookahead": 3}),
        ({"lookahead": 3}, {"lookahead": 0}),
        ({"lookahead": 2}, {"lookahead": 4, "brightness": -1}),
        ({"lookahead": 2}, {"brightness": -1}),
        ({"method": "pde3d", "window": 4}, {"window": 2, "threshold": 1}),
    ],
    ids=str,
)
def test_an_option_that_shapes_the_state_changes_too_and_no_frame_is_lost(before, change):
    results = changed_at(Enhancer(**before), 4, **change)
    old, new = unchanged(Enhancer(**before)), unchanged(Enhancer(**before | change))
    assert len(results) == len(FRAMES)
    assert np.array_equal(results[0], old[0])
    # A frame before the last, since the last has no later ones to differ by.
    assert np.abs(results[-2] - new[-2]).mean() < np.abs(results[-2] - old[-2]).mean()


def test_after_a_spell_without_denoising_nothing_stale_shows():
    flat = np.full((64, 96, 3), 14.0)
    marked = flat.copy()
    marked[16:48, 32:64] += 1.2

    def last(first):
        enhancer = Enhancer("pde", denoise=0.8, threshold=0, threads=1)
        scenes.played(enhancer, scenes.filmed([first] * 10))
        enhancer.denoise = 0
        enhancer(later[0])
        enhancer.denoise = 0.8
        return enhancer(later[1]).astype(int)

    later = scenes.filmed([flat] * 2, seed=1)
    assert abs((last(marked) - last(flat))[20:44, 36:60].mean()) < 0.1


def test_updates_from_other_threads_are_whole_and_none_is_lost():
    frame, done = FRAMES[0], Event()
    looks = [{"clip": 1, "strength": 1}, {"clip": 20, "strength": 0.5}]
    allowed = {Enhancer("balance", smoothing=0, **look)(frame).tobytes() for look in looks}
    enhancer = Enhancer("balance", smoothing=0, threads=1)

    def switch():
        while not done.is_set():
            for look in looks:
                enhancer.update(**look)

    def count():
        for size in range(1, 2000):
            enhancer.update(couple_size=size)
            assert enhancer.couple_size == size

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor() as pool:
        try:
            switching, counting, seen = pool.submit(switch), pool.submit(count), set()
            while not switching.done() and not (counting.done() and len(seen) > 1):
                seen.add(enhancer(frame).tobytes())
        finally:
            done.set()
            sys.setswitchinterval(interval)
    counting.result()
    assert seen == allowed


def test_assigning_an_option_acts():
    enhancer = Enhancer()
    enhancer.brightness = -1
    assert enhancer.brightness == -1
    assert np.array_equal(enhancer(FRAMES[0]), Enhancer(brightness=-1)(FRAMES[0]))


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("brightness", 9, "brightness is 9"),
        ("brigthness", 1, "did you mean 'brightness'"),
        ("sigmas", [5], "night: unknown option 'sigmas'"),
        ("threads", 1, "threads cannot change; make a new Enhancer"),
        ("preset", "cctv", "preset cannot change"),
    ],
)
def test_a_wrong_assignment_or_update_raises_and_changes_nothing(name, value, words):
    enhancer = Enhancer()
    with pytest.raises(OptionError, match=words):
        setattr(enhancer, name, value)
    with pytest.raises(OptionError, match=words):
        enhancer.update(strength=0.5, **{name: value})
    assert repr(enhancer) == repr(Enhancer())


def test_a_subclass_keeps_its_own_attributes_and_its_own_process():
    class Counting(Enhancer):
        def __init__(self):
            self.count = 0
            super().__init__("balance")

        def process(self, frame, time=None):
            self.count += 1
            return super().process(frame, time)

    enhancer = Counting()
    enhancer.clip = 5
    assert np.array_equal(unchanged(enhancer), unchanged(Enhancer("balance", clip=5)))
    assert enhancer.count == len(FRAMES)
