"""The entry point of the window's process. Messages come on stdin and events leave on stdout."""

import ctypes
import os
import signal
import sys
from contextlib import suppress
from threading import Thread

from retinex_stream.sinks.live.window.messages import Event, receive, send


def _prefer_the_systems_xlib_bridge() -> None:
    """OpenCV's wheel pairs its own old libX11-xcb with the system's libX11, whose private fields
    have moved since. Xlib then goes on taking Qt's events, and now and then a window stays blank.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            ctypes.CDLL("libX11-xcb.so.1", ctypes.RTLD_GLOBAL)


def main() -> None:
    # Ctrl-C reaches the whole process group. The pipeline ends this process in its turn.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    events = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not land among the events

    def tell(event: Event, detail: object) -> None:
        send(events, (event, detail))

    messages = receive(sys.stdin.buffer)
    setup = next(messages)
    _prefer_the_systems_xlib_bridge()
    try:
        from retinex_stream.sinks.live.window.pane import Pane

        pane = Pane(setup, tell)
        pane.open()
    except Exception as error:
        tell("failed", f"{type(error).__name__}: {error}")
        return

    def read() -> None:
        try:
            for message in messages:
                pane.take(message)
        finally:
            pane.finish()

    Thread(target=read, daemon=True).start()
    tell("ready", None)
    pane.run()
    os._exit(0)  # an ordinary exit would abort on the lock that the reader holds on stdin


if __name__ == "__main__":
    main()
