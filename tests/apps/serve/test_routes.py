import asyncio
import json
import signal
import socket
import subprocess
import time
from contextlib import ExitStack
from itertools import islice
from urllib.parse import quote

import aiohttp
import aiohttp.web
import av
import pytest

from retinex_stream.apps.serve.access import Access
from retinex_stream.apps.serve.config import name_inputs
from retinex_stream.apps.serve.service import run_server
from retinex_stream.core.errors import SinkError
from tests.support.rtsp import RtspCamera, free_port, wait_until
from tests.support.served import (
    SMALL_DEMO,
    STARTUP,
    Served,
    configured,
    decoded,
    has_stale_notice,
    next_fragment,
    next_part,
    pixels,
)
from tests.support.system import program, run

ODD_NAME = 'Süd/../{x} "1" \\ 100% #?'


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("routes")
    cameras = {
        "yard": {"input": "demo", "size": "704x396"},
        ODD_NAME: {"input": "demo", "size": "160x90", "strength": 0},
        "gone": {"input": f"rtsp://admin:hunter2@127.0.0.1:{free_port()}/cam"},
    }
    with configured(folder, cameras) as running:
        wait_until(lambda: running.health()["cameras"]["yard"]["state"] == "live", STARTUP)
        yield running


def talk(server, conversation):
    async def main():
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(f"{server.url}socket") as ws,
        ):
            return await asyncio.wait_for(conversation(ws), 60)

    return asyncio.run(main())


def test_each_camera_has_its_own_settings_and_any_name(server):
    enhanced = server.get("/snapshot/yard.jpg")
    plain = server.get(f"/snapshot/{quote(ODD_NAME, safe='')}.jpg")
    assert enhanced.headers["Content-Type"] == "image/jpeg"
    assert pixels(enhanced.body).shape == (396, 704, 3)
    assert pixels(enhanced.body).mean() > 1.5 * pixels(plain.body).mean()
    assert server.metric("frames_enhanced_total", ODD_NAME) > 0


def test_a_dead_camera_says_why_and_keeps_its_password(server):
    wait_until(lambda: "port is closed" in server.health()["cameras"]["gone"]["message"])
    assert server.health()["status"] == "degraded"
    assert server.metric("camera_live", "gone") == 0
    snapshot = server.get("/snapshot/gone.jpg")
    assert snapshot.status == 503
    assert b"port is closed" in snapshot.body
    with server.open("/stream/gone.mjpg") as stream:
        assert has_stale_notice(pixels(next_part(stream)[1]))
    status = talk(server, lambda ws: ws.receive_str())
    texts = [server.get(path).body.decode() for path in ("/healthz", "/metrics")]
    assert "hunter2" not in "".join([*texts, status, server.log.read_text()])


@pytest.mark.parametrize("suffix", ["mjpg", "mp4"])
def test_ffmpeg_plays_the_stream(server, suffix):
    with av.open(f"{server.url}stream/yard.{suffix}", timeout=60) as container:
        frames = [frame.to_ndarray(format="gray") for frame in islice(container.decode(), 3)]
    assert [frame.shape for frame in frames] == [(396, 704)] * 3
    assert (frames[0] != frames[2]).any()


def test_a_late_mp4_viewer_starts_at_a_keyframe_made_for_it_and_shares_the_frames(server):
    with server.open("/stream/yard.mp4") as first:
        seen = [next_fragment(first)]
        with server.open("/stream/yard.mp4") as second:
            late = [next_fragment(second) for _ in range(3)]
        while late[-1] not in seen:
            seen.append(next_fragment(first))
    assert first.headers["Content-Type"] == "video/mp4"
    frames = decoded(late)
    assert (len(frames), frames[0].key_frame) == (3, True)
    snapshot = pixels(server.get("/snapshot/yard.jpg").body)
    assert frames[0].to_ndarray(format="rgb24").mean() == pytest.approx(snapshot.mean(), rel=0.15)


@pytest.mark.parametrize(
    ("suffix", "read", "metric"),
    [("mjpg", next_part, "jpegs"), ("mp4", next_fragment, "h264_frames")],
)
def test_frames_are_encoded_once_and_only_while_watched(server, suffix, read, metric):
    def counts():
        names = (f"{metric}_encoded_total", "frames_enhanced_total")
        return [server.metric(name, "yard") for name in names]

    def is_idle():
        before = counts()[0]
        server.wait_for_frames("yard", 5)
        return counts()[0] == before

    wait_until(is_idle)
    start, (encoded, frames) = time.monotonic(), counts()
    with ExitStack() as stack:
        streams = [stack.enter_context(server.open(f"/stream/yard.{suffix}")) for _ in range(8)]
        for stream in streams * 10:
            read(stream)
        encoded_after, frames_after = counts()
    repeats = 8 * (time.monotonic() - start) if suffix == "mp4" else 0  # at most, of late frames
    assert 10 <= encoded_after - encoded <= frames_after - frames + 2 + repeats
    wait_until(is_idle)


def test_a_slow_viewer_loses_only_its_own_frames(server):
    def read(stream, size):
        jpegs = []
        while sum(map(len, jpegs)) < size:
            jpegs.append(next_part(stream)[1])
        return jpegs

    with server.open("/stream/yard.mjpg") as slow, server.open("/stream/yard.mjpg") as quick:
        seen = read(quick, 1_500_000)
        late = read(slow, 1_000_000)  # more than the sockets hold
    # Had the slow viewer been sent everything, these would all be among the quick one's.
    assert late[-1] not in seen


