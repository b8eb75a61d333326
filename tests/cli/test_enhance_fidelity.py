"""At strength 0 a file comes out as it went in, as judged by the system's FFmpeg."""

import struct
from fractions import Fraction

import numpy as np
import pytest

from tests.support import media
from tests.support.media import PICTURE, SOUND

BOTH = f"{PICTURE} {SOUND}"
HDR = f"{PICTURE} -pix_fmt yuv420p10le -colorspace bt2020nc -color_primaries bt2020 -color_trc"
UNEVEN = "-vf settb=1/90000,setpts=(N*N/300+N/50)/TB -vsync passthrough -enc_time_base 1/90000"
KINDS = {
    "ntsc.mp4": f"-f lavfi -i testsrc2=s=96x64:r=30000/1001:d=2 {SOUND}",
    "variable-rate.mp4": f"{BOTH} {UNEVEN}",
    "late-sound.mkv": f"{PICTURE} -itsoffset 0.5 {SOUND} -c:a libopus",
    "late-picture.mkv": f"{SOUND} -itsoffset 0.6 {PICTURE} -vsync passthrough -c:a mp3",
    "late-start.ts": f"{BOTH} -c:v libx264 -c:a aac -output_ts_offset 5000",
    "no-timestamps.h264": PICTURE,
    "b-frames.avi": f"{BOTH} -c:v libx264 -c:a pcm_s16le",
    "program-stream.mpg": f"{BOTH} -c:v mpeg2video -bf 2",
    "full-range.mp4": f"{PICTURE} -pix_fmt yuvj420p -colorspace bt470bg",
    "bt709.mp4": f"{PICTURE} -colorspace bt709 -color_primaries bt709 -color_trc bt709",
    "ten-bit.mp4": f"{PICTURE} -pix_fmt yuv420p10le",
    "hlg.mp4": f"{HDR} arib-std-b67",
    "pq.mkv": f"{HDR} smpte2084",
    "odd.webm": f"{PICTURE} -vf scale=33:21 -deadline realtime",
    "tiny.mp4": f"{PICTURE} -vf scale=2:2,setsar=1",
    "wide-pixels.mp4": f"{PICTURE} -vf setsar=2",
    "interlaced.ts": f"{PICTURE} -vf interlace -c:v mpeg2video -flags +ilme+ildct",
    "mjpeg.avi": f"{PICTURE} -c:v mjpeg -pix_fmt yuvj422p",
    "g711.mov": f"{BOTH} -c:a pcm_alaw -ar 8000",
    "grey.mkv": f"{PICTURE} -c:v ffv1 -pix_fmt gray",
    "rgb.mkv": f"{PICTURE} -c:v ffv1 -pix_fmt bgr0",
    "windows.wmv": BOTH,
}
REAL = [
    *("camera_alaw_fullrange.flv", "coverart.m4v", "editlist.mp4", "hdr_hlg_hevc10_1080p.mp4"),
    *("hdr_pq_av1.mp4", "interlaced_raw.h264", "mjpeg_fullrange.avi", "no_duration.webm"),
    *("multi_2video_2audio_2subs.mp4", "odd_161x121_420.webm", "reschange_start1.4s.ts"),
    *("rot90_hevc_fullrange_datatrack.mp4", "rot_and_mirror.mp4", "sar_2x1.mp4"),
    *("sdr_hevc10.mp4", "vfr_screencast.mp4"),
]
LOSSLESS = ("--crf", 0, "--encoder-preset", "ultrafast")


def pixel_shape(path):
    stream = media.video(path)
    shape = Fraction(stream.get("sample_aspect_ratio", "1:1").replace(":", "/")) or 1
    turns = [side.get("rotation", 0) for side in stream.get("side_data_list", [])]
    return 1 / shape if any(turn % 180 for turn in turns) else shape


def assert_same_timing(given, written):
    before, after = media.frame_times(given), media.frame_times(written)
    assert len(after) == len(before)
    if np.isnan(before).all():
        before = np.arange(len(before)) / 25
    assert np.nanmax(np.abs((after - after[0]) - (before - before[0]))) <= 0.001
    tracks = len(media.streams(given, "audio"))
    assert len(media.streams(written, "audio")) == tracks
    for track in range(tracks):
        assert abs(media.sound_delay(given, written, track)) <= 0.02


