"""No test machine has a virtual webcam driver, so pyvirtualcam is given a backend that records."""

import shutil
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from retinex_stream.core.errors import SinkError
from retinex_stream.sinks.live import virtualcam
from retinex_stream.sinks.live.virtualcam import VirtualCamera
from retinex_stream.sources.inputs import open_live
from tests.support.live import flat_frame
from tests.support.rtsp import wait_until


@pytest.fixture
def backends(monkeypatch):
    camera = pytest.importorskip("pyvirtualcam.camera")
    monkeypatch.setattr(camera, "BACKENDS", {})
    return camera.BACKENDS


def test_frames_are_sent_as_i420_and_a_stale_source_turns_the_picture_grey(backends):
    sent, opened = [], {}

    class Backend:
        def __init__(self, **settings):
            opened.update(settings)

        def send(self, picture):
            sent.append(picture.copy())

        def device(self):
            return opened["device"]

        def close(self):
            opened["closed"] = True

    backends["recording"] = Backend
    sink = VirtualCamera(open_live("demo"), "/dev/video9")  # never read, and so stale
    for frame in (flat_frame(255, 0, (63, 47)), flat_frame(0, 1, (128, 96))):
        sink.write(frame, frame)
    wait_until(lambda: (sent[-1] == 128).all())
    sink.close(True)

    assert opened.items() >= {"width": 64, "height": 48, "device": "/dev/video9"}.items()
    assert [picture[0] for picture in sent if picture[0] != 128] == [235, 16]
    assert {picture.size for picture in sent} == {64 * 48 * 3 // 2}
    assert opened["closed"]


def failure(backends, *causes):
    for cause in causes:
        backends[f"driver{len(backends)}"] = Mock(side_effect=RuntimeError(cause))
    with pytest.raises(SinkError) as raised:
        VirtualCamera(open_live("demo")).write(*[flat_frame(0, 0)] * 2)
    return str(raised.value)


@pytest.mark.parametrize(
    ("platform", "tool", "cause", "line"),
    [
        ("linux", "apt", "No v4l2 loopback device found", "`sudo apt install v4l2loopback-dkms &&"),
        ("linux", "pacman", "No v4l2 loopback device found", "`sudo pacman -S v4l2loopback-dkms"),
        ("linux", "other", "No v4l2 loopback device found", "run `sudo modprobe v4l2loopback"),
        ("darwin", "brew", "OBS Virtual Camera is not installed", "`brew install --cask obs`"),
        ("win32", "winget", "OBS Virtual Camera device not found!", "`winget install OBSProject"),
    ],
)
def test_a_missing_driver_gets_this_systems_install_line(
    platform, tool, cause, line, backends, monkeypatch
):
    monkeypatch.setattr(virtualcam, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(shutil, "which", lambda name: name == tool)
    assert line in failure(backends, cause)


def test_any_other_cause_is_passed_on_in_one_line(backends):
    message = failure(backends, "missing permissions.", "in use.")
    assert message.endswith("open: driver0: missing permissions. driver1: in use.")


def test_a_missing_library_gets_the_install_line_of_this_python(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvirtualcam", None)
    with pytest.raises(SinkError, match=r"install.* pyvirtualcam`$") as raised:
        VirtualCamera(open_live("demo"))
    assert sys.executable in str(raised.value)
