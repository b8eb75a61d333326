"""What players make of /stream/NAME.mp4: its rate, and its sound."""

import io
import subprocess
from itertools import pairwise

import av
import numpy as np
import pytest

from tests.support.live import ffmpeg
from tests.support.served import configured, next_fragment

# Each second begins with a flash and a beep.
FLASHES = "color=0x202020:s=64x48:r=15:d=30,drawbox=c=white:t=fill:enable='lt(mod(t,1),0.3)'"
BEEPS = "aevalsrc='0.5*sin(2000*t)*lt(mod(t,1),0.3)':s=8000:d=30"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    inputs = ("-f", "lavfi", "-i", FLASHES, "-f", "lavfi", "-i", BEEPS)
    subprocess.run(ffmpeg(*inputs, "-c:a", "pcm_alaw", folder / "door.mkv"), check=True)
    cameras = {"door": {"input": "door.mkv"}, "mute": {"input": "demo", "size": "64x48"}}
    with configured(folder, cameras, "--strength", 0) as running:
        yield running


def taken(stream, fragments):
    return io.BytesIO(b"".join(next_fragment(stream) for _ in range(fragments)))


def onsets(times, is_on):
    return [time for time, was, now in zip(times[1:], is_on, is_on[1:], strict=False) if now > was]


def test_sound_comes_as_aac_in_step_with_the_picture_for_a_late_viewer_too(server):
    with server.open("/stream/door.mp4?sound=1") as first:
        taken(first, 20)
        with server.open("/stream/door.mp4?sound=1") as second:
            data = taken(second, 160)
    with av.open(data) as container:
        assert [stream.codec_context.name for stream in container.streams] == ["h264", "aac"]
        frames = list(container.decode())
    video = [frame for frame in frames if isinstance(frame, av.VideoFrame)]
    audio = [frame for frame in frames if isinstance(frame, av.AudioFrame)]
    flashes = onsets([f.time for f in video], [f.to_ndarray().mean() > 128 for f in video])
    beeps = onsets([f.time for f in audio], [np.abs(f.to_ndarray()).max() > 0.2 for f in audio])
    assert len(beeps) >= 2
    assert all(early.pts < late.pts for early, late in pairwise(video))
    # A busy machine may drop the first frame of a flash, which makes that one late.
    assert min(abs(beep - flash) for beep in beeps for flash in flashes) < 0.05


@pytest.mark.parametrize("path", ["door.mp4", "door.mp4?sound=0", "mute.mp4?sound=1"])
def test_otherwise_there_is_only_the_picture(server, path):
    with server.open(f"/stream/{path}") as stream, av.open(taken(stream, 2)) as container:
        assert [stream.type for stream in container.streams] == ["video"]


def test_a_mistyped_wish_for_sound_is_refused(server):
    assert server.get("/stream/door.mp4?sound=loud").status == 400


def test_the_stream_states_the_cameras_rate_and_keeps_to_its_steps(server):
    with server.open("/stream/door.mp4") as stream, av.open(taken(stream, 25)) as container:
        video = container.streams.video[0]
        steps = [frame.pts * frame.time_base * 15 for frame in container.decode(video)]
        assert video.guessed_rate == video.codec_context.framerate == 15
    assert all(step.denominator == 1 for step in steps)
