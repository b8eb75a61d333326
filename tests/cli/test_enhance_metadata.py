"""A video's dates, places and 360° tags are kept, or named."""

import struct

import av
import pytest

from retinex_stream.media.boxes import Box, box, grow
from tests.support import media
from tests.support.media import PICTURE, SOUND

SHORT = f"{PICTURE} -t 0.2"
KEYS = {
    "com.apple.quicktime.location.ISO6709": "+48.8577+002.2950+010.000/",
    "com.apple.quicktime.make": "Éxample",
    "com.apple.quicktime.creationdate": "2030-01-02T03:04:05+0100",
}
GPS_LOG = bytes(40) + b"SKIPLIGOGPSINFO 2026/08/03 11:34:53 N:48.100000 W:002.100000####\0\0\0d"
OLD_VIEW = bytes.fromhex("ffcc8263f8554a938814587a02521fdd") + (
    b"<GSpherical:Spherical>true</GSpherical:Spherical><GSpherical:Stitched>true"
    b"</GSpherical:Stitched><GSpherical:StitchingSoftware>x</GSpherical:StitchingSoftware>"
    b"<GSpherical:ProjectionType>equirectangular</GSpherical:ProjectionType>"
)
POSE = box(b"prhd", struct.pack(">4i", 0, 90 << 16, 0, 0))
VIEW = box(b"st3d", bytes(4), b"\1") + box(
    b"sv3d", box(b"svhd", bytes(5)), box(b"proj", POSE, box(b"equi", bytes(20)))
)


def tags_of(path):
    return {key.lower(): text for key, text in media.probe(path)["format"].get("tags", {}).items()}


def view_of(path):
    sides = media.video(path).get("side_data_list", [])
    return {side.get("projection") or side.get("type"): side.get("yaw") for side in sides}


def from_a_phone(path):
    tags = " ".join(f"-metadata {key}={text}" for key, text in KEYS.items())
    dated = "-metadata creation_time=2030-01-02T02:04:05Z -metadata:s:a language=fra"
    return media.make(path, f"{PICTURE} {SOUND} -t 0.2 {tags} {dated} -movflags use_metadata_tags")


def with_boxes(path, *, view=b"", track=b"", user=b"", index=b"", after=b""):
    with media.make(path, f"{PICTURE} -g 10").open("rb+") as file:
        (moov,) = Box.whole(file).all(b"moov")
        (trak,), (udta,) = moov.all(b"trak"), moov.all(b"udta")
        places = [moov, *trak.descend_to_format()], [moov, trak], [moov, udta], [moov]
        grow(list(zip(places, (view, track, user, index), strict=True)), after)
    return path


@pytest.mark.parametrize("suffix", [".mov", ".mp4", ".mkv"])
@pytest.mark.parametrize("name", ["in.mov", "in.mkv"])
def test_a_phones_place_make_and_date_are_kept(tmp_path, name, suffix):
    written = tmp_path / f"out{suffix}"
    assert "left out" not in media.copy(from_a_phone(tmp_path / name), written)
    assert {key.lower(): text for key, text in KEYS.items()}.items() <= tags_of(written).items()
    assert tags_of(written)["creation_time"].startswith("2030-01-02T02:04:05")
    assert suffix == ".mkv" or b"location.ISO6709" in written.read_bytes()
    assert len(media.frame_times(written)) == 5


@pytest.mark.parametrize(("name", "words"), [("out.ts", "quicktime.make"), ("%d.jpg", "place")])
def test_an_output_with_no_room_for_tags_says_so(tmp_path, name, words):
    assert words in media.copy(from_a_phone(tmp_path / "in.mov"), tmp_path / name)


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_no_metadata_leaves_no_date_or_place_but_keeps_languages(tmp_path, suffix):
    written = tmp_path / f"out{suffix}"
    media.copy(from_a_phone(tmp_path / "in.mov"), written, "--no-metadata")
    assert "2030" not in str(media.probe(written)).replace(str(tmp_path), "")
    assert b"48.8577" not in written.read_bytes()
    assert media.streams(written, "audio")[0]["tags"]["language"] == "fra"


@pytest.mark.parametrize("boxes", [{"view": VIEW}, {"track": box(b"uuid", OLD_VIEW)}])
def test_360_tags_are_kept_while_they_are_true(tmp_path, boxes):
    given = with_boxes(tmp_path / "in.mp4", **boxes)
    assert "equirectangular" in view_of(given)
    for name, flags in (
        ("a.mp4", ["--no-metadata"]),
        ("b.mov", ["--scale", 0.5]),
        ("b.mkv", []),
        ("b.webm", []),
    ):
        assert "left out" not in media.copy(given, tmp_path / name, *flags)
        assert view_of(tmp_path / name) == view_of(given)
    for name, flags in (("c.mp4", ["--compare"]), ("c.mkv", ["--compare"]), ("d.ts", [])):
        assert "left out the 360°" in media.copy(given, tmp_path / name, *flags)
        assert not view_of(tmp_path / name)


def test_360_tags_come_from_matroska_too(tmp_path):
    given = tmp_path / "in.mkv"
    media.ffmpeg(
        "-i", with_boxes(tmp_path / "in.mp4", view=VIEW), "-c copy -metadata:s title=Roof", given
    )
    for written in (tmp_path / "out.mp4", tmp_path / "out.mkv"):
        media.copy(given, written)
        assert view_of(written) == {"top and bottom": None, "equirectangular": 90}
    assert media.video(written)["tags"]["title"] == "Roof"


