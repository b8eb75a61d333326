"""`retinex-stream cameras`."""

import sys

from retinex_stream.cli.help import Help

HELP = Help({"cameras": "List them", "preview 1": "Then watch the one with the number 1"})


def cameras() -> None:
    """List the webcams. Any command takes a webcam's number, name or device as its input."""
    from retinex_stream.sources.live.devices import list_webcams

    webcams = list_webcams()
    if not webcams:
        print("No webcam was found. Plug one in, or try the input `demo`.", file=sys.stderr)
    width = max((len(webcam.name) for webcam in webcams), default=0)
    for webcam in webcams:
        print(f"{webcam.index}  {webcam.name:{width}}  {webcam.device}")
