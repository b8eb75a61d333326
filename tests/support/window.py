"""A virtual X screen, and the `preview` window on it."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from subprocess import DEVNULL

import numpy as np
import psutil
from PIL import ImageGrab

from tests.support.live import running
from tests.support.rtsp import wait_until
from tests.support.served import STARTUP, has_unenhanced_label
from tests.support.system import program

SCREEN = (1400, 900)
AMBER = (251, 191, 36)
_SILL = 5  # pixels of Openbox's frame under a window


@contextmanager
def virtual_screen():
    """A virtual screen with a window manager, without which nothing is focused or full screen."""
    openbox = program("openbox")
    program("xdotool")
    command = [program("Xvfb"), "-displayfd", "1", "-screen", "0", "{}x{}x24".format(*SCREEN)]
    with subprocess.Popen([*command, "-noreset"], stdout=subprocess.PIPE, text=True) as server:
        environment = os.environ | {"DISPLAY": f":{server.stdout.readline().strip()}"}
        try:
            with running([openbox], env=environment, stdout=DEVNULL, stderr=DEVNULL):
                yield environment
        finally:
            server.terminate()


class Screen:
    def __init__(self, process, environment):
        self.process = process
        self.environment = environment

    def xdotool(self, *arguments):
        command = ["xdotool", *map(str, arguments)]
        return subprocess.run(command, env=self.environment, capture_output=True, text=True).stdout

    def title(self):
        assert self.process.poll() is None, self.process.stderr.read()
        return self.xdotool("getactivewindow", "getwindowname").strip()

    def size(self):
        lines = self.xdotool("getactivewindow", "getwindowgeometry", "--shell").split()
        return tuple(int(line.partition("=")[2]) for line in lines[3:5])

    def press(self, *keys):
        for key in keys:
            self.xdotool("key", key)
            time.sleep(0.3)  # of the keys that come between two of its polls, OpenCV keeps one

    def hold(self, key, condition):
        wait_until(lambda: self.press(key) or condition(), STARTUP)

    def shows_a_picture(self):
        """Not the black of "No picture yet", the white of an undrawn window, or the original."""
        middle = self.grab()[200:700, 140:1260]
        is_drawn = self.title() and middle.mean() > 25 and (middle > 235).mean() < 0.1
        return is_drawn and not self.shows_the_label()

    def shows_the_label(self):
        return has_unenhanced_label(np.asarray(self.screenshot()))

    def screenshot(self):
        """The window with its frame."""
        whole = ImageGrab.grab(xdisplay=self.environment["DISPLAY"])
        return whole.crop(whole.getbbox())

    def picture(self):
        """What the window holds, without its frame."""
        width, height = self.size()
        framed = np.asarray(self.screenshot()).astype(int)
        return framed[-height - _SILL : -_SILL, 1 : 1 + width]

    def grab(self):
        return np.asarray(ImageGrab.grab(xdisplay=self.environment["DISPLAY"])).astype(int)

    def brightness(self, start=0.1, end=0.9):
        return self.grab()[200:700, round(start * SCREEN[0]) : round(end * SCREEN[0])].mean()

    def shows_the_help(self):
        return self.count(AMBER) > 30

    def count(self, colour, rows=slice(None), columns=slice(None)):
        """Pixels near that colour, since OpenCV 4 blends all of a thin letter with its ground."""
        return (np.abs(self.grab()[rows, columns] - colour).max(axis=2) < 24).sum()

    def ending(self):
        _, printed = self.process.communicate(timeout=60)
        return self.process.returncode, printed

    @property
    def window_process(self):
        [child] = psutil.Process(self.process.pid).children()
        return child


def _evidence(screen):
    """What is on the screen, and where each thread stands. It ends the command."""
    seen = f"{screen.title()!r} of size {screen.size()}, brightness {screen.brightness():.0f}"
    seen += ", marked as not enhanced" * bool(screen.shows_the_label())
    screen.process.send_signal(signal.SIGABRT)
    return f"{seen}\n{screen.ending()[1]}"


@contextmanager
def shown(display, folder, *command, until=Screen.shows_a_picture, stdout=None):
    display = display | {"PYTHONFAULTHANDLER": "1"}
    with subprocess.Popen(
        command, env=display, cwd=folder, stdout=stdout, stderr=subprocess.PIPE, text=True
    ) as process:
        screen = Screen(process, display)
        try:
            # The title alone might still be that of the window before.
            children = psutil.Process(process.pid).children
            wait_until(lambda: "retinex-stream" in screen.title() and children(), STARTUP)
            child = screen.window_process
            try:
                wait_until(lambda: until(screen), STARTUP)
            except AssertionError as failure:
                failure.add_note(_evidence(screen))
                raise
            yield screen
        finally:
            process.kill()
    with suppress(psutil.NoSuchProcess):  # no window may outlive its pipeline
        wait_until(lambda: child.status() == psutil.STATUS_ZOMBIE)