def assert_same_picture(given, written, said):
    filters = "bwdif=send_frame:deint=interlaced" if "deinterlacing" in said else "null"
    if "padding" not in said:
        assert media.psnr(media.pictures(given, filters), media.pictures(written)) >= 40
    else:
        # Chroma is spread differently over an odd size, so compare brightness alone.
        before, after = (media.pictures(path, "null", "gray") for path in (given, written))
        assert np.subtract(after.shape, before.shape).max() == 1
        after = after[:, : before.shape[1], : before.shape[2]]
        assert media.psnr(before, after) >= 40
    assert pixel_shape(written) == pixel_shape(given)
    source, result = media.video(given), media.video(written)
    if source["pix_fmt"].startswith("yuv"):
        for tag in ("color_space", "color_transfer", "color_primaries"):
            assert tag not in source or result.get(tag) == source[tag]
        assert result["pix_fmt"].replace("j", "") == source["pix_fmt"].replace("j", "")


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_of_file_is_unchanged(tmp_path, name):
    given, written = media.make(tmp_path / name, KINDS[name]), tmp_path / "out.mp4"
    said = media.copy(given, written, *LOSSLESS)
    assert "warning" not in said
    assert ("deinterlacing" in said) == name.startswith("interlaced")
    assert_same_timing(given, written)
    assert_same_picture(given, written, said)


@pytest.mark.parametrize("name", REAL)
def test_each_real_file_is_unchanged(tmp_path, data, name):
    given, written = data / "containers" / name, tmp_path / "out.mp4"
    said = media.copy(given, written, *LOSSLESS)
    assert ("cut short" in said) == name.endswith(".flv")
    assert_same_timing(given, written)
    assert_same_picture(given, written, said)


@pytest.mark.parametrize("name", REAL)
def test_each_real_file_runs_with_the_default_method(tmp_path, data, name):
    given, written = data / "containers" / name, tmp_path / "out.mkv"
    said = media.command("enhance", given, written, "--scale", 0.25)
    assert f": {len(media.frame_times(written))} frames" in said


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".mov", ".webm", ".ts"])
@pytest.mark.parametrize(
    "name", ["variable-rate.mp4", "late-picture.mkv", "g711.mov", "late-start.ts"]
)
def test_timing_holds_in_every_container(tmp_path, name, suffix):
    given, written = media.make(tmp_path / name, KINDS[name]), tmp_path / f"out{suffix}"
    media.copy(given, written)
    assert_same_timing(given, written)
    assert media.video(written)["codec_name"] == ("vp9" if suffix == ".webm" else "h264")


@pytest.mark.parametrize(
    ("codec", "suffix"),
    [
        *[("h265", suffix) for suffix in (".mp4", ".ts")],
        *[(codec, suffix) for codec in ("av1", "vp9") for suffix in (".mp4", ".webm")],
        ("ffv1", ".mkv"),
        ("h264", ".mkv"),
    ],
)
def test_every_codec_keeps_depth_colour_and_shape(tmp_path, capfd, codec, suffix):
    tags = "-colorspace bt709 -color_primaries bt709 -color_trc bt709 -color_range pc"
    pixels = "yuv420p" if codec == "vp9" else "yuv420p10le"
    given = media.make(tmp_path / "in.mp4", f"{BOTH} -vf setsar=2 -pix_fmt {pixels} {tags}")
    written = tmp_path / f"out{suffix}"
    media.copy(given, written, "--codec", codec, *(LOSSLESS if codec != "ffv1" else ()))
    assert capfd.readouterr().err == ""
    assert_same_timing(given, written)
    source, result = media.video(given), media.video(written)
    assert result["codec_name"] == codec.replace("h265", "hevc")
    assert result["pix_fmt"] == pixels
    for key in ("color_range", "color_space", "color_transfer", "display_aspect_ratio"):
        assert result[key] == source[key]
    assert media.psnr(media.pictures(given), media.pictures(written)) >= 50


