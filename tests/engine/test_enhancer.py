import copy
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import pytest

import retinex_stream
from retinex_stream import Enhancer, RetinexError, enhance
from tests.support import scenes


@pytest.fixture
def frame():
    return scenes.filmed([scenes.photo()])[0]


def test_every_public_name_exists():
    assert all(getattr(retinex_stream, name) for name in retinex_stream.__all__)


def test_dir_lists_the_public_names_alone():
    names = [name for name in dir(retinex_stream) if not name.startswith("_")]
    assert names == sorted(retinex_stream.__all__)


def test_a_preset_is_a_keyword_which_arguments_beat(frame):
    assert repr(Enhancer(preset="evs", gain=2)) == repr(Enhancer.from_preset("evs", gain=2))
    assert (Enhancer(preset="evs").method, Enhancer(preset="evs", gain=2).gain) == ("msrcr", 2)
    assert Enhancer("night", preset="evs").method == "night"
    assert np.array_equal(enhance(frame, preset="evs"), Enhancer(preset="evs", smoothing=0)(frame))
    assert enhance(frame, preset="best").mean() > 2 * frame.mean()


def test_the_repr_is_the_call_that_makes_one_like_it():
    call = "Enhancer('msr', strength=0.5, sigmas=(5.0, 9.0), fps=25.0, channels='bgr', threads=2)"
    assert repr(eval(call)) == call


@pytest.mark.parametrize("preset", ["driver", "best"])
def test_fps_times_frames_that_have_no_timestamps(preset):
    frames = scenes.filmed(scenes.photo(mean=12 + n, height=48, width=64) for n in range(6))
    wrapped = [retinex_stream.Frame.from_array(frame) for frame in frames]
    timed = [replace(each, pts=n, time_base=Fraction(1, 2)) for n, each in enumerate(wrapped)]

    def played(given, **timing):
        return [each.to_array() for each in Enhancer(preset=preset, **timing).stream(given)]

    assert np.array_equal(played(wrapped, fps=2), played(timed))
    assert np.array_equal(played(timed, fps=60), played(timed))
    assert not np.array_equal(played(wrapped), played(timed))


def test_arrays_need_neither_av_nor_opencv():
    script = (
        "import sys, numpy, retinex_stream\n"
        "retinex_stream.enhance(numpy.zeros((8, 8), 'u1'))\n"
        "print({'av', 'cv2'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.parametrize(
    "view",
    [
        lambda a: a[::-1, ::2],
        lambda a: a.swapaxes(0, 1),
        np.asfortranarray,
        lambda a: a[..., 1],
        lambda a: np.broadcast_to(a[:1], a.shape),
        lambda a: (a * np.uint16(257)).astype(">u2"),
    ],
)
def test_any_strides_and_byte_order(frame, view):
    given = view(frame)
    result = enhance(given)
    assert result.dtype == given.dtype
    assert np.array_equal(result, enhance(np.array(given, f"u{given.itemsize}", order="C")))


def test_alpha_is_kept(frame):
    result = enhance(np.dstack([frame, frame[..., 0]]))
    assert np.array_equal(result, np.dstack([enhance(frame), frame[..., 0]]))


@pytest.mark.parametrize(
    "name",
    [
        "yuv420p",
        "yuvj420p",
        "nv12",
        "yuyv422",
        "yuv411p",
        "yuv410p",
        "yuv440p",
        "yuv420p10le",
        "p010le",
        "yuva420p",
        "gray",
        "gray16le",
        "rgb24",
        "bgr24",
        "bgra",
        "rgb48be",
        "gbrp",
    ],
)
@pytest.mark.parametrize("method", ["night", "msrcp", "msrcr"])
def test_a_video_frame_comes_back_as_it_came(frame, name, method):
    given = av.VideoFrame.from_ndarray(frame[:179, :318].copy()).reformat(format=name)
    given.pts, given.time_base = 7, Fraction(1, 25)
    before = [bytes(plane) for plane in given.planes]
    result = Enhancer(method).process(given)
    assert (result.format.name, result.width, result.height) == (name, 318, 179)
    assert (result.pts, result.time_base) == (7, Fraction(1, 25))
    assert result.to_ndarray(format="rgb24").mean() > 2 * frame.mean()
    assert [bytes(plane) for plane in given.planes] == before


