import re
import socket
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest

from retinex_stream.core.errors import SinkError
from retinex_stream.engine.enhancer import Enhancer
from retinex_stream.engine.pipeline import Pipeline
from retinex_stream.sinks.base import Sink
from retinex_stream.sinks.live.publisher import Publisher
from retinex_stream.sources.inputs import open_live
from tests.support.live import codecs, ffmpeg, is_listening, loudness, make_clip, pictures, running
from tests.support.rtmp import challenging_server
from tests.support.rtsp import RtspCamera, free_port, wait_until


class Heartbeat(Sink):
    def __init__(self):
        self.frames = 0

    def write(self, frame, original):
        self.frames += 1


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return str(make_clip(tmp_path_factory.mktemp("clip") / "clip.mp4"))


def pipeline_to(url, clip, duration=None):
    source, enhancer = (
        open_live(clip, audio=True, duration=duration),
        Enhancer("balance", threads=1),
    )
    enhancer.warm_up()
    return Pipeline(source, enhancer, [Publisher(url, source)])


@contextmanager
def playing(pipeline):
    pipeline.start()
    try:
        yield
    finally:
        pipeline.stop(complete=False)
        assert pipeline.wait(20)


def relays():
    found = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            found += [child] if "retinex_stream.sinks.live.relay" in child.cmdline() else []
    return found


@pytest.mark.parametrize(
    ("scheme", "listen"), [("rtsp", ["-rtsp_flags", "listen"]), ("rtmp", ["-listen", "1"])]
)
def test_each_server_in_turn_gets_picture_and_sound(scheme, listen, clip, tmp_path):
    url = f"{scheme}://127.0.0.1:{free_port()}/live/night"
    with playing(pipeline_to(url, clip)):
        for path in (tmp_path / "first.mkv", tmp_path / "after-restart.mkv"):
            receive = [*listen, "-analyzeduration", 500_000, "-i", url, "-t", 1.5, "-c", "copy"]
            with running(ffmpeg(*receive, path)) as server:
                assert server.wait(60) == 0
            assert sorted(codecs(path)) == ["aac", "h264"]
            assert pictures(path)[0][1].shape == (64, 96)
            assert max(peak for _, peak in loudness(path)) > 0.05
    assert relays() == []


def test_a_server_that_hangs_freezes_nothing_else_and_is_tried_again(clip, caplog):
    heartbeat, source = Heartbeat(), open_live(clip, audio=True)
    with ExitStack() as stack:
        servers, sinks = [], [heartbeat]
        for scheme in ("rtsp", "rtmp"):
            servers.append(silent := stack.enter_context(socket.create_server(("127.0.0.1", 0))))
            silent.settimeout(60)
            url = f"{scheme}://me:s3cret@127.0.0.1:{silent.getsockname()[1]}/live/night"
            sinks.append(Publisher(url, source))
        stack.enter_context(playing(Pipeline(source, Enhancer("balance", threads=1), sinks)))
        for silent in servers:
            stack.enter_context(silent.accept()[0])
        hanging, before = relays(), heartbeat.frames
        assert len(hanging) == 2
        assert not any("s3cret" in " ".join(relay.cmdline()) for relay in hanging)
        wait_until(lambda: heartbeat.frames >= before + 5)
        assert any(relay in relays() for relay in hanging)
        for silent in servers:
            stack.enter_context(silent.accept()[0])
    assert caplog.text.count("does not answer") == 2
    assert "s3cret" not in caplog.text
    assert relays() == []


def test_a_server_that_challenges_is_answered_and_never_sees_the_password(clip):
    """Adobe's login, which Wowza and some CDNs use. The server refuses every answer."""
    with challenging_server() as (host, requests), pytest.raises(SinkError, match="password"):
        pipeline_to(f"rtmp://me:s3cret@{host}/live/night", clip).run()
    assert re.search(rb"user=me&challenge=.+&response=", requests[-1])
    assert not any(b"s3cret" in request for request in requests)


def test_a_stream_too_short_for_a_verdict_says_so_and_arrives_whole(clip, tmp_path, caplog):
    port, path = free_port(), tmp_path / "got.mkv"
    url = f"rtmp://127.0.0.1:{port}/live/night"
    with running(ffmpeg("-listen", 1, "-i", url, "-c", "copy", path)) as server:
        wait_until(lambda: is_listening(port))
        (pipeline := pipeline_to(url, clip, duration=0.5)).run()
        server.wait(60)
    assert "before the server could accept or refuse it" in caplog.text
    assert pipeline.written == [len(pictures(path))] != [0]


def test_a_refused_password_ends_the_run(clip):
    with RtspCamera(password="right") as server, pytest.raises(SinkError) as caught:
        pipeline_to(server.url.replace("right", "s3cret"), clip).run()
    assert re.search(r"admin:\*\*\*@.*password was refused", str(caught.value))


def test_a_run_that_published_nothing_fails(clip):
    with pytest.raises(SinkError, match=r"nothing was published.*port is closed"):
        pipeline_to(f"rtsp://127.0.0.1:{free_port()}/night", clip, duration=1).run()