@pytest.mark.parametrize("name", ["odd.webm", "rgb.mkv", "grey.mkv", "tiny.mp4", "mjpeg.avi"])
def test_ffv1_is_exact(tmp_path, name):
    given, written = media.make(tmp_path / name, KINDS[name]), tmp_path / "out.mkv"
    media.copy(given, written, "--codec", "ffv1")
    assert np.array_equal(media.pictures(given), media.pictures(written))


@pytest.mark.parametrize("codec", ["h265", "av1", "vp9"])
def test_the_smallest_picture_suits_every_codec(tmp_path, codec):
    given, written = media.make(tmp_path / "in.mp4", KINDS["tiny.mp4"]), tmp_path / "out.mkv"
    media.copy(given, written, "--codec", codec)
    assert len(media.frame_times(written)) == 50


TURNS = {
    "left": ((0, -1, 1, 0), np.rot90),
    "right": ((0, 1, -1, 0), lambda picture: np.rot90(picture, -1)),
    "over": ((-1, 0, 0, -1), lambda picture: picture[::-1, ::-1]),
    "mirrored": ((-1, 0, 0, 1), lambda picture: picture[:, ::-1]),
    "flipped": ((1, 0, 0, -1), lambda picture: picture[::-1]),
    "transposed": ((0, 1, 1, 0), lambda picture: picture.swapaxes(0, 1)),
    "transverse": ((0, -1, -1, 0), lambda picture: picture[::-1, ::-1].swapaxes(0, 1)),
}


@pytest.mark.parametrize("turn", TURNS)
def test_rotation_and_mirroring_are_applied(tmp_path, turn):
    plain = media.make(tmp_path / "plain.mp4", f"{PICTURE} -t 0.2 -vf setsar=2 -pix_fmt yuvj422p")
    (a, b, c, d), expected = TURNS[turn]
    content = bytearray(plain.read_bytes())
    struct.pack_into(
        ">5i", content, content.index(b"tkhd") + 44, *(v << 16 for v in (a, b, 0, c, d))
    )
    given, written = tmp_path / "in.mp4", tmp_path / "out.mp4"
    given.write_bytes(content)
    media.copy(given, written, *LOSSLESS)
    shown = np.array([expected(picture) for picture in media.pictures(plain, "null", "gray")])
    assert np.array_equal(shown, media.pictures(written, "null", "gray"))
    assert pixel_shape(written) == (2 if a else Fraction(1, 2))


@pytest.mark.parametrize("codec", ["h264", "h265"])
def test_the_last_frames_survive_wherever_a_fragment_ends(tmp_path, codec):
    given, written = media.make(tmp_path / "in.mp4", BOTH), tmp_path / "out.mp4"
    for frames in range(25, 31):
        media.copy(given, written, "-y", "--duration", frames / 25, "--codec", codec)
        assert len(media.frame_times(written)) == frames
        assert media.video(written)["avg_frame_rate"] == "25/1"


def test_an_edit_list_hides_the_same_frames(tmp_path):
    whole, given = media.make(tmp_path / "whole.mp4", BOTH), tmp_path / "in.mp4"
    media.ffmpeg("-ss 0.68 -i", whole, "-c copy", given)
    for written in (tmp_path / "out.mp4", tmp_path / "out.mkv"):
        said = media.copy(given, written, *LOSSLESS)
        assert_same_timing(given, written)
        assert_same_picture(given, written, said)


def test_joined_recordings_keep_the_first_size_and_run_on(tmp_path):
    first = media.make(tmp_path / "1.ts", f"{BOTH} -c:v libx264 -c:a aac")
    second = media.make(tmp_path / "2.ts", f"{BOTH} -c:v libx264 -c:a aac -s 48x32")
    given, written = tmp_path / "in.ts", tmp_path / "out.mp4"
    given.write_bytes(first.read_bytes() + second.read_bytes())
    assert "the size changes to 48x32" in media.copy(given, written)
    assert media.pictures(written).shape == (100, 64, 96, 3)
    assert np.allclose(np.diff(media.frame_times(written)), 0.04, atol=0.001)
    assert float(media.streams(written, "audio")[0]["duration"]) == pytest.approx(4, abs=0.1)


def test_all_intra_input_gets_predicted_frames(tmp_path):
    given, written = media.make(tmp_path / "in.avi", KINDS["mjpeg.avi"]), tmp_path / "out.mp4"
    media.copy(given, written)
    frames = media.probe(written, "-show_entries frame=pict_type")["frames"]
    assert [frame["pict_type"] for frame in frames].count("I") == 1


