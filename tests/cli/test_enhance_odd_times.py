"""Held frames, clocks that mislead, and timecodes."""

from fractions import Fraction

import numpy as np
import pytest
from PIL import Image

from retinex_stream.media.timecode import later_timecode
from tests.support import media
from tests.support.media import PICTURE, SOUND
from tests.support.photos import all_shown

# Ten frames a second, each a level brighter, but that of 1 s stays until 6 s.
HELD = (
    "-f lavfi -i color=s=64x48:r=10:d=2.1,geq=lum=20+10*N:cb=128:cr=128 "
    r"-vf setpts=PTS+gt(N\,10)*4.9/TB -vsync vfr -crf 10"
)


def numbers_of(path):
    levels = media.pictures(path, pixel_format="gray").mean(axis=(1, 2, 3))
    return np.rint((levels * 219 / 255 + 16 - 20) / 10).tolist()


@pytest.fixture(scope="module", params=["in.mp4", "in.mkv"])
def held(request, tmp_path_factory):
    return media.make(tmp_path_factory.mktemp("held") / request.param, HELD)


@pytest.fixture(scope="module")
def joined(tmp_path_factory):
    path = tmp_path_factory.mktemp("joined") / "in.ts"
    made = "-f lavfi -i testsrc2=s=64x48:r=5:d=4 -c:v libx264 -g 2 -vf hue=h="
    path.write_bytes(
        b"".join(media.make(path, f"{made}{hue}").read_bytes() for hue in (0, 90, 180))
    )
    return path


@pytest.mark.parametrize(
    ("start", "length", "numbers", "times", "suffix"),
    [
        (3, 2, [10], [0], ".mp4"),
        (3, 2, [10], [0], ".mkv"),
        (0.8, 3, [8, 9, 10], [0, 0.1, 0.2], ".mp4"),
        (0.8, 3, [8, 9, 10], [0, 0.1, 0.2], ".mkv"),
        (4, 2.2, [10, 11, 12], [0, 2, 2.1], ".mp4"),
        (0.9, 5.4, [9, 10, 11, 12, 13], [0, 0.1, 5.1, 5.2, 5.3], ".mp4"),
    ],
)
def test_a_span_has_its_length_and_the_picture_that_was_held(
    tmp_path, held, start, length, numbers, times, suffix
):
    written = tmp_path / f"out{suffix}"
    assert "warning" not in media.copy(held, written, "--start", start, "--duration", length)
    assert numbers_of(written) == numbers
    assert media.frame_times(written) == pytest.approx(times, abs=0.002)
    assert float(media.probe(written)["format"]["duration"]) == pytest.approx(length, abs=0.002)


def test_a_slide_show_and_an_animation_hold_theirs_too(tmp_path):
    slides = media.make(tmp_path / "in.mp4", "-f lavfi -i testsrc2=s=64x48:r=1/5:d=15")
    media.copy(slides, tmp_path / "out.mp4", "--start", 6, "--duration", 2, "--crf", 0)
    assert np.array_equal(media.pictures(tmp_path / "out.mp4"), media.pictures(slides)[1:2])
    assert float(media.probe(tmp_path / "out.mp4")["format"]["duration"]) == pytest.approx(2)
    first, *others = (Image.new("L", (16, 16), level) for level in (10, 90, 200))
    first.save(tmp_path / "in.gif", save_all=True, append_images=others, duration=[100, 3000, 500])
    media.copy(tmp_path / "in.gif", tmp_path / "out.gif", "--start", 2, "--end", 3.3)
    frames, lengths = all_shown(tmp_path / "out.gif")
    assert ([frame[0, 0, 0] for frame in frames], lengths) == ([90, 200], [1100, 200])


@pytest.mark.parametrize("start", [0, 1])
def test_b_frames_in_asf_come_evenly(tmp_path, start):
    given = media.make(tmp_path / "in.wmv", f"{PICTURE} {SOUND} -c:v libx264 -g 12 -c:a wmav2")
    media.copy(given, written := tmp_path / "out.mp4", "--start", start, "--crf", 0)
    times = media.frame_times(written)
    assert np.diff(times) == pytest.approx(0.04, abs=0.001)
    assert np.array_equal(media.pictures(written), media.pictures(given)[-len(times) :])
    assert len(times) == (26 if start else 50)  # the sound begins a frame before the picture
    if not start:
        assert abs(media.sound_delay(given, written)) <= 0.02


