import os
import signal
import sys

import av
import pytest

from retinex_stream.methods import method_names
from tests.support.rtsp import RtspCamera, free_port, wait_until
from tests.support.served import SMALL_DEMO, has_stale_notice, pixels
from tests.support.system import COMMAND, run
from tests.support.window import SCREEN, Screen, shown

PREVIEW = [*COMMAND, "preview"]
TEXT = (223, 228, 236)


def test_the_keys_that_change_the_view(display, tmp_path):
    with shown(display, tmp_path, *PREVIEW, *SMALL_DEMO) as screen:
        assert not any("/av/" in each.path for each in screen.window_process.memory_maps())
        left, right = screen.brightness(0.1, 0.45), screen.brightness(0.55, 0.9)
        screen.press("Left", "space")  # to OpenCV, the arrow and Q share a low byte
        wait_until(lambda: screen.brightness(0.55, 0.9) < 0.6 * right)
        screen.press("c")
        wait_until(lambda: screen.brightness(0.55, 0.9) > 0.7 * right)
        assert screen.brightness(0.1, 0.45) < 0.6 * left
        screen.press("h")
        wait_until(screen.shows_the_help)
        screen.press("Escape")
        wait_until(lambda: not screen.shows_the_help())
        corner = slice(180, 215), slice(0, 400)  # the overlay's, under the title bar
        lettering = screen.count(TEXT, *corner)
        screen.press("o")
        wait_until(lambda: screen.count(TEXT, *corner) < 0.6 * lettering)
        screen.press("f")
        wait_until(lambda: screen.size() == SCREEN)
        screen.press("Escape")
        wait_until(lambda: screen.size() == (1280, 720))
        screen.xdotool("getactivewindow", "windowsize", 400, 600)
        wait_until(lambda: screen.size() == (400, 600))
        screen.press("q")
        assert screen.ending()[0] == 0


def test_qt_gets_the_systems_bridge_to_xlib_and_so_loses_no_events(display, tmp_path):
    log = tmp_path / "bindings"
    traced = display | {"LD_DEBUG": "bindings", "LD_DEBUG_OUTPUT": str(log)}
    with shown(traced, tmp_path, *PREVIEW, *SMALL_DEMO) as screen:
        lines = log.with_suffix(f".{screen.window_process.pid}").read_text().splitlines()
    bound = [line for line in lines if "XSetEventQueueOwner" in line]
    assert bound
    assert all("/libX11-xcb.so.1 " in line for line in bound)


def test_on_a_first_run_the_window_shows_the_cameras_own_picture_marked(display, tmp_path):
    empty = display | {"RETINEX_CACHE_DIR": str(tmp_path)}
    with shown(empty, tmp_path, *PREVIEW, *SMALL_DEMO, until=Screen.shows_the_label) as screen:
        assert screen.grab()[300:700, 140:1260].std() > 3


def test_the_keys_that_change_the_filter(display, tmp_path):
    with shown(display, tmp_path, *PREVIEW, *SMALL_DEMO, "-v") as screen:
        enhanced = screen.brightness()
        for restore in ("plus", "p"):
            screen.hold("minus", lambda: screen.brightness() < 0.5 * enhanced)
            screen.hold(restore, lambda: screen.brightness() > 0.8 * enhanced)
        screen.press("m")
        switches = (line.split()[-1] for line in screen.process.stderr if "switched to" in line)
        assert next(each for each in switches if each != "night") in method_names(live_only=True)