def test_a_flag_overrides_a_wrong_range_tag(tmp_path):
    given = media.make(tmp_path / "in.mp4", f"{PICTURE} -vf lutyuv=8:128:128 -color_range tv")
    media.copy(given, tmp_path / "out.mp4", "--input-range", "full")
    assert media.pictures(given).max() == 0
    assert np.all(media.pictures(tmp_path / "out.mp4") == 8)


def test_untagged_colours_survive_a_change_of_size(tmp_path):
    given = media.make(tmp_path / "in.mp4", "-f lavfi -i testsrc2=s=640x32:d=0.1")
    media.copy(given, tmp_path / "out.mp4", "--compare")
    result = media.video(tmp_path / "out.mp4")
    assert (result["width"], result["color_space"]) == (1280, "smpte170m")


@pytest.mark.parametrize(("name", "white"), [("hlg.mp4", 0.75), ("pq.mkv", 0.58)])
def test_hdr_is_tone_mapped_before_it_is_enhanced(tmp_path, name, white):
    ramp = "-vf format=yuv420p10le,geq=64+876*X/100:512:512 -t 0.1"
    given, written = media.make(tmp_path / name, f"{KINDS[name]} {ramp}"), tmp_path / "out.mp4"
    assert "tone-mapping" in media.command(
        "enhance", given, written, "--strength", 0.001, *LOSSLESS
    )
    result = media.video(written)
    assert result["pix_fmt"] == "yuv420p10le"
    assert {result[f"color_{tag}"] for tag in ("space", "transfer", "primaries")} == {"bt709"}
    row = media.pictures(written, "null", "gray")[0, 32, :, 0].astype(int)
    assert row[0] <= 3
    assert np.diff(row).min() >= -1
    assert 140 <= row[round(100 * white)] <= 250  # HDR's reference white, with room above it


@pytest.mark.parametrize("name", ["in.mp4", "in.ts", "in.mkv", "in.avi"])
def test_start_and_duration_cut_sound_and_picture_together(tmp_path, name):
    given = media.make(tmp_path / name, f"{BOTH} -c:v libx264 -g 12 -c:a aac")
    written = tmp_path / "out.mp4"
    times = media.frame_times(given)
    offset = times[0] - float(media.probe(given)["format"]["start_time"])
    media.copy(given, written, "--start", round(offset + 0.79, 3), "--duration", 0.6, *LOSSLESS)
    assert np.array_equal(media.pictures(given)[20:35], media.pictures(written))
    assert media.sound_delay(given, written) == pytest.approx(-0.8, abs=0.02)
    assert len(media.sound(written)[0]) / media.SOUND_RATE == pytest.approx(0.6, abs=0.05)


def test_one_scene_in_any_pixel_format_is_enhanced_alike(tmp_path):
    scene = (
        "-f lavfi -i testsrc2=s=192x128:d=0.2,format=gbrp16le,gblur=6,"
        "colorlevels=romax=0.2:gomax=0.2:bomax=0.2"
    )
    formats = [
        "yuv444p16le",
        "yuv420p",
        "yuvj420p",
        "nv12",
        "yuv422p",
        "yuv444p",
        "yuv420p10le",
        "rgb24",
    ]
    results = []
    for name in formats:
        codec = "libx264 -qp 0" if "j" in name else "rawvideo"
        given = tmp_path / (f"{name}.mkv" if "j" in name else f"{name}.nut")
        media.ffmpeg(
            scene, f"-sws_flags accurate_rnd+full_chroma_int -pix_fmt {name} -c:v {codec}", given
        )
        media.command("enhance", given, tmp_path / f"{name}-out.mkv", "--codec", "ffv1")
        results.append(media.pictures(tmp_path / f"{name}-out.mkv"))
        gain = results[-1].mean() / media.pictures(given).mean()
        assert gain > 1.5
        # Rounding Y, Cb and Cr of the input moves R, G and B by up to a level, which is amplified.
        assert media.psnr(results[0], results[-1]) >= 20 * np.log10(255 / (1.5 * gain)), name
