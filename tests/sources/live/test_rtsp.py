import gc
import socket
import subprocess
import threading
import time
import traceback
from itertools import pairwise

import psutil
import pytest

from retinex_stream.core.errors import SourceError
from retinex_stream.engine.enhancer import Enhancer
from retinex_stream.engine.pipeline import Pipeline
from retinex_stream.sources.inputs import open_live
from retinex_stream.sources.live import network, reader
from retinex_stream.sources.live import source as live
from tests.support import clock
from tests.support.live import Watcher, take
from tests.support.rtsp import Proxy, RtspCamera, free_port, wait_until
from tests.support.system import program

HARD_PASSWORD = "s3cret@#/?%:%41"


@pytest.fixture(scope="module")
def camera():
    with RtspCamera(shared=False, audio="alaw") as camera:
        yield camera


@pytest.fixture
def quick_watchdog(monkeypatch):
    monkeypatch.setattr(network, "WATCHDOG", 2.0)
    monkeypatch.setattr(network, "_CONNECT_TIMEOUT", 3.0)


@pytest.fixture
def no_collector():
    """What only the garbage collector frees may pile up for hours."""
    gc.collect()
    gc.disable()
    yield
    gc.enable()


def assert_plays(url, **keywords):
    frames = take(open_live(url, must_connect=True, **keywords), 4)
    assert [(frame.width, frame.height) for frame in frames] == [(320, 192)] * 4
    assert frames[0].time == 0
    assert all(early.time < late.time for early, late in pairwise(frames))
    assert clock.age(frames[-1].planes[0]) < 30  # a clock that reads right shows a sound picture


def failure(url):
    with pytest.raises(SourceError) as caught:
        take(open_live(url, must_connect=True), 1)
    assert "s3cret" not in "".join(traceback.format_exception(caught.value))
    return str(caught.value)


@pytest.mark.parametrize(
    "settings",
    [{"transport": "tcp"}, {"transport": "udp"}, {"codec": "h265"}, {"codec": "jpeg"}],
    ids=str,
)
def test_each_transport_and_codec_plays(settings):
    with RtspCamera(**settings) as camera:
        assert_plays(camera.url)


@pytest.mark.parametrize("auth", ["basic", "digest"])
def test_a_hard_password_works_raw_encoded_and_from_the_environment(auth, monkeypatch):
    monkeypatch.setenv("CAMERA_PASSWORD", HARD_PASSWORD)
    with RtspCamera(password=HARD_PASSWORD, auth=auth, shared=False) as camera:
        place = f"127.0.0.1:{camera.port}/cam"
        assert_plays(camera.url)
        assert_plays(f"rtsp://admin:{HARD_PASSWORD}@{place}")
        assert_plays(f"rtsp://admin@{place}", password_env="CAMERA_PASSWORD")


def test_rtsps_plays_with_a_self_signed_certificate(tmp_path):
    pem = tmp_path / "camera.pem"
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=camera"]
    subprocess.run([program("openssl"), *request, "-keyout", pem, "-out", pem], check=True)
    with RtspCamera(certificate=str(pem), password="s3cret") as camera:
        assert_plays(camera.url)


def test_wrong_password_wrong_path_and_closed_port_are_told_apart():
    with RtspCamera(password="s3cret") as camera:
        assert "password was refused" in failure(camera.url.replace("s3cret", "s3cret2"))
        assert "no stream at this path" in failure(camera.url + "-wrong")
    assert "port is closed" in failure(camera.url)


