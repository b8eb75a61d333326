"""Crops, layers, depths and stacks that FFmpeg or Pillow alone would lose without a word."""

import struct
import tracemalloc

import numpy as np
import pytest
import tifffile
from PIL import Image

from retinex_stream import OptionError
from retinex_stream.media.boxes import Box, box, grow
from retinex_stream.media.header_patches import describe_picture, room_for
from tests.support import media, photos
from tests.support.media import PICTURE
from tests.support.photos import SMOOTH, read, stored

SHORT = f"{PICTURE} -t 0.2"
STACK = np.random.default_rng(0).integers(0, 256, (5, 24, 32), np.uint8)


def with_extension(path, extension, made=SHORT):
    with media.make(path, made).open("rb+") as file:
        index = Box.whole(file).all(b"moov")[0]
        grow([([index, *index.all(b"trak")[0].descend_to_format()], extension)], b"")
    return path


def test_a_clean_aperture_and_a_matroska_crop_are_applied(tmp_path):
    whole = media.pictures(media.make(tmp_path / "whole.mov", SHORT), "crop=64:48:20:4")
    aperture = box(b"clap", struct.pack(">4I4i", 128, 2, 48, 1, 4, 1, -4, 1))
    margins = {b"\x54\xcc": b"\x14", b"\x54\xdd": b"\x0c", b"\x54\xbb": b"\4", b"\x54\xaa": b"\x0c"}
    room = "x" * (len(room_for(margins)) + 1)
    describe_picture(media.make(tmp_path / "in.mkv", f"{SHORT} -metadata:s title={room}"), margins)
    for given in (with_extension(tmp_path / "in.mov", aperture), tmp_path / "in.mkv"):
        assert "shows 64x48" in media.copy(given, tmp_path / "out.mp4", "--crf", 0, "-y")
        assert np.array_equal(media.pictures(tmp_path / "out.mp4"), whole)


@pytest.mark.parametrize("codec", ["libvpx-vp9", "libvpx -auto-alt-ref 0"])
def test_webms_transparency_is_kept_or_said_to_be_left_out(tmp_path, codec):
    clear = r"-vf format=yuva420p,geq=lum=p(X\,Y):a=255*gte(X\,48)"
    given = media.make(tmp_path / "in.webm", f"{SHORT} {clear} -c:v {codec}")
    media.copy(given, tmp_path / "out.mkv", "--codec", "ffv1")
    alpha = media.pictures(tmp_path / "out.mkv", "alphaextract", "gray")
    assert (len(alpha), alpha[:, :, :40].max() < 9, alpha[:, :, 56:].min() > 246) == (5, True, True)
    assert "transparency" in media.copy(given, tmp_path / "out.webm")
    assert "alpha_mode" not in map(str.lower, media.video(tmp_path / "out.webm").get("tags", {}))


def test_a_second_eye_is_said_to_be_left_out(tmp_path):
    layer = box(b"lhvC", bytes.fromhex("01f000fccb01 a10001000a 42090e822e458aa00501"))
    made = f"{SHORT} -c:v libx265 -x265-params log-level=none"
    spatial = with_extension(tmp_path / "in.mov", layer, made)
    laced = media.make(tmp_path / "in.mkv", f"{SHORT} -metadata:s stereo_mode=block_lr")
    for given in (spatial, laced):
        assert "left out the second eye" in media.copy(given, tmp_path / "out.mkv", "-y")
        assert "stereo_mode" not in media.video(tmp_path / "out.mkv").get("tags", {})


def test_so_is_that_of_a_real_spatial_video(tmp_path, data):
    given = data / "odd/spatial_mvhevc_5_frames.mov"
    assert "second eye" in media.copy(given, tmp_path / "out.mp4", "--scale", 0.1, "--frames", 1)


def test_a_video_after_a_photo_is_said_to_be_left_out(tmp_path):
    SMOOTH.save(given := tmp_path / "in.jpg")
    assert "warning" not in media.copy(given, tmp_path / "still.jpg")
    given.write_bytes(given.read_bytes() + media.make(tmp_path / "in.mp4", SHORT).read_bytes())
    assert "left out the video of a motion photo" in media.copy(given, tmp_path / "out.jpg")


def test_so_is_the_burst_beside_a_heics_picture(tmp_path):
    made = f"{SHORT} -vf hue=s=0 -c:v libx265 -x265-params log-level=none -tag:v hvc1"
    photos.heic_burst(media.make(tmp_path / "in.mp4", made), given := tmp_path / "in.heic")
    assert "left out its burst" in media.copy(given, tmp_path / "out.png")
    assert stored(tmp_path / "out.png").shape[:2] == (64, 96)


