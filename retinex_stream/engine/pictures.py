"""The kinds of picture that the Python API takes, to a `Frame` and back."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from retinex_stream.core.errors import OptionError
from retinex_stream.core.frame import Array, Frame, check_shape, is_one_picture

if TYPE_CHECKING:
    import av
    from PIL.Image import Image

Picture = TypeVar("Picture", Array, "av.VideoFrame", "Image", Frame)
Unwrapped: TypeAlias = tuple[Frame, Callable[[Frame], Any]]

_ROUNDING = 1e-3  # how far arithmetic may have pushed a float past 0 or 1


def unwrap(given: Any, channels: str) -> Unwrapped:
    """The given picture as a `Frame`, and the way back to its own kind."""
    if isinstance(given, Frame):
        given.check()
        return given, lambda frame: frame
    if _is_a(given, "av", "VideoFrame"):
        from retinex_stream.media.avframe import from_av, to_av, writable_format

        packing = writable_format(given.format.name)
        return from_av(given), lambda frame: to_av(frame, packing)
    if _is_a(given, "PIL.Image", "Image"):
        from retinex_stream.engine.pillow_images import unwrap_image

        return unwrap_image(given)
    if not (hasattr(given, "__array__") or hasattr(given, "__array_interface__")):
        raise OptionError(
            "a frame must be an array, a Pillow image or an av.VideoFrame, "
            f"not {type(given).__name__}"
        )
    array = np.asarray(given)
    shape, dtype = array.shape, array.dtype
    if dtype.kind == "f":
        return _unwrap_floats(array, channels)
    return (
        Frame.from_array(array, channels=channels),
        lambda frame: frame.to_array().reshape(shape).astype(dtype, copy=False),
    )


def refuse_one_picture(frames: Any) -> None:
    """Iterating over an array gives its rows, each of which would pass for a grey frame."""
    shape = getattr(frames, "shape", ())
    if (
        (hasattr(frames, "__array__") and is_one_picture(tuple(shape)))
        or isinstance(frames, Frame)
        or _is_a(frames, "av", "VideoFrame")
        or _is_a(frames, "PIL.Image", "Image")
    ):
        raise OptionError(
            "stream() takes many frames, and this is one picture; use process(), or stream([it])"
        )


def _is_a(given: Any, module: str, name: str) -> bool:
    """Without importing the module: whoever has such an object has done so."""
    return module in sys.modules and isinstance(given, getattr(sys.modules[module], name))


def _unwrap_floats(given: Array, channels: str) -> Unwrapped:
    """Floats are enhanced as 16-bit codes. A sample whose code stays keeps its exact value."""
    from retinex_stream.media.samples import to_codes

    check_shape(given.shape)
    least, most = float(given.min()), float(given.max())
    if not (math.isfinite(least) and math.isfinite(most)):
        raise OptionError(
            "a float frame holds NaN or infinity; replace them, as np.nan_to_num does"
        )
    if least < -_ROUNDING or most > 1 + _ROUNDING:
        raise OptionError(
            f"a float frame must run from 0 to 1, not from {least:g} to {most:g}; "
            "divide it by its white, or clip it"
        )
    values = np.array(given)  # a method that looks ahead holds it while the caller reuses `given`
    codes = to_codes(values, 1)

    def restore(frame: Frame) -> Array:
        result = frame.to_array().reshape(values.shape)
        np.divide(result, 65535, out=values, where=result != codes, casting="same_kind")
        return values

    return Frame.from_array(codes, channels=channels), restore
