"""The command line as a new user types it."""

import re
import shlex

import numpy as np
import pytest
import typer.main
from typer import BadParameter

from retinex_stream import OptionError, SinkError
from retinex_stream.cli.app import COMMANDS, build_app
from retinex_stream.cli.flags import parse_time
from tests.support import media
from tests.support.media import PICTURE
from tests.support.photos import SMOOTH

SHORT = f"{PICTURE} -t 0.2"


def enhance(*arguments):
    return media.command("enhance", "--strength", 0, "--threads", 1, *arguments)


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return media.make(tmp_path_factory.mktemp("clip") / "in.mp4")


@pytest.mark.parametrize(
    ("name", "flags", "written"),
    [
        ("night.mp4", [], "night-enhanced.mp4"),
        ("a.b.MOV", [], "a.b-enhanced.MOV"),
        ("trail.avi", [], "trail-enhanced.mp4"),
        ("night.mp4", ["--codec", "ffv1"], "night-enhanced.mkv"),
    ],
)
def test_an_input_alone_is_written_beside_itself(tmp_path, name, flags, written):
    enhance(media.make(tmp_path / name, SHORT), *flags)
    assert len(media.frame_times(tmp_path / written)) == 5


def test_so_are_a_photo_and_a_folder_of_them(tmp_path):
    (tmp_path / "shots").mkdir()
    for name in ("photo.jpg", "shots/1.png", "shots/2.png"):
        SMOOTH.save(tmp_path / name)
    enhance(tmp_path / "photo.jpg")
    enhance(f"{tmp_path}/shots/")
    assert len(media.frame_times(tmp_path / "shots-enhanced.mp4")) == 2
    with pytest.raises(SinkError, match=r"photo-enhanced\.jpg already exists; add -y"):
        enhance(tmp_path / "photo.jpg")


def test_a_camera_needs_an_output_and_its_password_stays_secret():
    with pytest.raises(OptionError, match="needs an output") as refusal:
        enhance("rtsp://me:secret@127.0.0.1:9/door")
    assert "secret" not in str(refusal.value)


def test_outputs_may_follow_a_flag_but_not_beside_what_may_be_inputs(tmp_path, clip):
    enhance(clip, "-o", tmp_path / "a.mp4", "--output", tmp_path / "b.mkv", "--frames", 2)
    assert [len(media.frame_times(tmp_path / name)) for name in ("a.mp4", "b.mkv")] == [2, 2]
    with pytest.raises(OptionError, match="`batch` for several inputs"):
        enhance(clip, tmp_path / "a.mp4", "-o", tmp_path / "c.mp4", "-y")


@pytest.mark.parametrize("suffix", [".mp4", ".avi", ".jpg"])
def test_the_second_of_two_originals_is_not_offered_for_replacing(tmp_path, suffix):
    made = f"{PICTURE} -frames:v 1"
    first, second = (media.make(tmp_path / f"{stem}{suffix}", made) for stem in "ab")
    before = second.read_bytes()
    with pytest.raises(SinkError, match="`batch") as refusal:
        enhance(first, second)
    assert "-y" not in str(refusal.value).replace(str(second), "")
    assert second.read_bytes() == before
    if suffix != ".avi":
        enhance(first, second, "-y")
        assert second.read_bytes() != before


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".mkv", ".webm", ".ts"])
def test_only_an_enhanced_copy_is_offered_for_replacing(tmp_path, clip, suffix):
    enhance(clip, tmp_path / f"out{suffix}", "--frames", 2, "--no-metadata")
    with pytest.raises(SinkError, match="add -y"):
        enhance(clip, tmp_path / f"out{suffix}")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("65.5", 65.5), ("1:05", 65), ("00:01:05.5", 65.5), ("90:00", 5400), ("1:0:2.14", 3602.14)],
)
def test_times_are_read_as_on_a_clock(text, seconds):
    assert parse_time(text) == seconds


@pytest.mark.parametrize("text", ["1:65", "1:60:00", "1:2:3:4", ":5", "-1:05", "soon", ""])
def test_other_text_is_no_time(text):
    with pytest.raises(BadParameter, match="write it as"):
        parse_time(text)


def test_the_end_is_a_time_of_the_input(tmp_path, clip):
    enhance(clip, tmp_path / "a.mp4", "--start", "0:00.12", "--end", "00:00:00.4")
    assert np.allclose(media.frame_times(tmp_path / "a.mp4"), np.arange(7) / 25)
    for flags in (["--start", 1, "--end", 1], ["--end", 1, "--duration", 1]):
        with pytest.raises(OptionError, match="--end"):
            enhance(clip, tmp_path / "b.mp4", *flags)


def test_brightness_is_the_option_of_that_name(tmp_path):
    SMOOTH.point(lambda level: level // 8).save(given := tmp_path / "in.png")
    choices = {"flag": ["--brightness", -1], "set": ["--set", "brightness=-1"], "usual": []}
    for name, flags in choices.items():
        media.command("enhance", given, tmp_path / f"{name}.png", "--denoise", 0, *flags)
    flag, assigned, usual = (media.pictures(tmp_path / f"{name}.png") for name in choices)
    assert np.array_equal(flag, assigned)
    assert flag.mean() < 0.9 * usual.mean()
    with pytest.raises(OptionError, match="brightness"):
        enhance(given, "-m", "msr", "--brightness", 1)


def test_a_folder_says_what_it_gets_and_how_to_get_a_video(tmp_path, clip):
    said = enhance(clip, f"{tmp_path}/out/", "--frames", 2).splitlines()[0]
    assert re.search(r"000001\.png.*for a video.*in-enhanced\.mp4$", said)
    assert (tmp_path / "out/000001.png").exists()


def test_the_built_in_scene_takes_a_span_like_a_file(tmp_path):
    enhance("demo", tmp_path / "a.mp4", "--size", "128x72", "--start", 5.5)
    enhance("demo", tmp_path / "b.mp4", "--size", "128x72", "--start", 5.5, "--end", 6.5)
    assert [len(media.frame_times(tmp_path / name)) for name in ("a.mp4", "b.mp4")] == [15, 30]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_every_flag_once_and_ends_with_examples_that_parse(name):
    commands = typer.main.get_command(build_app()).commands
    command = commands[name]
    text, _, examples = command.get_help(command.context_class(command)).partition("\nExamples:\n")
    flags = [max(each.opts, key=len) for each in command.params if each.opts[0][0] == "-"]
    assert sorted(re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", text)) == sorted([*flags, "--help"])
    assert ("--brightness" in flags) == ("--denoise" in flags)
    lines = re.findall(r"(?m)^  retinex-stream ([^>\n]*)", examples)
    assert 2 <= len(lines) <= 3
    for first, *words in map(shlex.split, lines):
        commands[first].make_context(first, words)
