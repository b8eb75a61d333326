"""Why there can be no window, said in one line."""

import os
import sys

from retinex_stream.core.errors import SinkError
from retinex_stream.core.install import install_line

USE_SERVE = "`retinex-stream serve` shows the picture in a browser"


def require_display() -> None:
    if sys.platform in ("win32", "darwin"):
        return
    if not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise SinkError(f"there is no display for a window (DISPLAY is not set); {USE_SERVE}")


def explain_failure(failure: str) -> str:
    """One line for what the window's process said as it failed to start."""
    if "cannot open shared object file" in failure:
        library = failure.partition(": cannot open shared")[0].split()[-1]
        cause = (
            f"OpenCV needs the system library {library}; on Debian or Ubuntu, "
            "run `apt install libgl1 libglib2.0-0 libsm6`"
        )
    elif "No module named 'cv2'" in failure:
        cause = f"OpenCV is not installed; run `{install_line('opencv-python')}`"
    elif "not implemented" in failure:
        cause = "this OpenCV has no windows; replace opencv-python-headless with opencv-python"
    elif "could not connect to display" in failure.lower():
        cause = f"the display {os.environ.get('DISPLAY', '')!r} does not answer"
    else:
        cause = failure.strip().partition("\n")[0] or "its process ended without a word"
    return f"cannot open a window: {cause}. Without one, {USE_SERVE}"