def test_a_server_that_says_nothing_is_named_as_such(monkeypatch):
    monkeypatch.setattr(network, "_CONNECT_TIMEOUT", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert "does not answer" in failure(f"rtsp://a:s3cret@127.0.0.1:{silent.getsockname()[1]}")


def test_a_wrong_password_is_not_tried_again_soon(caplog, monkeypatch):
    with RtspCamera(password="right") as camera, Proxy(camera.port) as proxy:
        source = open_live(proxy.url.replace("//", "//admin:s3cret@"))
        wait, waits = source._stopped.wait, []
        monkeypatch.setattr(source._stopped, "wait", lambda time: waits.append(time) or wait(time))
        with Watcher(source) as watcher:
            status = watcher.wait_for_state("reconnecting")
            wait_until(lambda: waits)
    assert waits == [60]
    assert proxy.connections == 2  # the second asks how to log in, and has no password
    assert "refused" in status.message
    assert "s3cret" not in f"{caplog.text} {status} {source.label}"
    assert not watcher.thread.is_alive()


def test_the_backoff_grows_to_five_seconds_and_the_cause_is_logged_once(monkeypatch, caplog):
    source, waits = open_live(f"rtsp://127.0.0.1:{free_port()}/cam"), []

    def wait(seconds):
        waits.append(seconds)
        if len(waits) == 8:
            source.interrupt()

    monkeypatch.setattr(source._stopped, "wait", wait)
    assert list(source) == []
    assert waits == [0.25, 0.5, 1, 2, 4, 5, 5, 5]
    assert caplog.text.count("port is closed") == 1


@pytest.mark.parametrize("codec", ["h264", "h265"])
def test_joining_between_keyframes_gives_no_grey_frames(codec):
    with RtspCamera(codec=codec, gop=30) as camera, Watcher(open_live(camera.url)) as earlier:
        earlier.wait_for_frames(5)
        (first,) = take(open_live(camera.url, must_connect=True), 1)
    assert first.planes[0][48:].max() < 64  # the scene is at most 50, and made-up pictures are 128


def test_video_that_stops_while_sound_flows_is_shown_stale_and_reconnected(quick_watchdog):
    with (
        RtspCamera(audio="mulaw", shared=False) as camera,
        Watcher(open_live(camera.url, audio=True)) as watcher,
    ):
        watcher.wait_for_frames(5)
        camera.freeze()
        stalled = watcher.wait_for_state("stalled")
        lost = watcher.wait_for_state("reconnecting")
        camera.freeze(False)
        back = watcher.wait_for_state("live")
    assert stalled.stale
    assert stalled.age > 1
    assert "no video came" in lost.message
    assert not back.stale
    assert back.reconnects >= 1


def test_a_session_that_opens_and_brings_nothing_is_given_up(quick_watchdog):
    with RtspCamera(frozen=True, shared=False) as camera, Watcher(open_live(camera.url)) as watcher:
        assert watcher.wait_for_state("reconnecting").stale


def test_a_silent_link_never_passes_off_its_last_packet_as_a_new_picture(camera, quick_watchdog):
    with Proxy(camera.port) as proxy, Watcher(open_live(proxy.url)) as watcher:
        watcher.wait_for_frames(5)
        proxy.hold()
        watcher.wait_for_state("stalled")
        count = len(watcher.frames)
        watcher.wait_for_state("reconnecting")
        assert len(watcher.frames) == count
        proxy.release()


def test_a_three_second_stall_is_ridden_out_on_the_same_connection(camera, monkeypatch):
    monkeypatch.setattr(network, "WATCHDOG", 20.0)
    with Proxy(camera.port) as proxy, Watcher(open_live(proxy.url)) as watcher:
        watcher.wait_for_frames(5)
        proxy.hold()
        time.sleep(3)
        proxy.release()
        wait_until(lambda: clock.age(watcher.frames[-1].planes[0]) < 1)
    assert proxy.connections == 1
    assert max(late.time - early.time for early, late in pairwise(watcher.frames)) < 2


def test_a_decoder_that_cannot_keep_up_skips_back_to_live(camera, monkeypatch):
    def slow_decode(packet, decode=reader.decode):
        time.sleep(0.2)
        return decode(packet)

    monkeypatch.setattr(reader, "decode", slow_decode)
    with Watcher(open_live(camera.url)) as watcher:
        wait_until(lambda: watcher.source.dropped)
        watcher.wait_for_frames(2)
    assert max(late.time - early.time for early, late in pairwise(watcher.frames)) > 1


def test_a_server_that_comes_back_at_another_size_carries_on_the_clock():
    with RtspCamera() as camera, Watcher(open_live(camera.url)) as watcher:
        watcher.wait_for_frames()
        camera.stop()
        watcher.wait_for_state("reconnecting")
        wait_until(lambda: watcher.source.status().age > 1)
        camera.start(width=160, height=96)
        wait_until(lambda: watcher.frames[-1].width == 160)
    first, last = watcher.frames[0], watcher.frames[-1]
    assert last.time == pytest.approx(last.received - first.received, abs=0.7)
    assert last.time > 1


def test_outages_leave_no_threads_or_descriptors_behind(camera, monkeypatch, no_collector):
    monkeypatch.setattr(live, "FIRST_RETRY", 0.01)
    process, usage = psutil.Process(), []
    with Proxy(camera.port) as proxy, Watcher(open_live(proxy.url, audio=True)) as watcher:
        for outage in range(12):
            wait_until(lambda n=outage: watcher.frames and watcher.source.status().reconnects >= n)
            watcher.wait_for_frames(2)
            usage.append((process.num_threads(), process.num_fds()))
            proxy.cut()
    for history in zip(*usage, strict=True):
        assert min(history[-3:]) <= max(history[:3])


def test_fifty_stops_on_flowing_and_stalled_streams_all_end_cleanly(camera, monkeypatch):
    for name in ("WATCHDOG", "_CONNECT_TIMEOUT"):  # so that only the stop can end a stalled one
        monkeypatch.setattr(network, name, 600.0)
    enhancer, before = Enhancer("msrcr", threads=1), set(threading.enumerate())
    enhancer.warm_up()
    for attempt in range(25):
        with Proxy(camera.port) as flowing, Proxy(camera.port) as stalled:
            pipelines = [Pipeline(open_live(flowing.url), enhancer, [])]
            pipelines += [Pipeline(open_live(stalled.url), Enhancer("msrcr", threads=1), [])]
            for pipeline in pipelines:
                pipeline.start()
            if attempt % 5 == 0:  # the others stop at some moment of connecting
                wait_until(lambda pair=pipelines: all(one.counters.enhanced for one in pair))
            time.sleep(attempt / 500)
            stalled.hold()
            for pipeline in pipelines:
                pipeline.stop()
            assert all(pipeline.wait(30) for pipeline in pipelines)
    wait_until(lambda: set(threading.enumerate()) <= before)