@pytest.mark.parametrize(
    ("kind", "pictures", "options"),
    [
        ("bytes", STACK, {"imagej": True}),
        ("words", STACK * np.uint16(257), {"imagej": True, "byteorder": ">"}),
        ("colour", np.stack([STACK, ~STACK, STACK], -1), {"imagej": True}),
        ("tifffile's", STACK, {"photometric": "minisblack"}),
    ],
)
def test_a_stack_with_one_directory_is_whole(tmp_path, kind, pictures, options):
    tifffile.imwrite(given := tmp_path / "in.tif", pictures, truncate=True, **options)
    assert "warning" not in media.copy(given, tmp_path / "out.tif")
    assert np.array_equal(stored(tmp_path / "out.tif"), pictures), kind


def test_a_stack_with_a_palette_or_cut_short_and_a_part_that_claims_no_more(tmp_path):
    palette = np.array([np.arange(256), np.zeros(256), np.arange(256)[::-1]], np.uint16) << 8
    tifffile.imwrite(
        given := tmp_path / "in.tif", STACK, imagej=True, truncate=True, colormap=palette
    )
    assert np.array_equal(read(given), np.stack([STACK, 0 * STACK, ~STACK], -1))
    media.copy(given, tmp_path / "part.tif", "--frames", 2)
    assert b"images=5" not in (tmp_path / "part.tif").read_bytes()
    given.write_bytes(given.read_bytes()[:-1000])
    assert "2 of the 5 pictures" in media.copy(given, tmp_path / "short.tif")
    assert b"images=5" not in (tmp_path / "short.tif").read_bytes()


def test_copies_of_a_picture_follow_it(tmp_path):
    names = ["IMG_9", "IMG_31", "IMG_31 (1)", "IMG_31 (2)", "IMG_31 (10)", "IMG_31-b", "IMG_32"]
    (tmp_path / "in").mkdir()
    for number, name in enumerate(names):
        Image.new("L", (8, 8), number).save(tmp_path / f"in/{name}.png")
    media.copy(tmp_path / "in", tmp_path / "%d.png")
    assert [stored(tmp_path / f"{n + 1}.png").max() for n in range(7)] == list(range(7))


@pytest.mark.parametrize(
    ("colour", "bits", "shift"), [(0, 12, 0), (8, 10, 0), (100, 14, 0), (0, 12, 4), (0, 16, 0)]
)
def test_a_ser_is_scaled_by_the_depth_in_its_header(tmp_path, colour, bits, shift):
    """Grey, Bayer and RGB; and grey whose bits are at the top already."""
    header = b"LUCAM-RECORDER" + struct.pack("<7i", 0, colour, 0, 30, 24, bits, 2)
    samples = np.full(2 * 30 * 24 * (3 if colour == 100 else 1), (2**bits // 2 + 1) << shift, "<u2")
    (tmp_path / "in.ser").write_bytes(header.ljust(178, b"\0") + samples.tobytes())
    frames = np.array(read(tmp_path / "in.ser"))
    assert len(frames) == 2
    assert frames / np.iinfo(frames.dtype).max == pytest.approx(0.5, abs=0.005)


def test_raw_photos_keep_one_scale(tmp_path):
    pytest.importorskip("rawpy")
    levels = []
    for lamp in (100, 235, 250):
        scene = np.full((64, 96, 3), 100, np.uint8)
        scene[8:24, 8:24] = lamp
        levels.append(read(photos.dng(tmp_path / "in.dng", scene))[0][40:, 40:].mean())
    assert levels == pytest.approx([levels[0]] * 3, rel=0.001)


def refused_in(megabytes, given, written, *flags):
    tracemalloc.start()
    try:
        with pytest.raises(OptionError, match="over the limit") as refusal:
            media.copy(given, written, *flags)
        assert tracemalloc.get_traced_memory()[1] < megabytes << 20
    finally:
        tracemalloc.stop()
    assert not list(written.parent.glob("out*"))
    return str(refusal.value)


@pytest.mark.parametrize("suffix", [".mp4", ".png"])
def test_too_large_a_scale_is_refused(tmp_path, suffix):
    made = "-f lavfi -i color=s=3840x2160 -frames:v 1 -preset ultrafast"
    given = media.make(tmp_path / "in.mp4", made)
    assert "lower --scale" in refused_in(50, given, tmp_path / f"out{suffix}", "--scale", 5.5)


def test_many_large_pages_are_refused_from_their_headers(tmp_path):
    with tifffile.TiffWriter(given := tmp_path / "in.tif") as file:
        for _ in range(30):
            file.write(np.zeros((3000, 3000), bool), compression="zlib", metadata=None)
    assert "in all" in refused_in(100, given, tmp_path / "out.tif")
    media.copy(given, tmp_path / "last.tif", "--start", 29)