def test_a_copy_goes_on_where_the_original_was(frame):
    enhancer = Enhancer(threads=2)
    enhancer.process(frame)
    later = scenes.filmed([scenes.photo()], seed=1)[0]
    assert np.array_equal(copy.deepcopy(enhancer).process(later), enhancer.process(later))


def test_reset_forgets(frame):
    enhancer = Enhancer()
    first = enhancer.process(frame)
    assert not np.array_equal(enhancer.process(frame + 1), Enhancer().process(frame + 1))
    enhancer.reset()
    assert np.array_equal(enhancer.process(frame), first)


def test_stream_equals_process_and_warming_up_leaves_no_trace():
    frames = scenes.filmed([scenes.photo()] * 4)
    warmed = Enhancer()
    warmed.warm_up()
    assert np.array_equal(list(warmed.stream(frames)), scenes.played(Enhancer(), frames))


def test_strength_can_change_between_frames(frame):
    enhancer = Enhancer()
    enhancer.process(frame)
    enhancer.strength = 0
    assert np.array_equal(enhancer.process(frame), frame)
    with pytest.raises(RetinexError, match="strength is 3"):
        enhancer.strength = 3


def test_after_a_spell_at_strength_0_nothing_stale_shows():
    old, new = scenes.photo("chelsea").copy(), scenes.photo("chelsea")
    old[60:120, 100:160] += 1.2
    enhancer = Enhancer()
    scenes.played(enhancer, [scenes.codes(old)] * 20)
    enhancer.strength = 0
    enhancer.process(scenes.codes(new))
    enhancer.strength = 1
    assert np.array_equal(
        enhancer.process(scenes.codes(new)), Enhancer().process(scenes.codes(new))
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "msrc"}, "unknown method 'msrc'; did you mean 'msrc"),
        ({"method": None}, "unknown method None"),
        ({"strenght": 1}, "unknown option 'strenght'; did you mean 'strength'"),
        ({"strength": 1.5}, "strength is 1.5"),
        ({"smoothing": float("nan")}, "smoothing is nan"),
        ({"couple": "5x5"}, "couple is '5x5'"),
        ({"method": "driver"}, "'driver' is a preset, not a method; write -p driver, or preset="),
        ({"preset": "msrcr"}, "give it as the method"),
        ({"preset": 3}, "preset is 3"),
        ({"fps": 0}, "fps is 0"),
        ({"fps": "25"}, "fps is '25'"),
        ({"threads": 0}, "threads is 0"),
        ({"channels": "yuv"}, "channels is 'yuv'"),
        ({"method": "msr", "sigmas": (5, 1e9)}, "sigmas is 1000000000.0"),
        ({"method": "msr", "sigmas": ()}, "sigmas is ()"),
        ({"method": "msr", "weights": (1, 2)}, "one number for each of the 3 sigmas"),
        ({"method": "pde3d", "window": 1000}, "window is 1000"),
    ],
)
def test_a_wrong_option_is_named(arguments, message):
    with pytest.raises(RetinexError) as raised:
        Enhancer(**arguments)
    assert message in str(raised.value)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.zeros((4, 4, 3), np.int64), "int64"),
        (np.zeros((4, 4, 2), np.uint8), r"\(4, 4, 2\)"),
        (np.zeros((0, 4), np.uint8), r"\(0, 4\)"),
        (np.zeros(4, np.uint8), r"\(4,\)"),
        (np.broadcast_to(np.uint8(0), (30_000, 30_000)), "30000x30000"),
        ("night.png", "str"),
        (
            retinex_stream.Frame((np.zeros((4, 4), "u1"), *np.zeros((2, 2, 2), "u1")), "yuv"),
            "give it",
        ),
    ],
)
def test_a_wrong_frame_is_named(given, message):
    with pytest.raises(RetinexError, match=message):
        enhance(given)


def test_results_that_share_recycled_memory_are_never_overwritten():
    pictures = scenes.filmed(scenes.photo(mean=mean, height=480, width=640) for mean in (9, 20, 40))
    frames = [av.VideoFrame.from_ndarray(rgb).reformat(format="yuv420p") for rgb in pictures]
    copies = [result.to_ndarray().copy() for result in Enhancer().stream(frames)]
    planes = [result.planes[0] for result in Enhancer().stream(frames)]
    assert [bytes(plane) for plane in planes] == [copy[:480].tobytes() for copy in copies]
