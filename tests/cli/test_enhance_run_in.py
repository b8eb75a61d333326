"""With --start, the filter sees the moment before, and the output does not."""

import numpy as np
import pytest

from retinex_stream import OptionError
from tests.support import media
from tests.support.media import SOUND
from tests.support.system import run

# The light fades, so that a filter which has followed it lags behind a fresh one.
FADING = "-f lavfi -i testsrc2=s=96x64:r=25:d=2,geq=lum=16+(p(X\\,Y)-16)*(0.9-0.4*T):cb=128:cr=128"
METHOD = ["-m", "balance", "--threads", 1]


@pytest.fixture(scope="module")
def fading(tmp_path_factory):
    path = tmp_path_factory.mktemp("fading") / "in.mkv"
    return media.make(path, f"{FADING} {SOUND} -crf 0 -g 10 -c:a aac")


@pytest.fixture(scope="module")
def whole(fading):
    media.command("enhance", fading, written := fading.with_name("whole.mkv"), *METHOD, "--crf", 0)
    return media.pictures(written).astype(int)


def test_one_frame_from_the_middle_is_as_in_the_whole(tmp_path, fading, whole):
    def error(name, *flags):
        trial = ["--start", 1.6, "--frames", 1, "--crf", 0, *METHOD, *flags]
        assert ": 1 frame " in media.command("enhance", fading, tmp_path / name, *trial)
        return np.abs(media.pictures(tmp_path / name) - whole[40])

    assert error("trial.mkv").max() == 0
    assert error("cold.mkv", "--smoothing", 0).mean() > 10


def test_so_is_one_from_a_pipe(tmp_path, fading, whole):
    flags = ["-", tmp_path / "out.mkv", "--start", 1.6, "--frames", 1, "--crf", 0, *METHOD]
    run("enhance", *flags, text=False, input=fading.read_bytes(), check=True)
    assert np.abs(media.pictures(tmp_path / "out.mkv") - whole[40:41]).max() <= 1


@pytest.mark.parametrize("name", ["frames/", "pages.tif", "animation.png"])
def test_and_from_pictures(tmp_path, fading, name):
    given = f"{tmp_path}/{name}"
    media.ffmpeg("-i", fading, "-r 5 -f apng", tmp_path / "in.png")
    media.copy(tmp_path / "in.png", given)
    rate = [] if name.endswith(".png") else ["--fps", 5]
    for output, flags in (("all.mkv", []), ("part.mkv", ["--start", 1.2, "--end", 1.6])):
        media.command("enhance", given, tmp_path / output, *METHOD, "--crf", 0, *rate, *flags)
    part = media.pictures(tmp_path / "part.mkv")
    assert np.array_equal(part, media.pictures(tmp_path / "all.mkv")[6:8])


def test_the_frames_their_times_and_the_sound_are_those_of_a_plain_cut(tmp_path, fading):
    span = ["--start", 0.9, "--duration", 0.7]
    plain, enhanced = tmp_path / "plain.mp4", tmp_path / "enhanced.mp4"
    media.copy(fading, plain, *span)
    assert ": 18 frames " in media.command("enhance", fading, enhanced, *span, *METHOD)
    assert np.array_equal(media.frame_times(enhanced), media.frame_times(plain))
    for ours, theirs in zip(media.sound(enhanced), media.sound(plain), strict=True):
        assert np.array_equal(ours, theirs)


@pytest.mark.parametrize("name", ["in.mp4", "in.h264"])
def test_a_start_past_the_end_is_still_refused(tmp_path, name):
    given = media.make(tmp_path / name)
    with pytest.raises(OptionError, match="no frame in the span"):
        media.command("enhance", given, tmp_path / "out.mp4", "--start", 2.5, *METHOD)
    assert list(tmp_path.iterdir()) == [given]
