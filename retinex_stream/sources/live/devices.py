"""Finding webcams by number, name or device, on Linux, macOS and Windows."""

from __future__ import annotations

import os
import re
import struct
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from retinex_stream.core.errors import OptionError
from retinex_stream.core.limits import MAX_VIDEO_PIXELS, check_frame_size
from retinex_stream.sources.live.connection import Outage

PREFIX = "camera:"
_VIDEO_DEVICES = ("/dev/video", "/dev/v4l/")
_SYSFS = Path("/sys/class/video4linux")
_QUERYCAP, _CAPABILITY_SIZE = 0x80685600, 104  # VIDIOC_QUERYCAP, and its struct v4l2_capability
_CAPTURES = 0x1 | 0x1000  # V4L2_CAP_VIDEO_CAPTURE, in one plane or several
_CONVERTS = 0x8000 | 0x4000  # V4L2_CAP_VIDEO_M2M, likewise
# A Raspberry Pi's codecs and image processors. Some of their nodes do claim to capture.
_PROCESSORS = ("bcm2835-codec", "bcm2835-isp", "pispbe", "rpivid", "rpi-hevc")


class Webcam(NamedTuple):
    index: int  # type: ignore[assignment]  # its place in the list, which has no gaps
    name: str
    device: str  # what the system's driver opens


def driver() -> str:
    """FFmpeg's name for this system's capture interface."""
    return {"darwin": "avfoundation", "win32": "dshow"}.get(sys.platform, "v4l2")


def list_webcams() -> list[Webcam]:
    found = _list_v4l2(_SYSFS) if driver() == "v4l2" else _list_with_ffmpeg(driver())
    return [Webcam(index, name, device) for index, (name, device) in enumerate(found)]


def names_a_webcam(spec: str) -> bool:
    """True for a number, a video device, "camera:NAME" or a webcam's name. A file comes first."""
    if spec.startswith(_VIDEO_DEVICES):
        return True
    if os.path.lexists(spec) or not spec:
        return False
    if spec.isdecimal() or spec.startswith(PREFIX):
        return True
    looks_like_a_file = re.search(r"[/\\*]|\.[a-zA-Z]\w{1,4}$", spec)
    return not looks_like_a_file and bool(_named(spec, list_webcams()))


def find_webcam(spec: str, webcams: Sequence[Webcam]) -> Webcam:
    wanted = spec.removeprefix(PREFIX)
    if wanted.startswith(_VIDEO_DEVICES) and Path(wanted).exists():
        device = str(Path(wanted).resolve())
        return next((one for one in webcams if one.device == device), Webcam(0, wanted, device))
    if not webcams:
        raise Outage("no webcam was found; plug one in, or try the input `demo`")
    if wanted.isdecimal():
        matches = [webcam for webcam in webcams if webcam.index == int(wanted)]
    else:
        matches = _named(wanted, webcams)
    if len(matches) == 1:
        return matches[0]
    choices = ", ".join(f"{webcam.index} ({webcam.name})" for webcam in matches or webcams)
    problem = "several webcams have this name" if matches else "there is no such webcam"
    raise Outage(f"{problem}; choose from {choices}")


def parse_size(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"([1-9]\d{0,5})[x×]([1-9]\d{0,5})", text.strip().lower())
    if found is None:
        raise OptionError(f"{text!r} is not a size; write it as WIDTHxHEIGHT, such as 1280x720")
    width, height = int(found[1]), int(found[2])
    check_frame_size(width, height, MAX_VIDEO_PIXELS)
    return width, height


def _named(text: str, webcams: Sequence[Webcam]) -> list[Webcam]:
    wanted = text.casefold()
    exact = [one for one in webcams if wanted in (one.name.casefold(), one.device.casefold())]
    return exact or [one for one in webcams if wanted in one.name.casefold()]


def _list_v4l2(sysfs: Path) -> list[tuple[str, str]]:
    """Read from sysfs, which also shows the cameras that this user may not open."""
    found = []
    for node in sorted(sysfs.glob("video*"), key=lambda node: (len(node.name), node.name)):
        with suppress(OSError):  # unplugged just now
            # A USB camera's further nodes carry metadata, not pictures.
            if (node / "index").read_text().strip() == "0":
                name = (node / "name").read_text("utf-8", "replace").strip()
                device = f"/dev/{node.name}"
                if not name.startswith(_PROCESSORS) and _may_capture(device):
                    found.append((name, device))
    return found


def _may_capture(device: str) -> bool:
    """True also for a device that cannot be asked, so that opening it can name the cause."""
    try:
        abilities = _abilities(device)
    except OSError:
        return True
    return bool(abilities & _CAPTURES) and not abilities & _CONVERTS


def _abilities(device: str) -> int:
    import fcntl

    descriptor = os.open(device, os.O_RDONLY | os.O_NONBLOCK)
    try:
        answer = fcntl.ioctl(descriptor, _QUERYCAP, bytes(_CAPABILITY_SIZE))
    finally:
        os.close(descriptor)
    of_driver, of_node = struct.unpack_from("=2I", answer, 84)
    return int(of_node or of_driver)


def _list_with_ffmpeg(format_name: str) -> list[tuple[str, str]]:
    import av

    try:
        devices = av.enumerate_input_devices(format_name)
    except (av.FFmpegError, ValueError):
        return []
    return [
        (device.description or device.name, device.name)
        for device in devices
        if "video" in device.media_types and not device.description.startswith("Capture screen")
    ]