def test_a_gps_log_after_the_last_box_goes_with_the_whole_video(tmp_path):
    given = with_boxes(tmp_path / "in.mp4", after=GPS_LOG)
    assert "left out" not in media.copy(given, tmp_path / "out.mp4")
    assert (tmp_path / "out.mp4").read_bytes().endswith(GPS_LOG)
    assert len(media.frame_times(tmp_path / "out.mp4")) == 50
    for name, *flags in (["a.mkv"], ["b.mp4", "--start", 1], ["c.mp4", "--no-metadata"]):
        said = media.copy(given, tmp_path / name, *flags)
        assert ("left out the GPS log" in said) == (name != "c.mp4")
        assert b"GPSINFO" not in (tmp_path / name).read_bytes()


def test_a_makers_own_boxes_are_copied_unless_they_show_the_old_picture(tmp_path):
    place, own = box(b"\xa9xyz", b"\0\x10\x15\xc7+51.5932-0.2431/"), box(b"FIRM", b"HD9.01")
    thumbnail = box(b"CNTH", b"\xff\xd8\xff\xe1")
    given = with_boxes(
        tmp_path / "in.mp4",
        user=place + own + thumbnail,
        index=box(b"gps ", bytes(16)),
        after=b"something unknown at the end",
    )
    said = media.copy(given, tmp_path / "out.mp4")
    written = (tmp_path / "out.mp4").read_bytes()
    assert (place in written, own in written, thumbnail in written) == (True, True, False)
    assert all(words in said for words in ("(CNTH)", "GPS log", "data after the end"))
    assert "(FIRM)" in media.copy(given, tmp_path / "out.mkv")
    assert tags_of(tmp_path / "out.mkv")["location"] == "+51.5932-0.2431/"


def test_a_camcorders_date_place_and_make_become_tags(tmp_path):
    records = bytes.fromhex(
        "1842202407 1931233059 b14e000000 b200300001 b3001e0001 b401680014"
        "b557000000 b600020001 b7000f0001 b8012c0064 e001080101"
    )
    note = bytes.fromhex("17ee8c60f84d11d98cd60800200c9a66") + b"MDPM\x0b" + records
    unit = b"\0\0\1\6\5" + bytes([len(note)]) + note.replace(b"\0\0\0", b"\0\0\3\0") + b"\x80"
    raw = media.make(tmp_path / "in.h264", f"{SHORT} -bf 0")
    raw.write_bytes(raw.read_bytes().replace(b"\0\0\1\x65", unit + b"\0\0\1\x65", 1))
    media.ffmpeg("-i", raw, "-c copy -f mpegts -mpegts_m2ts_mode 1", tmp_path / "00000.MTS")
    media.copy(tmp_path / "00000.MTS", tmp_path / "out.mov")
    tags = tags_of(tmp_path / "out.mov")
    assert tags["com.apple.quicktime.creationdate"] == "2024-07-31T23:30:59+0200"  # summer time
    assert tags["creation_time"].startswith("2024-07-31T21:30:59")
    assert (tags["make"], tags["location"]) == ("Sony", "+48.5050-002.2508/")


@pytest.mark.parametrize("start", [0, 0.5])
def test_its_date_is_found_though_the_first_picture_shown_bears_none(tmp_path, start):
    """A camcorder's clip begins with B-frames, and only its keyframes have the note."""
    made = f"{PICTURE} -c:v libx264 -x264-params keyint=24:open-gop=1:bframes=2:b-adapt=0"
    note = bytes.fromhex("17ee8c60f84d11d98cd60800200c9a66 4d44504d 02 1842202407 1931233059")
    unit = b"\0\0\1\6\5" + bytes([len(note)]) + note + b"\x80"
    with (
        av.open(str(media.make(tmp_path / "in.ts", made))) as plain,
        av.open(str(tmp_path / "00000.MTS"), "w", format="mpegts") as clip,
    ):
        track = clip.add_stream_from_template(plain.streams.video[0])
        packets = [packet for packet in plain.demux() if packet.size]
        for packet in packets[[n for n, own in enumerate(packets) if own.is_keyframe][1] :]:
            data = bytes(packet)  # which begins with a delimiter of 6 bytes
            noted = av.Packet(data[:6] + unit * packet.is_keyframe + data[6:])
            noted.pts, noted.dts, noted.time_base = packet.pts, packet.dts, packet.time_base
            noted.stream, noted.is_keyframe = track, packet.is_keyframe
            clip.mux(noted)
    media.copy(tmp_path / "00000.MTS", tmp_path / "out.mov", "--start", start)
    assert tags_of(tmp_path / "out.mov")["creation_time"].startswith("2024-07-31T21:30:59")


def test_a_split_file_keeps_its_metadata(tmp_path):
    given = with_boxes(tmp_path / "in/a.mp4", view=VIEW, after=GPS_LOG)
    media.command(
        "batch", given, "--out", tmp_path / "out", "--strength", 0, "--split", 0.5, "--threads", 2
    )
    assert view_of(tmp_path / "out/a.mp4") == view_of(given)
    assert (tmp_path / "out/a.mp4").read_bytes().endswith(GPS_LOG)


def test_real_files_keep_theirs(tmp_path, data):
    phone, sphere, dashcam = (
        data / "containers" / name
        for name in ("phone_keys.mov", "spherical.mp4", "dashcam_gps_trailer.mp4")
    )
    for given in (phone, sphere, dashcam):
        assert "left out" not in media.copy(given, tmp_path / given.name, "--scale", 0.1)
        with av.open(str(tmp_path / given.name)) as written:  # a newer FFmpeg than the system's
            assert next(written.decode(video=0))
    keys = {key: text for key, text in tags_of(phone).items() if "apple" in key}
    assert len(keys) == 4
    assert keys.items() <= tags_of(tmp_path / phone.name).items()
    assert view_of(tmp_path / sphere.name) == view_of(sphere) != {}
    assert (tmp_path / dashcam.name).read_bytes()[-54_000:] == dashcam.read_bytes()[-54_000:]
