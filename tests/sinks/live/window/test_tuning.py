"""Finding settings in the window, taking them away, and feeding other outputs meanwhile."""

import shlex
import subprocess

import numpy as np
import pytest

from retinex_stream import resolve_settings
from retinex_stream.sinks.live.window.keys import key_name
from tests.support import footage
from tests.support.numbered import RATE, number_of, numbered_clip
from tests.support.rtsp import wait_until
from tests.support.served import SMALL_DEMO, pixels
from tests.support.system import COMMAND, run
from tests.support.window import shown

PREVIEW = [*COMMAND, "preview"]
DIALS = slice(45, 80), slice(0, 400)  # their line of the overlay
MIRRORED_ONE = 0b1000_0000
# Gives pyvirtualcam one backend, whatever drivers this machine has.
DRIVER = """
import sys
if "preview" in sys.orig_argv:
    import numpy, pyvirtualcam.camera

    class Keeper:
        def __init__(self, **settings): pass
        def device(self): return "kept"
        def send(self, picture): self.last = picture if picture[0] != 128 else self.last
        def close(self): numpy.save("webcam.npy", self.last)

    def Missing(**settings): raise RuntimeError("No v4l2 loopback device found")

    pyvirtualcam.camera.BACKENDS.clear()
    pyvirtualcam.camera.BACKENDS["only"] = {}
"""


def with_driver(display, folder, backend):
    pytest.importorskip("pyvirtualcam")
    (folder / "sitecustomize.py").write_text(DRIVER.format(backend))
    return display | {"PYTHONPATH": f"{folder}:{display.get('PYTHONPATH', '')}"}


def shows(screen, number):
    wait_until(lambda: number_of(screen.picture()) == number)


def turn(screen, key):
    """Wait for the overlay to answer, since OpenCV loses a key that follows another too closely."""
    before = screen.picture()[DIALS]
    screen.press(key)
    wait_until(lambda: (screen.picture()[DIALS] != before).any())


def is_filtered(screen):
    return screen.picture()[360].max() > 70 and not screen.shows_the_label()


def test_a_file_is_paused_stepped_tuned_and_its_settings_are_taken_away(display, tmp_path):
    numbered_clip(tmp_path / "my clip.mp4", 150)
    command = [*PREVIEW, "my clip.mp4", "-q", "--denoise", "0.3", "--out", "kept"]
    with shown(display, tmp_path, *command, until=is_filtered) as screen:
        screen.press("space")
        screen.hold("Home", lambda: number_of(screen.picture()) == 0)
        for key, frames in [("Right", 0), ("period", 1), ("comma", 0), ("comma", -1)]:
            screen.press(key)
            shows(screen, 5 * RATE + frames)
        usual = screen.picture()[180].mean()
        for key in ("1", "Down", "1", "1", "4"):
            turn(screen, key)
        wait_until(lambda: screen.picture()[180].mean() < 0.95 * usual)
        shows(screen, 5 * RATE - 1)
        screen.press("w")
        assert "saved kept" in screen.process.stderr.readline()
        line = screen.process.stderr.readline()
        screen.press("space")
        wait_until(lambda: number_of(screen.picture()) != 5 * RATE - 1)
        screen.press("q")
        assert screen.ending() == (0, "")
    [preset] = tmp_path.glob("kept/*.toml")
    tuned = resolve_settings(options={"brightness": -1, "denoise": 0.4})
    assert resolve_settings(preset=preset) == tuned
    assert shlex.split(line)[-4:] == ["enhance", "my clip.mp4", "-p", f"kept/{preset.name}"]
    subprocess.run(line, shell=True, cwd=tmp_path, check=True)
    assert (tmp_path / "my clip-enhanced.mp4").exists()


def test_only_the_window_is_mirrored_while_other_outputs_are_fed(display, tmp_path):
    numbered_clip(tmp_path / "clip.mp4", 2)
    command = [*PREVIEW, "clip.mp4", "-q", "--mirror", "--send", "sent.mp4", "--send", "-"]
    command += ["--send", "virtualcam"]
    display = with_driver(display, tmp_path, "Keeper")
    with (
        (tmp_path / "piped.ts").open("wb") as pipe,
        shown(display, tmp_path, *command, until=is_filtered, stdout=pipe) as screen,
    ):
        screen.press("k")
        for _ in range(2):  # once more, in case the first was seen in playing
            screen.hold("period", lambda: number_of(screen.picture()) == MIRRORED_ONE)
        screen.press("s")
        wait_until(lambda: list(tmp_path.glob("*.png")))
        screen.press("x")
        shows(screen, 1)
        usual = screen.picture()[180].mean()
        screen.hold("minus", lambda: screen.picture()[180].mean() < 0.8 * usual)
        screen.press("q")
        assert screen.ending() == (0, "")
    assert number_of(pixels(next(tmp_path.glob("*.png")).read_bytes())) == 1
    luma = np.load(tmp_path / "webcam.npy")[: 72 * 128].reshape(72, 128)
    assert number_of(np.dstack([luma] * 3)) == 1
    for name in ("sent.mp4", "piped.ts"):
        frames = [footage.rgb(frame) for frame in footage.decoded(tmp_path / name)]
        assert set(map(number_of, frames)) - {0} == {1}
        assert frames[-1][18].mean() < 0.9 * np.max([frame[18].mean() for frame in frames])


def test_an_output_that_never_opens_ends_the_command_in_one_line(display, tmp_path):
    environment = with_driver(display, tmp_path, "Missing")
    result = run("preview", *SMALL_DEMO, "-q", "--send", "virtualcam", env=environment)
    assert result.returncode == 1
    assert result.stderr.count("\n") == 1
    assert "there is no driver" in result.stderr
    assert "modprobe v4l2loopback" in result.stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--segment", 5], "--segment splits a video"),
        (["-y"], "-y lets --send replace"),
        (["--send", "-", "--send", "-"], "is given twice"),
    ],
)
def test_a_flag_that_would_do_nothing_is_refused(display, flags, words):
    result = run("preview", *SMALL_DEMO, *flags, env=display)
    assert result.returncode == 2
    assert words in result.stderr


def test_arrows_are_known_on_each_system_and_space_pauses_only_a_file():
    codes = [0xFF51, 0x10FF51, 0x250000, 0xF702]  # X11, with Num Lock, Windows, macOS
    assert [key_name(code, is_file=True) for code in [*codes, -1]] == ["left"] * 4 + [""]
    assert [key_name(32, is_file=each) for each in (True, False)] == ["k", "b"]
