from fractions import Fraction

import av
import numpy as np
import pytest
from PIL import Image

from retinex_stream import Enhancer, Frame, OptionError, enhance
from retinex_stream.media.avframe import from_av
from tests.support import scenes

DARK = np.ascontiguousarray(scenes.photo(mean=14, height=48, width=64)).astype(np.uint8)
ALPHA = np.tile(np.arange(0, 256, 4, dtype=np.uint8), (48, 1))
MODES = ["RGB", "RGBA", "RGBX", "RGBa", "L", "LA", "La", "P", "PA", "CMYK", "YCbCr", "HSV", "LAB"]


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", ">f4"])
@pytest.mark.parametrize("channels", [(), (1,), (3,), (4,)])
def test_floats_come_back_as_they_were_given(dtype, channels):
    codes = np.dstack([DARK, ALPHA])[..., : (channels or (1,))[0]].reshape(48, 64, *channels)
    given = (codes / 255).astype(dtype)
    before = given.copy()
    result = enhance(given)
    assert (result.dtype, result.shape) == (given.dtype, given.shape)
    assert np.allclose(result, enhance(codes.astype(np.uint16) * 257) / 65535, atol=0.004)
    assert result.mean() > 1.3 * given.mean()
    assert np.array_equal(given, before)
    if channels == (4,):
        assert np.array_equal(result[..., 3], given[..., 3])


def test_floats_are_exact_at_strength_0():
    given = np.random.default_rng(0).random((20, 30, 3))
    result = enhance(given, strength=0)
    assert np.array_equal(result, given)
    assert not np.shares_memory(result, given)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (np.full((4, 4), np.nan), "NaN"),
        (np.full((4, 4), np.inf, np.float32), "infinity"),
        (np.full((4, 4, 3), 255.0), "from 0 to 1, not from 255 to 255"),
        (np.full((4, 4, 3), -0.5), "from 0 to 1"),
        (np.zeros((4, 4, 2)), r"\(4, 4, 2\)"),
        (np.zeros((0, 4)), r"\(0, 4\)"),
        (np.zeros(4), r"\(4,\)"),
        (np.broadcast_to(0.0, (30_000, 30_000)), "30000x30000"),
        (Image.new("F", (4, 4), float("nan")), "NaN"),
        (Image.new("RGB", (0, 0)), "shape"),
    ],
)
def test_a_wrong_picture_is_named(given, words):
    with pytest.raises(OptionError, match=words):
        enhance(given)


def in_mode(mode):
    image = Image.fromarray(np.dstack([DARK, ALPHA]) if mode[-1] in "Aa" else DARK)
    return (image.convert("LA") if mode == "La" else image).convert(mode, palette=1)


def shown(image):
    image = image.convert("LA") if image.mode == "La" else image
    return np.asarray(image.convert("RGB" if image.mode == "LAB" else "RGBA").convert("RGBA"))


@pytest.mark.parametrize("mode", MODES)
def test_an_image_keeps_its_mode_and_info(mode):
    given = in_mode(mode)
    given.info["dpi"] = (300, 300)
    before = given.tobytes()
    result = enhance(given)
    assert (result.mode, result.size, result.info) == (mode, given.size, given.info)
    assert np.abs(shown(result) - enhance(shown(given)).astype(int)).mean() < 3
    assert np.array_equal(shown(result)[..., 3], shown(given)[..., 3])
    assert given.tobytes() == enhance(given, strength=0).tobytes() == before


@pytest.mark.parametrize(
    ("dtype", "white"), [("<u2", 65535), (">u2", 65535), ("i4", 65535), ("f4", 1), ("f4", 255)]
)
def test_a_deep_image_keeps_its_scale(dtype, white):
    given = Image.fromarray((DARK[..., 1] / 255 * white).astype(dtype))
    result = enhance(given)
    assert result.mode == given.mode
    expected = enhance(DARK[..., 1].astype(np.uint16) * 257) / 65535
    assert np.allclose(np.asarray(result) / white, expected, atol=0.004)


@pytest.mark.parametrize("mode", ["P", "L", "RGB"])
def test_a_clear_colour_stays_clear(mode):
    given = in_mode(mode)
    given.info["transparency"] = given.getpixel((5, 5))
    result = enhance(given)
    clear = shown(given)[..., 3] == 0
    assert (result.mode, result.info) == (mode, given.info)
    assert not shown(result)[clear, 3].any()
    assert shown(result)[~clear, :3].mean() > 2 * DARK.mean()


