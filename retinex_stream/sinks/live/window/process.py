"""The entry point of the window's process. Messages come on stdin and events leave on stdout."""

import os
import signal
import sys
from threading import Thread

from retinex_stream.sinks.live.window.messages import Event, receive, send


def main() -> None:
    # Ctrl-C reaches the whole process group. The pipeline ends this process in its turn.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    events = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not land among the events

    def tell(event: Event, detail: object) -> None:
        send(events, (event, detail))

    messages = receive(sys.stdin.buffer)
    setup = next(messages)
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
