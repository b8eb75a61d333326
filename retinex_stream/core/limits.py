"""Sizes above any that users bring, refused before memory is taken; thread counts and waits."""

import os

from retinex_stream.core.errors import OptionError
from retinex_stream.core.quota import quota_cores

MAX_SIDE = 32_768  # pixels
MAX_VIDEO_PIXELS = 8192 * 8192  # twice 8K
MAX_STILL_PIXELS = 16_000 * 16_000
MAX_CONFIG_BYTES = 1 << 20
MAX_SIGMA = 10_000  # pixels
MAX_WINDOW = 64  # frames
MAX_WINDOW_SAMPLES = 1 << 28  # pixels x frames that a method may hold at once
MAX_THREADS = 256
FIRST_RETRY, LONGEST_RETRY = 0.25, 5.0  # seconds between attempts to connect, doubling
LOGIN_RETRY = 60.0  # seconds
UHD_PIXELS = 3840 * 2000  # from here on, codecs are kept from holding many frames


def check_frame_size(
    width: int, height: int, max_pixels: int = MAX_STILL_PIXELS, fix: str = "make it smaller first"
) -> None:
    if max(width, height) > MAX_SIDE or width * height > max_pixels:
        raise OptionError(
            f"a {width}x{height} picture is over the limit of {max_pixels // 10**6} megapixels "
            f"and {MAX_SIDE} pixels a side; {fix}"
        )


def check_window(option: str, frames: int, width: int, height: int) -> None:
    fitting = MAX_WINDOW_SAMPLES // (width * height)
    if frames > fitting:
        raise OptionError(
            f"{option} is {frames}, but at most {fitting} frames of "
            f"{width}x{height} fit in memory; shorten it or use --scale"
        )


def usable_cores() -> int:
    return library_threads() or _visible_cores()


def library_threads() -> int:
    """The threads for a library that counts cores itself. 0 lets it, where no quota misleads it."""
    quota = quota_cores()
    return quota if quota and quota < _visible_cores() else 0


def _visible_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def filter_threads(*, beside_encoder: bool = False) -> int:
    """The default. A live frame gains little from more than 4, which only wait for each other.

    A file is worth more of them, but its encoder needs half of the cores more than the filter does.
    """
    return min(-(-usable_cores() // 2), 8) if beside_encoder else min(usable_cores(), 4)


def codec_threads(width: int, height: int) -> int:
    """0 leaves the choice to the codec. Each thread holds frames, so 4K would take gigabytes."""
    return min(library_threads() or 3, 3) if width * height >= UHD_PIXELS else library_threads()
