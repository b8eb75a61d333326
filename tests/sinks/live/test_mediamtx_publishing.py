"""Publishing to a real MediaMTX, which judges an RTMP login only after seconds of video."""

import base64
import hashlib
import subprocess
from contextlib import ExitStack

import pytest

from retinex_stream.core.errors import SinkError
from retinex_stream.engine.enhancer import Enhancer
from retinex_stream.engine.pipeline import Pipeline
from retinex_stream.sinks.live import publisher
from retinex_stream.sinks.outputs import open_output
from retinex_stream.sources.inputs import open_live
from tests.support.live import codecs, enhancing, ffmpeg, loudness, make_clip, pictures, take
from tests.support.mediamtx import PASSWORDS, MediaMtx
from tests.support.rtsp import wait_until
from tests.support.served import configured

AWKWARD = "p@ss/w#rd &50%41?.flv"


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return make_clip(tmp_path_factory.mktemp("clip") / "clip.mp4", 3)


@pytest.fixture
def server(tmp_path):
    with MediaMtx(tmp_path) as server:
        yield server


def pipeline_to(urls, clip, **keywords):
    source = open_live(str(clip), audio=True)
    sinks = [open_output(url, source, **keywords) for url in urls]
    return Pipeline(source, Enhancer("balance", threads=1), sinks), sinks


def test_every_form_of_login_publishes_and_comes_back_after_a_restart(
    clip, tmp_path, monkeypatch, caplog
):
    monkeypatch.setenv("PW", AWKWARD)
    digest = base64.b64encode(hashlib.sha256(AWKWARD.encode()).digest()).decode()
    with MediaMtx(tmp_path, MTX_AUTHINTERNALUSERS_0_PASS=f"sha256:{digest}") as server:
        urls = {
            "a": f"rtsp://retinex@127.0.0.1:{server.ports['rtsp']}/a",
            "b": f"rtmp://retinex@127.0.0.1:{server.ports['rtmp']}/b",
            "live/c": f"rtmp://127.0.0.1:{server.ports['rtmp']}/live/c?user=retinex",
        }
        pipeline, sinks = pipeline_to(urls.values(), clip, password_env="PW")
        pipeline.start()
        try:
            wait_until(lambda: not any(sink.trouble for sink in sinks), 100)
            assert "authentication failed" not in server.log
            server.stop()
            wait_until(lambda: all(sink.trouble for sink in sinks))
            server.start()
            for path in urls:
                server.wait_for(path)
                read = ["-rtsp_transport", "tcp", "-i", server.url("rtsp", path, "viewer")]
                copy = tmp_path / "copy.mkv"
                subprocess.run(ffmpeg(*read, "-t", 1.5, "-c", "copy", copy), check=True, timeout=60)
                assert sorted(codecs(copy)) == ["aac", "h264"]
                assert pictures(copy)[0][1].shape == (64, 96)
                assert max(peak for _, peak in loudness(copy)) > 0.05
        finally:
            pipeline.stop(complete=False)
            assert pipeline.wait(20)
    assert "trying again" in caplog.text and "w#rd" not in caplog.text and "w%23" not in caplog.text


def test_the_exit_code_tells_whether_a_short_file_was_published(server, clip):
    """The clip is over before the server hangs up."""
    runs = {
        ("rtmp", None, "h264"): (0, "wrote"),
        ("rtmp", None, "h265"): (0, "wrote"),
        ("rtmp", "s3cret", "h264"): (1, "refuses the login"),
        ("rtmp", "s3cret", "h265"): (1, "refuses the login"),
        ("rtsp", "s3cret", "h264"): (1, "password was refused"),
    }
    with ExitStack() as stack:
        started = [
            stack.enter_context(
                enhancing(clip, server.url(scheme, codec, "retinex", password), "--codec", codec)
            )
            for scheme, password, codec in runs
        ]
        for process, (code, words) in zip(started, runs.values(), strict=True):
            said = process.communicate(timeout=200)[1].decode()
            assert (process.returncode, words in said) == (code, True), said
            assert "s3cret" not in said and PASSWORDS["retinex"] not in said
            assert code == 0 or "wrote" not in said
    assert "is publishing to path 'h264'" in server.log
    assert "is publishing to path 'h265'" in server.log


def test_an_endless_run_ends_when_the_server_keeps_hanging_up(server, clip, monkeypatch):
    monkeypatch.setattr(publisher, "_SECOND_CHANCES", 1)
    pipeline, [sink] = pipeline_to([server.url("rtmp", "a", "retinex", "s3cret")], clip)
    with pytest.raises(SinkError, match=r"pass=\*\*\*: .* refuses the login"):
        pipeline.run()
    assert server.log.count("closed: authentication failed") == 2
    assert sink.frames_written == 0


def test_serve_calls_an_output_up_only_if_the_server_keeps_it(server, tmp_path):
    def camera(name):
        url = f"rtmp://retinex@127.0.0.1:{server.ports['rtmp']}/{name}"
        keys = {"publish": url, "publish_password_env": name.upper()}
        return {"input": "demo", "size": "128x72", "method": "balance", **keys}

    def settled():
        troubles = {
            name: one["outputs"]["publish"] for name, one in served.health()["cameras"].items()
        }
        assert troubles["wrong"]
        return not troubles["right"] and "refuses the login" in troubles["wrong"]

    passwords = {"RIGHT": PASSWORDS["retinex"], "WRONG": "s3cret"}
    cameras = {name: camera(name) for name in ("right", "wrong")}
    with configured(tmp_path, cameras, env=passwords) as served:
        wait_until(settled, 100)
        assert served.health()["status"] == "degraded"
        assert served.metric("output_up", "wrong", output="publish") == 0
        assert take(open_live(server.url("rtmp", "right", "viewer")), 1)[0].width == 128
    assert not any(password in served.log.read_text() for password in passwords.values())
