"""`enhance` from live inputs and to live outputs, run as a user runs it."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from itertools import groupby

import av
import numpy as np
import pytest

from tests.support.live import QUICK, codecs, enhancing, loudness, make_clip, pictures, read_until
from tests.support.rtsp import Proxy, RtspCamera, free_port, wait_until
from tests.support.system import run

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


@pytest.fixture(scope="module")
def camera():
    with RtspCamera(audio="alaw", password="s3cret/1", shared=False) as camera:
        yield camera


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return make_clip(tmp_path_factory.mktemp("clip") / "clip.ts", 6)


def frames_in(path):
    """How many frames decode from a file that may be half written."""
    count = 0
    with suppress(av.FFmpegError), av.open(str(path)) as container:
        for _ in container.decode(video=0) if container.streams.video else ():
            count += 1
    return count


def bytes_in(pipe):
    import fcntl
    import termios

    return int.from_bytes(fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)), sys.byteorder)


def test_a_camera_is_recorded_brighter_and_with_its_g711_as_aac(camera, tmp_path):
    url, path = f"rtsp://admin@127.0.0.1:{camera.port}/cam", tmp_path / "night.mp4"
    flags = ["--duration", 2, "--password-env", "PW", "-v", *QUICK]
    result = run("enhance", url, path, *flags, env=os.environ | {"PW": "s3cret/1"})

    assert (result.returncode, result.stdout) == (0, ""), result.stderr
    assert "s3cret" not in result.stderr
    assert codecs(path) == ["h264", "aac"]
    (last_time, luma), sound = pictures(path)[-1], loudness(path)
    assert 1.5 < last_time < 2
    assert sound[-1][0] == pytest.approx(last_time, abs=0.15)
    assert np.median([peak for _, peak in sound]) == pytest.approx(0.8, abs=0.1)
    assert luma[48:].mean() > 50  # 22 from the camera


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".ts"])
def test_a_killed_recording_plays_and_spares_an_earlier_file(suffix, camera, tmp_path):
    path, partial = tmp_path / f"night{suffix}", tmp_path / f"night.partial{suffix}"
    path.write_text("earlier")
    with enhancing(camera.url, path, "-y"):
        wait_until(lambda: frames_in(partial) >= 10, 120)
    assert frames_in(partial) >= 10
    assert path.read_text() == "earlier"


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("stalled", [False, True])
def test_a_signal_finishes_the_recording(number, stalled, camera, tmp_path):
    path, patient = tmp_path / "night.mp4", ["--timeout", 600]  # only the signal can end a stall
    with (
        Proxy(camera.port) as proxy,
        enhancing(camera.url.replace(str(camera.port), str(proxy.port)), path, *patient) as process,
    ):
        read_until(process, "playing")
        wait_until(lambda: frames_in(tmp_path / "night.partial.mp4"))
        if stalled:
            proxy.hold()
        process.send_signal(number)
        assert process.wait(30) == 130
        assert b"Traceback" not in process.stderr.read()
    assert pictures(path)


@posix_only
def test_a_full_disk_is_one_line_and_what_was_recorded_plays(tmp_path):
    def limit():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    flags = ["demo", tmp_path / "a.mp4", "--size", "160x90", "--duration", 600, "--segment", 600]
    run("enhance", "demo", tmp_path / "warm.mp4", "--size", "160x90", "--segment", 9, *QUICK)
    result = run("enhance", *flags, *QUICK, preexec_fn=limit)

    assert result.returncode == 1
    assert result.stderr.splitlines()[-1].startswith("error: cannot write")
    assert "Traceback" not in result.stderr
    assert frames_in(next(tmp_path.glob("a-*.partial.mp4"))) > 10


@pytest.mark.parametrize(("suffix", "redirected"), [("ts", False), ("mp4", False), ("mp4", True)])
def test_standard_input_from_a_file_loses_no_frame(suffix, redirected, tmp_path):
    clip, path = make_clip(tmp_path / f"in.{suffix}", 6), tmp_path / "out.mp4"
    with clip.open("rb") as file:
        given = {"stdin": file} if redirected else {"input": file.read()}
        result = run("enhance", "-", path, *QUICK, text=False, **given)

    assert result.returncode == 0, result.stderr
    times = [time for time, _ in pictures(path)]
    assert times == pytest.approx(np.arange(120) / 20, abs=0.001)
    assert min(peak for _, peak in loudness(path)[3:-3]) > 0.05


@pytest.mark.parametrize(("name", "streams"), [("ts", ["h264", "aac"]), ("y4m", ["rawvideo"])])
def test_two_commands_joined_by_a_pipe_keep_every_frame(name, streams, clip, tmp_path):
    first = run("enhance", clip, "-", "--pipe-format", name, *QUICK, text=False)
    (piped := tmp_path / f"piped.{name}").write_bytes(first.stdout)
    assert codecs(piped) == streams

    second = run("enhance", "-", tmp_path / "out.mkv", *QUICK, text=False, input=first.stdout)
    assert (first.returncode, second.returncode) == (0, 0)
    assert len(pictures(tmp_path / "out.mkv")) == 120


def test_live_y4m_repeats_frames_to_keep_time_through_a_gap(camera, tmp_path):
    path = tmp_path / "out.y4m"
    with (
        path.open("wb") as file,
        enhancing(camera.url, "-", "--pipe-format", "y4m", "--duration", 4, stdout=file) as process,
    ):
        wait_until(lambda: frames_in(path))
        camera.freeze()
        time.sleep(1.5)  # the gap itself
        camera.freeze(False)
        assert process.wait(60) == 0
    shown = [luma.tobytes() for _, luma in pictures(path)]
    assert max(len(list(alike)) for _, alike in groupby(shown)) >= 18  # of 15 a second
    assert len(shown) <= 62


def test_a_reader_that_goes_away_is_one_line(clip):
    with enhancing(clip, "-", "--pipe-format", "y4m", stdout=subprocess.PIPE) as process:
        assert process.stdout.read(9) == b"YUV4MPEG2"
        process.stdout.close()
        assert process.wait(60) == 1
        assert process.stderr.read().decode().endswith("standard output has closed it\n")


@posix_only
@pytest.mark.parametrize("stuck", ["reader", "writer"])
def test_ctrl_c_does_not_wait_for_a_stuck_pipe(stuck, clip):
    arguments = ["-", "-"] if stuck == "writer" else ["demo", "-", "--size", "320x180"]
    with enhancing(*arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(clip.read_bytes()[:40_000])
        process.stdin.flush()
        assert process.stdout.read(1)
        if stuck == "writer":
            wait_until(lambda: not bytes_in(process.stdin))
        else:
            wait_until(lambda: bytes_in(process.stdout) > 1 << 15)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
        assert b"Traceback" not in process.stderr.read()


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("rtsp://me:s3cret@{closed}/cam out.mp4", 1, "port is closed"),
        ("rtsp://me:s3cret@{closed}/cam out.mp4 --password-env PATH", 2, "no password"),
        ("rtsp://me:s3cret@{closed}/cam out.mp4 -m pde3d", 2, "cannot run live"),
        ("demo ftp://me:s3cret@{closed}/cam", 2, "rtsp://"),
        ("demo - --segment 5", 2, "--segment"),
        ("demo - --pipe-format avi", 2, "ts, y4m"),
        ("- out.mp4", 1, "no video"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_no_file(arguments, code, words, tmp_path):
    arguments = arguments.format(closed=f"127.0.0.1:{free_port()}").split()
    result = run("enhance", *QUICK, "-q", *arguments, cwd=tmp_path, input="not video")

    assert result.returncode == code
    (line,) = result.stderr.splitlines()
    assert words in line
    assert "s3cret" not in line
    assert not list(tmp_path.iterdir())
