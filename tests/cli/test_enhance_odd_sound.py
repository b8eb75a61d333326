"""Sound that changes its format, and unusual numbers of channels."""

import numpy as np
import pytest

from tests.support import media
from tests.support.media import SOUND_RATE

PICTURE = "-f lavfi -i testsrc2=s=64x48:r=25:d=2"
BEEP = r"-f lavfi -i aevalsrc=0.5*sin(2*PI*700*t)*between(t\,1\,1.6):d=2"


def joined(folder, codec, *formats):
    parts = [
        media.make(folder / f"{n}.ts", f"{PICTURE} {BEEP} -c:v libx264 -c:a {codec} {own}")
        for n, own in enumerate(formats)
    ]
    (folder / "in.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    return folder / "in.ts"


def beeps_in(path):
    """When each begins and ends, from the first picture; and the length of all the sound."""
    samples, start = media.sound(path)
    blocks = samples[: len(samples) // 80 * 80].reshape(-1, 80)
    edges = np.flatnonzero(np.diff(np.abs(blocks).max(axis=1) > 0.1)) + 1
    return start + edges * 80 / SOUND_RATE, len(samples) / SOUND_RATE


@pytest.mark.parametrize(
    ("codec", "first", "second", "suffix"),
    [
        ("aac", "-ar 48000", "-ar 22050", ".mp4"),
        ("aac", "-ar 48000", "-ar 22050", ".mkv"),
        ("aac", "-ar 16000", "-ar 48000", ".mp4"),
        ("aac", "-ar 48000 -ac 1", "-ar 48000 -ac 2", ".mov"),
        ("ac3", "-ar 48000 -ac 2", "-ar 44100 -ac 6", ".mp4"),
        ("mp2", "-ar 32000 -ac 2", "-ar 48000 -ac 1", ".ts"),
    ],
)
def test_sound_that_changes_is_whole_and_in_time(tmp_path, codec, first, second, suffix):
    given, written = joined(tmp_path, codec, first, second), tmp_path / f"out{suffix}"
    assert "sound changes its rate or channels" in media.copy(given, written)
    times = media.frame_times(written) - media.frame_times(written)[0]
    edges, length = beeps_in(written)
    assert edges == pytest.approx(times[[25, 40, 75, 90]], abs=0.03)
    assert np.diff(times).max() < 0.15
    assert length == pytest.approx(4, abs=0.2)
    both = [media.streams(tmp_path / f"{n}.ts", "audio")[0] for n in (0, 1)]
    assert media.streams(written, "audio")[0]["channels"] == max(own["channels"] for own in both)


def test_sound_that_stays_the_same_is_still_copied(tmp_path):
    given = joined(tmp_path, "aac", "-ar 22050", "-ar 22050")
    assert "convert" not in media.copy(given, tmp_path / "out.mp4")


def tones(path, count):
    """The pitch of each channel, and how much louder that is than any other."""
    raw = media.ffmpeg("-i", path, "-map 0:a -ar 8000 -f f32le -")
    middle = np.frombuffer(raw, np.float32).reshape(-1, count)[2000:6000]
    levels = np.abs(np.fft.rfft(middle, axis=0))[150 : 150 * count + 1 : 150]
    ordered = np.sort(levels, axis=0)
    return levels.argmax(axis=0).tolist(), (ordered[-1] / ordered[-2]).min()


def microphones(path, count, layout):
    waves = "|".join(f"0.3*sin(2*PI*{300 * (n + 1)}*t)" for n in range(count))
    return media.make(
        path,
        f"{PICTURE} -f lavfi -i aevalsrc={waves}{layout and ':c='}{layout} -t 1 -c:a pcm_s16le",
    )


@pytest.mark.parametrize("suffix", [".mp4", ".webm"])
@pytest.mark.parametrize(
    ("name", "count", "layout"),
    [("in.mov", 4, "quad"), ("in.mkv", 4, "quad"), ("in.mkv", 3, "3.0"), ("in.mov", 5, "5.0")],
)
def test_each_channel_stays_its_own(tmp_path, name, count, layout, suffix):
    written = tmp_path / f"out{suffix}"
    assert "warning" not in media.copy(microphones(tmp_path / name, count, layout), written)
    pitches, margin = tones(written, count)
    assert (pitches, margin > 20) == (list(range(count)), True)


def test_channels_that_must_be_mixed_are_said_to_be(tmp_path):
    given = microphones(tmp_path / "in.mkv", 10, "")
    assert "mixed the sound's 10 channels to stereo" in media.copy(given, tmp_path / "out.mp4")
    assert np.abs(media.sound(tmp_path / "out.mp4")[0]).max() > 0.05
    media.copy(given, tmp_path / "out.mkv")
    assert tones(tmp_path / "out.mkv", 10)[0] == list(range(10))
