"""Settings that read later frames, in a whole run and across the parts of a split one."""

from fractions import Fraction

import numpy as np
import pytest

from retinex_stream import Encoding, OptionError, resolve_settings
from retinex_stream.apps.batch import tasks
from retinex_stream.apps.batch.recipe import BatchRecipe
from tests.support import live, media
from tests.support.media import PICTURE, SOUND
from tests.support.rtsp import RtspCamera, free_port, wait_until

# Slow, so that the frames ahead last longer than any margin in seconds would.
GRAINY = "-f lavfi -i color=0x202020:s=96x64:r=2:d=20,format=yuv420p,noise=c0s=9:c0f=t"


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    path = tmp_path_factory.mktemp("grainy") / "in.mp4"
    return media.make(path, f"{GRAINY} {SOUND.replace('d=2', 'd=20')} -g 10 -qp 1")


def grain(path):
    return media.pictures(path, "null", "gray").std(axis=(1, 2, 3))


def test_a_part_ends_as_clean_as_a_whole_run(tmp_path, given):
    for name, frames in (("best.mp4", []), ("short.mp4", ["--frames", 20])):
        media.command("enhance", given, tmp_path / name, "-p", "best", "--crf", 0, *frames)
    assert np.array_equal(media.frame_times(tmp_path / "best.mp4"), media.frame_times(given))
    assert abs(media.sound_delay(given, tmp_path / "best.mp4")) <= 0.001
    recipe = BatchRecipe(resolve_settings(preset="best"), Encoding(crf=0))
    job = tasks.Job(given, tmp_path / "out.mp4", tmp_path, recipe)
    spans = [(Fraction(0), Fraction(10)), (Fraction(10), None)]
    made = tasks.join_parts(job, [tasks.enhance_part(job, *span) for span in spans])
    whole, split, blind = map(grain, (tmp_path / "best.mp4", made.path, tmp_path / "short.mp4"))
    assert np.array_equal(media.frame_times(made.path), media.frame_times(given))
    assert np.array_equal(split[:20], whole[:20])
    # So little is left that one vector, found in noise or not, moves a frame's figure by a tenth.
    assert split[20:] == pytest.approx(whole[20:], rel=0.25)
    assert split[20:].mean() == pytest.approx(whole[20:].mean(), rel=0.05)
    assert blind[19] > 1.1 * whole[19]  # what a part would give that stopped at its end


def test_a_photo_needs_no_later_frames(tmp_path, given):
    media.copy(given, tmp_path / "in.png", "--frames", 1)
    assert ": 1 frame" in media.command(
        "enhance", tmp_path / "in.png", tmp_path / "a.png", "-p", "best"
    )


def test_a_file_is_published_with_them(tmp_path):
    given, sent = media.make(tmp_path / "in.mp4", f"{PICTURE} -t 1"), tmp_path / "sent.mkv"
    url = f"rtmp://127.0.0.1:{(port := free_port())}/a/b"
    with live.running(live.ffmpeg("-listen", 1, "-i", url, "-c", "copy", sent)) as server:
        wait_until(lambda: live.is_listening(port))
        assert ": 25 frames" in media.command("enhance", given, url, "-p", "best")
        server.wait(60)
    assert live.codecs(sent) == ["h264"]


def test_a_camera_cannot_wait_for_later_frames_and_the_option_is_named(tmp_path):
    with RtspCamera() as camera, pytest.raises(OptionError, match="lookahead"):
        media.command("enhance", camera.url, tmp_path / "a.mp4", "-p", "best")
    assert not list(tmp_path.iterdir())