def test_snapshots_and_recordings(display, tmp_path):
    folder = tmp_path / "saved é"
    with (
        RtspCamera(audio="alaw", password="hunter2") as camera,
        shown(display, tmp_path, *PREVIEW, camera.url, "--out", folder) as screen,
    ):
        assert "hunter2" not in screen.title()
        for count in (1, 2):
            screen.press("s")
            wait_until(lambda count=count: len(list(folder.glob("*.png"))) == count)
        screen.press("r")
        wait_until(lambda: any(path.stat().st_size > 3000 for path in folder.glob("*.mp4")))
        camera.freeze()
        wait_until(lambda: has_stale_notice(screen.grab()))
        screen.press("s")
        wait_until(lambda: len(list(folder.glob("*.png"))) == 3)
        camera.freeze(False)
        wait_until(lambda: not has_stale_notice(screen.grab()))
        screen.process.send_signal(signal.SIGINT)
        code, printed = screen.ending()
    assert code == 130
    assert "hunter2" not in printed
    snapshots = [pixels(path.read_bytes()) for path in folder.glob("*.png")]
    assert {snapshot.shape for snapshot in snapshots} == {(192, 320, 3)}
    assert sum(map(has_stale_notice, snapshots)) == 1
    [recording] = folder.glob("*.mp4")
    assert "partial" not in recording.name
    with av.open(recording) as container:
        assert container.streams.audio
        assert sum(1 for _ in container.decode(video=0)) > 1


def test_a_folder_that_cannot_be_written_does_not_end_the_preview(display, tmp_path):
    (tmp_path / "file").touch()
    with shown(display, tmp_path, *PREVIEW, *SMALL_DEMO, "-q", "--out", "file/saved") as screen:
        screen.press("s")
        assert "cannot save a snapshot" in screen.process.stderr.readline()
        screen.press("r")
        assert "cannot record" in screen.process.stderr.readline()
        screen.press("q")
        assert screen.ending() == (0, "")


def test_a_script_that_imported_av_first_and_has_no_main_guard(display, tmp_path):
    (tmp_path / "script.py").write_text(
        "import av, sys\n"
        "from retinex_stream.apps.preview import preview\n"
        "from retinex_stream.sources.inputs import open_live\n"
        "print('started', file=sys.stderr)\n"
        "preview(open_live('demo', size='320x180'))\n"
        "assert 'cv2' not in sys.modules\n"
    )
    with shown(display, tmp_path, sys.executable, "script.py") as screen:
        screen.press("alt+F4")
        assert screen.ending() == (0, "started\n")


def test_a_window_that_crashes_is_reported(display, tmp_path):
    with shown(display, tmp_path, *PREVIEW, *SMALL_DEMO, "-q") as screen:
        screen.window_process.kill()
        code, printed = screen.ending()
    assert code == 1
    assert printed.startswith("error: the window ended")


def test_a_window_that_hangs_does_not_keep_the_command_alive(display, tmp_path):
    with shown(display, tmp_path, *PREVIEW, *SMALL_DEMO, "--duration", "600") as screen:
        screen.window_process.suspend()
        screen.process.terminate()
        assert screen.ending()[0] == 130


@pytest.mark.parametrize("command", ["preview", "enhance"])
def test_a_preset_that_looks_ahead_is_refused_in_one_line(display, tmp_path, command):
    outputs = [tmp_path / "night.mp4"] * (command == "enhance")
    result = run(command, f"rtsp://127.0.0.1:{free_port()}/", *outputs, "-p", "best", env=display)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "cannot run live" in result.stderr


def refusal(**changes):
    screens = ("DISPLAY", "WAYLAND_DISPLAY")
    environment = {key: value for key, value in os.environ.items() if key not in screens}
    result = run("preview", *SMALL_DEMO, env=environment | changes)
    assert result.returncode == 1
    assert result.stderr.count("\n") == 1
    assert "retinex-stream serve" in result.stderr
    return result.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_without_a_display_it_points_to_serve():
    assert "no display" in refusal()
    assert "does not answer" in refusal(DISPLAY="nonsense")


def test_without_libgl_it_says_what_to_install(display, tmp_path):
    # The loader's own words, from a stand-in: a test cannot take the library off the machine.
    error = "libGL.so.1: cannot open shared object file: No such file or directory"
    (tmp_path / "cv2.py").write_text(f"raise ImportError({error!r})")
    printed = refusal(DISPLAY=display["DISPLAY"], PYTHONPATH=str(tmp_path))
    assert "libGL.so.1" in printed
    assert "apt install libgl1" in printed