@pytest.mark.parametrize("look", [{"method": "pde3d"}, {"preset": "best"}], ids=str)
@pytest.mark.parametrize("kind", ["uint8", "float", "Frame", "VideoFrame"])
def test_an_enhancer_that_looks_ahead_may_be_fed_from_one_buffer(look, kind):
    pictures = scenes.filmed([np.roll(DARK, shift, 1) for shift in range(5)])
    wrap, read = {
        "Frame": (Frame.from_array, Frame.to_array),
        "VideoFrame": (av.VideoFrame.from_numpy_buffer, av.VideoFrame.to_ndarray),
    }.get(kind, (np.asarray, np.asarray))
    pictures = [each / 255 if kind == "float" else each for each in pictures]

    def refilled(buffer):
        for picture in pictures:
            buffer[:] = picture
            yield wrap(buffer)

    results = list(Enhancer(**look).stream(refilled(np.empty_like(pictures[0]))))
    expected = list(Enhancer(**look).stream(pictures))
    assert np.array_equal([read(result) for result in results], expected)


class Tensor:
    def __init__(self, values):
        self.values, self.shape = values, values.shape

    def __array__(self, dtype=None, copy=None):
        return self.values

    def __iter__(self):
        return map(Tensor, self.values)


@pytest.mark.parametrize("given", [DARK, DARK / 255], ids=["uint8", "float"])
def test_anything_with_an_array_is_taken(given):
    assert np.array_equal(enhance(Tensor(given)), enhance(given))
    batch = np.stack([given, given])
    assert np.array_equal(list(Enhancer().stream(Tensor(batch))), list(Enhancer().stream(batch)))


@pytest.mark.parametrize("dtype", ["u1", "f4"])
@pytest.mark.parametrize(
    ("shape", "fix"),
    [
        ((3, 48, 64), "give np.moveaxis(frame, 0, -1)"),
        ((5, 48, 64, 3), "for a batch, give it to stream()"),
        ((5, 3, 48, 64), "give np.moveaxis(batch, 1, -1) to stream()"),
        ((5, 48, 64), "for a batch of grey frames, give it to stream()"),
    ],
)
def test_channels_first_and_batches_are_told_what_to_do(shape, fix, dtype):
    with pytest.raises(OptionError) as raised:
        Enhancer().process(np.zeros(shape, dtype))
    assert str(raised.value).endswith(fix)


@pytest.mark.parametrize(
    "wrap",
    [
        np.asarray,
        lambda rgb: rgb[..., 0],
        Tensor,
        Image.fromarray,
        Frame.from_array,
        av.VideoFrame.from_ndarray,
    ],
)
def test_one_picture_is_not_a_stream(wrap):
    with pytest.raises(OptionError, match="this is one picture; use process"):
        Enhancer().stream(wrap(DARK))


@pytest.mark.parametrize(
    ("name", "returned"),
    [("bayer_rggb8", "rgb24"), ("bayer_gbrg16le", "rgb48le"), ("pal8", "rgba")],
)
def test_a_mosaic_or_a_palette_comes_back_as_rgb(name, returned):
    grey = DARK[..., 1].copy()
    palette = np.stack([np.full(256, 255), *[np.arange(256)] * 3], axis=1).astype(np.uint8)
    samples = (grey, palette) if name == "pal8" else grey * np.uint16(257) if "16" in name else grey
    given = av.VideoFrame.from_ndarray(samples, name)
    given.pts, given.time_base = 7, Fraction(1, 25)
    result = enhance(given, "balance")
    assert (result.format.name, result.pts, result.time_base) == (returned, 7, Fraction(1, 25))
    expected = enhance(given.reformat(format=returned, threads=1).to_ndarray(), "balance")
    assert np.array_equal(result.to_ndarray(), expected)
    assert result.to_ndarray(format="rgb24").mean() > 3 * grey.mean()


@pytest.mark.parametrize(("name", "height"), [("bgr4", 8), ("bayer_rggb8", 1)])
def test_a_format_that_ffmpeg_cannot_read_is_refused(name, height):
    with pytest.raises(OptionError, match=f"cannot convert a frame of {name}"):
        enhance(av.VideoFrame(8, height, name))


@pytest.mark.parametrize("matrix", ["ITU601", "ITU709"])
@pytest.mark.parametrize(
    "name", ["yuv420p", "yuvj422p", "yuv444p", "yuv420p10le", "yuva444p10le", "nv12", "bgr24"]
)
def test_decoded_video_gives_an_rgb_array(name, matrix):
    colours = np.array([[200, 30, 40], [20, 180, 60], [30, 60, 220], [255, 255, 255]], np.uint8)
    rgb = np.tile(colours.repeat(16, 0), (23, 1, 1))[:, :63]
    decoded = av.VideoFrame.from_ndarray(rgb.copy()).reformat(
        format=name, dst_colorspace=matrix, dst_color_range="JPEG" if "j" in name else "MPEG"
    )
    decoded.colorspace = {"ITU601": 6, "ITU709": 1}[matrix]
    array = from_av(decoded).to_array()
    assert array.dtype == (np.uint16 if "10" in name else np.uint8)
    assert array.shape == (23, 63, 4 if "yuva" in name else 3)
    levels = array[:, 8::16] * (255 / np.iinfo(array.dtype).max)
    assert np.abs(levels[..., :3] - colours).max() < 2.5
    assert (levels[..., 3:] == 255).all()