@pytest.mark.parametrize(
    "path",
    ["/snapshot/cameras.toml.jpg", "/stream/demo.mp4", "/page/..%2Froutes.py", "/cameras.toml"],
)
def test_a_request_can_name_no_file_and_no_input(server, path):
    assert server.get(path).status == 404


def test_the_socket_sends_only_as_many_pictures_as_were_asked_for(server):
    async def conversation(ws):
        wish = {"type": "watch", "camera": "yard", "width": 600, "before": True, "more": 2}
        await ws.send_json(wish)
        pictures, statuses_since = [], 0
        while len(pictures) < 2 or statuses_since < 2:
            message = await ws.receive()
            statuses_since += 1
            if message.type is aiohttp.WSMsgType.BINARY:
                pictures.append(message.data)
                statuses_since = 0
        return pictures

    first, _ = talk(server, conversation)
    start = 4 + int.from_bytes(first[:4])
    end = start + json.loads(first[4:start])["length"]
    after, before = pixels(first[start:end]), pixels(first[end:])
    assert after.shape == before.shape == (360, 640, 3)
    assert after.mean() > 1.5 * before.mean()


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        ("not json", "unknown message"),
        ('{"type": "strength", "camera": "yard", "strength": 0}', "unknown message"),
        ('{"type": "rest", "camera": "nowhere"}', "camera"),
    ],
)
def test_a_wrong_message_closes_the_socket_and_changes_nothing(server, message, reason):
    async def conversation(ws):
        await ws.send_str(message)
        while (answer := await ws.receive()).type is aiohttp.WSMsgType.TEXT:
            pass
        assert reason in answer.extra
        return ws.close_code

    assert talk(server, conversation) == aiohttp.WSCloseCode.POLICY_VIOLATION
    assert talk(server, lambda ws: ws.receive_json())["cameras"][0]["strength"] == 1


def test_a_frozen_camera_is_marked_in_streams_and_snapshots(tmp_path):
    def is_marked(picture):
        return has_stale_notice(pixels(picture))

    with (
        RtspCamera() as camera,
        Served(tmp_path, camera.url) as server,
        server.open("/stream/127.0.0.1.mjpg") as stream,
        server.open("/stream/127.0.0.1.mp4") as video,
    ):
        fragments = []

        def video_is_marked():
            fragments.extend(next_fragment(video) for _ in range(5))
            return has_stale_notice(decoded(fragments)[-1].to_ndarray(format="rgb24"))

        wait_until(lambda: not is_marked(next_part(stream)[1]))
        camera.freeze()
        wait_until(lambda: is_marked(next_part(stream)[1]))
        wait_until(video_is_marked)
        snapshot = server.get("/snapshot/127.0.0.1.jpg")
        assert is_marked(snapshot.body)
        assert float(snapshot.headers["X-Picture-Age"]) >= 1
        assert server.get("/healthz").status == 503
        wait_until(lambda: next_part(stream)[1] != snapshot.body)  # the age in it goes up
        camera.freeze(False)
        wait_until(lambda: not video_is_marked())
        wait_until(lambda: not is_marked(next_part(stream)[1]))


def test_a_failed_camera_is_started_again(tmp_path):
    clip = tmp_path / "clip.mp4"
    clip.write_text("not a video yet")
    with Served(tmp_path, clip, *SMALL_DEMO) as server:
        wait_until(lambda: "clip.mp4" in server.health()["cameras"]["clip"]["message"])
        card = ["-v", "error", "-f", "lavfi", "-i", "testsrc=d=1:s=64x48", tmp_path / "new.mp4"]
        subprocess.run([program("ffmpeg"), *card], check=True)
        (tmp_path / "new.mp4").replace(clip)
        wait_until(lambda: server.health()["status"] == "ok")


@pytest.mark.parametrize(("sign", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 0)])
def test_a_signal_ends_it_cleanly_while_it_is_watched(tmp_path, sign, code):
    with Served(tmp_path, *SMALL_DEMO) as server, server.open("/stream/demo.mjpg") as stream:
        next_part(stream)
        server.process.send_signal(sign)
        assert server.process.wait(30) == code
    assert "Traceback" not in server.log.read_text()


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ([], 2, "inputs or --config"),
        (["missing.mp4"], 1, "missing.mp4"),
        (["demo", "-p", "nonesuch"], 2, "camera 'demo': unknown preset"),
        (["demo", "--transport", "udp"], 2, "--transport is only for"),
        (["demo", "-p", "best"], 2, "camera 'demo': lookahead needs later frames"),
        (["demo"], 1, "choose another --port"),
    ],
)
def test_a_wrong_start_gets_one_line(arguments, code, message):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run("serve", *arguments, "--port", taken.getsockname()[1])
    assert result.returncode == code
    assert message in result.stderr
    assert result.stderr.count("\n") == 1


def test_a_busy_port_is_named_on_windows_too(monkeypatch):
    async def refuse(site):
        raise OSError(10048, "unknown error")

    monkeypatch.setattr(aiohttp.web.TCPSite, "start", refuse)
    with pytest.raises(SinkError, match="another program uses that port"):
        run_server(name_inputs(["demo"]), Access("127.0.0.1", None), "127.0.0.1", 0)
