"""Shows the page in WebKitGTK, the nearest thing to Safari on Linux, and says how it plays.

Run it from a clone, with the development extra, Xvfb, Openbox and Debian's webkit2gtk-driver and
gstreamer1.0-libav. It exits with 1 unless the page ends up live and smooth.

    python scripts/webkit.py
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.support.other_browsers import COUNT_PICTURES, STATE, webkit
from tests.support.served import Served
from tests.support.window import virtual_screen

FPS, ROUNDS, ROUND_SECONDS = 30, 8, 2
ENOUGH = 0.5  # of the camera's pictures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--screenshot", type=Path, help="a PNG file to write")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        Served(Path(folder), "demo", "--size", "640x360") as server,
        virtual_screen() as screen,
        webkit(Path(folder), screen) as browser,
    ):
        browser.goto(server.url)
        browser.evaluate(COUNT_PICTURES)
        print(f"WebKitGTK {browser.version}, and a camera at {FPS} fps")
        drawn, began = 0, time.monotonic()
        for _ in range(ROUNDS):
            time.sleep(ROUND_SECONDS)
            total, is_video, state = browser.evaluate(f"[drawn, window.isVideo, {STATE}]")
            rate = (total - drawn) / (time.monotonic() - began)
            drawn, began = total, time.monotonic()
            print(f"{rate:5.1f} pictures a second, {'H.264' if is_video else 'JPEG'}, {state}")
        print(*browser.evaluate("warnings"), sep="\n")
        if options.screenshot:
            options.screenshot.write_bytes(browser.screenshot())
    sys.exit(state != "live" or rate < ENOUGH * FPS)


if __name__ == "__main__":
    main()