@pytest.mark.parametrize("suffix", [".mkv", ".mp4", ".webm"])
def test_slow_motion_keeps_its_rate(tmp_path, suffix):
    given = media.make(tmp_path / "in.mkv", "-f lavfi -i testsrc2=s=64x64:r=960:d=0.1")
    media.copy(given, written := tmp_path / f"out{suffix}")
    assert float(Fraction(media.video(written)["avg_frame_rate"])) == pytest.approx(960, rel=0.01)
    assert media.frame_times(written) == pytest.approx(media.frame_times(given), abs=1e-4)


def test_av1_takes_slow_motion_though_its_encoder_knows_no_such_rate(tmp_path):
    given = media.make(tmp_path / "in.mp4", "-f lavfi -i testsrc2=s=64x64:r=960:d=0.02")
    media.copy(given, written := tmp_path / "out.mp4", "--codec", "av1")
    assert media.frame_times(written) == pytest.approx(media.frame_times(given), abs=1e-4)


def test_a_rate_that_the_frames_belie_is_not_believed(tmp_path):
    given = media.make(tmp_path / "in.mkv", f"{PICTURE} -c:v ffv1")
    stated = b"\x23\xe3\x83\x84"  # Matroska's length of a frame, in nanoseconds
    before, found, after = given.read_bytes().partition(stated)
    given.write_bytes(before + found + (1_000_000).to_bytes(4) + after[4:])
    assert media.video(given)["avg_frame_rate"] == "1000/1"
    media.copy(given, tmp_path / "out.mkv")
    assert media.video(tmp_path / "out.mkv")["avg_frame_rate"] == "25/1"


@pytest.mark.parametrize("start", [1, 3, 5, 9])
def test_a_start_in_joined_recordings_counts_from_the_first(tmp_path, joined, start):
    media.copy(joined, tmp_path / "out.mp4", "--start", start, "--frames", 2, "--crf", 0)
    assert np.array_equal(
        media.pictures(tmp_path / "out.mp4"), media.pictures(joined)[5 * start :][:2]
    )


def timecodes_of(path):
    found = media.probe(path)
    tags = (each.get("tags", {}) for each in (found["format"], *found["streams"]))
    return {text for own in tags for key, text in own.items() if key.lower() == "timecode"}


@pytest.mark.parametrize(("name", "suffix"), [("in.mov", ".mov"), ("in.mkv", ".mp4")])
def test_a_timecode_is_that_of_the_first_frame(tmp_path, name, suffix):
    given = media.make(tmp_path / name, f"{PICTURE} -timecode 01:00:59:00")
    assert "warning" not in media.copy(given, tmp_path / f"out{suffix}", "--start", 1.19)
    assert timecodes_of(tmp_path / f"out{suffix}") == {"01:01:00:05"}


@pytest.mark.parametrize("per_second", [30, 60])
def test_timecodes_skip_the_numbers_that_smpte_skips(per_second):
    labels = [
        f"{minute // 60:02}:{minute % 60:02}:{second:02};{frame:02}"
        for minute in range(62)
        for second in range(60)
        for frame in range(per_second)
        if second or frame >= per_second // 15 or minute % 10 == 0
    ]
    rate = Fraction(1000 * per_second, 1001)
    for start in (0, 1799, 1800, 17_990):
        for step in (*range(0, 90_000, 899), *range(1790, 1810), *range(3590, 3610)):
            assert later_timecode(labels[start], step, rate) == labels[start + step]
    assert later_timecode("23:59:59:24", 1, Fraction(25)) == "00:00:00:00"


def test_sonys_track_of_data_is_said_to_be_left_out_and_its_timecode_moves(tmp_path):
    given = media.make(tmp_path / "in.mov", f"{PICTURE} -timecode 01:00:00:00")
    data = bytearray(given.read_bytes())
    entry = data.rindex(b"tmcd", 0, data.rindex(b"stts"))
    data[entry : entry + 4] = b"rtmd"
    chunks = data.rindex(b"stco")
    # Sony's sample has the timecode at byte 13, which here would be in the first picture.
    data[chunks + 12 : chunks + 16] = (len(data) + 8).to_bytes(4)
    own = bytes(13) + bytes([2, 3, 4, 0, 5])
    given.write_bytes(data.replace(b"tref", b"free") + (8 + len(own)).to_bytes(4) + b"free" + own)
    assert timecodes_of(given) == {"02:03:04:05"}
    said = media.copy(given, tmp_path / "out.mov", "--start", 1)
    assert "left out track 1 (data, rtmd)" in said
    assert timecodes_of(tmp_path / "out.mov") == {"02:03:05:05"}
