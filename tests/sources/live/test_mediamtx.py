"""Reading from a real MediaMTX, into which FFmpeg publishes."""

import subprocess
from contextlib import ExitStack

import psutil
import pytest

from retinex_stream.core.frame import Frame
from retinex_stream.sources.inputs import open_live
from tests.support.live import Watcher, make_clip, take
from tests.support.mediamtx import PASSWORDS, MediaMtx
from tests.support.rtsp import free_port, wait_until
from tests.support.system import program

H265 = ["-c:v", "libx265", "-x265-params", "log-level=none:open-gop=0"]


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clips")
    return {
        "h264": make_clip(folder / "h264.mp4", 4, 20, "-bf", 0),
        "h265": make_clip(folder / "h265.mp4", 4, 20, "-bf", 0, *H265),
    }


@pytest.fixture(scope="module")
def server(tmp_path_factory, clips):
    with MediaMtx(tmp_path_factory.mktemp("server")) as server, ExitStack() as cameras:
        for path, clip in clips.items():
            cameras.enter_context(server.camera(path, clip))
        for path in clips:
            server.wait_for(path)
        yield server


def test_the_shipped_file_opens_two_ports_on_loopback_and_no_others(server):
    sockets = psutil.Process(server.process.pid).net_connections("inet")
    assert {one.laddr for one in sockets} == {("127.0.0.1", port) for port in server.ports.values()}


@pytest.mark.parametrize("scheme", ["rtsp", "rtmp"])
@pytest.mark.parametrize("codec", ["h264", "h265"])
def test_picture_and_sound_play(scheme, codec, server):
    sizes, sounds = [], 0
    for item in (source := open_live(server.url(scheme, codec, "viewer"), audio=True, duration=30)):
        if isinstance(item, Frame):
            sizes.append((item.width, item.height))
        else:
            sounds += 1
        if sounds >= 3 and len(sizes) >= 5:
            source.interrupt()
    assert sounds >= 3 and set(sizes) == {(96, 64)}


@pytest.mark.parametrize(
    "form",
    ["rtsp://viewer@{rtsp}/h264", "rtmp://viewer@{rtmp}/h264", "rtmp://{rtmp}/h264?user=viewer"],
)
def test_a_password_comes_from_the_environment(form, server, monkeypatch):
    monkeypatch.setenv("PW", PASSWORDS["viewer"])
    url = form.format(**{scheme: f"127.0.0.1:{port}" for scheme, port in server.ports.items()})
    source = open_live(url, password_env="PW")
    assert len(take(source, 2)) == 2
    assert PASSWORDS["viewer"] not in source.label


@pytest.mark.parametrize(
    ("scheme", "path", "password", "words"),
    [
        ("rtsp", "h264", "s3cret", "password was refused"),
        ("rtmp", "h264", "s3cret", "refuses the login"),
        ("rtsp", "nothing", None, "no stream at this path"),
        ("rtmp", "nothing", None, "has a stream at this path"),
    ],
)
def test_a_wrong_login_is_told_from_a_wrong_path(scheme, path, password, words, server, caplog):
    with Watcher(open_live(server.url(scheme, path, "viewer", password))) as watcher:
        assert words in watcher.wait_for_state("reconnecting").message
    assert words in caplog.text
    assert (password or PASSWORDS["viewer"]) not in caplog.text


def test_readers_come_back_after_a_restart(clips, tmp_path):
    with MediaMtx(tmp_path) as server, ExitStack() as stack:
        sources = [open_live(server.url(scheme, "yard", "viewer")) for scheme in server.ports]
        with server.camera("yard", clips["h264"]):
            watchers = [stack.enter_context(Watcher(source)) for source in sources]
            wait_until(lambda: all(watcher.frames for watcher in watchers))
            server.stop()
        server.start()
        with server.camera("yard", clips["h264"]):
            wait_until(lambda: all(source.status().reconnects == 1 for source in sources))
    for watcher in watchers:
        times = [frame.time for frame in watcher.frames]
        assert times == sorted(set(times))


def test_rtmps_plays_and_names_a_wrong_login(clips, tmp_path):
    pem, port = tmp_path / "server.pem", free_port()
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=server"]
    subprocess.run([program("openssl"), *request, "-keyout", pem, "-out", pem], check=True)
    settings = {"MTX_RTMPENCRYPTION": "optional", "MTX_RTMPSADDRESS": f"127.0.0.1:{port}"}
    settings |= {"MTX_RTMPSERVERKEY": str(pem), "MTX_RTMPSERVERCERT": str(pem)}
    with MediaMtx(tmp_path, **settings) as server, server.camera("yard", clips["h264"]):
        server.wait_for("yard")
        right, wrong = (
            open_live(
                f"rtmps://127.0.0.1:{port}/yard?user=viewer&pass={password}",
                trust_certificate="any",
            )
            for password in (PASSWORDS["viewer"], "s3cret")
        )
        with Watcher(wrong) as watcher:
            assert take(right, 1)[0].width == 96
            assert "refuses the login" in watcher.wait_for_state("reconnecting").message
