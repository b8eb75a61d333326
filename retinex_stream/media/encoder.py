"""The video encoder that every output shares."""

from __future__ import annotations

import logging
import os
from collections import deque
from dataclasses import replace
from fractions import Fraction
from typing import Any

import av
from av.container import OutputContainer
from av.video.frame import PictureType

from retinex_stream.core.errors import SinkError
from retinex_stream.core.frame import Frame
from retinex_stream.core.limits import (
    MAX_VIDEO_PIXELS,
    UHD_PIXELS,
    check_frame_size,
    codec_threads,
    library_threads,
)
from retinex_stream.media.avframe import BT709, HDR_TRANSFERS, describe_format, recode, to_av
from retinex_stream.media.encoding import CODECS, FFV1_RGB, PRESETS, Encoding, pixel_format
from retinex_stream.media.geometry import pad, resize
from retinex_stream.media.streams import USUAL_RATE

log = logging.getLogger(__name__)

_PROGRESSIVE = 1  # AVFieldOrder
_FASTEST_AV1 = Fraction(240)  # frames a second that SVT-AV1 may be told; timestamps stay right

# Enhanced night video gains nothing from veryfast's wider search and smaller blocks.
_LIVE_X264 = "me=dia:partitions=i8x8"

# Each maker's encoders, and the options that take the quality.
_HARDWARE = {
    "nvenc": ("cq",),
    "qsv": ("global_quality",),
    "amf": ("qp_i", "qp_p"),
    "videotoolbox": (),
    "v4l2m2m": (),  # a Raspberry Pi 4's
}
# The same samples with both chroma planes in one, which is all that Quick Sync takes.
_SEMI_PLANAR = {"yuv420p": "nv12", "yuv420p10le": "p010le"}


def tag_for_apple(stream: Any, container: OutputContainer) -> None:
    """Apple's players refuse H.265 under its default tag."""
    context = stream.codec_context
    if context.codec.canonical_name == "hevc" and container.format.name in ("mp4", "mov"):
        context.codec_tag = "hvc1"


class VideoEncoder:
    """Adds a video stream for frames like `first` to a container, and encodes into packets.

    Later frames of another size or format are fitted to the first. `live` gives up some
    compression for no delay and a keyframe every second. `plain` asks for the 8-bit 4:2:0 that
    all players take, even of a codec that was named.
    """

    def __init__(
        self,
        container: OutputContainer,
        first: Frame,
        encoding: Encoding,
        *,
        frame_rate: Fraction | None = None,
        sample_aspect: Fraction = Fraction(1),
        live: bool = False,
        plain: bool = False,
    ) -> None:
        check_frame_size(first.width, first.height, MAX_VIDEO_PIXELS)
        # Few players open H.264 that is deeper than 8 bits or finer than 4:2:0. HDR needs depth.
        is_left_open = not (encoding.codec or encoding.lossless or first.transfer in HDR_TRANSFERS)
        self._is_forced = plain and encoding.codec != "ffv1"
        self._is_plain = is_left_open or self._is_forced
        self._encoding = encoding = replace(encoding, codec=encoding.codec or "h264")
        self._name = name = str(encoding.codec)
        self._rate = frame_rate or USUAL_RATE
        self._live = live
        self._aspect = sample_aspect
        self.time_base = first.time_base or Fraction(1, 90_000)
        self._durations: dict[int, int] = {}
        self._held: deque[av.VideoFrame] = deque()
        self._next_pts = 0
        self._last_pts: int | None = None
        self._resized = False
        self._watches_alpha = name != "ffv1"
        # At 4K, each frame that x264 keeps for a thread or to look ahead takes up to 100 MB.
        is_uhd = first.width * first.height >= UHD_PIXELS
        self._is_frugal = is_uhd and name == "h264" and not encoding.preset
        self._plan_picture(first)

        hardware = self._hardware() if encoding.hwaccel else None
        encoder, options = hardware or (CODECS[name].encoder, self._options())
        self.stream: Any = container.add_stream(encoder, rate=self._rate)
        self.stream.time_base = self.time_base
        self._configure(self.stream.codec_context, options)
        in_order = live or name not in ("h264", "h265") or "bframes=0" in str(options)
        self._hold = 0 if in_order else 2  # frames; `flush` says why
        tag_for_apple(self.stream, container)
        try:
            self.stream.codec_context.open()
        except av.FFmpegError as error:
            raise SinkError(
                f"{name} cannot encode {first.width}x{first.height} {self._format} "
                f"({error.strerror}); try another --codec or --scale"
            ) from None

    @property
    def time(self) -> Fraction:
        """Seconds at which the latest frame begins."""
        return (self._last_pts or 0) * self.time_base

    def encode(self, frame: Frame, *, keyframe: bool = False) -> list[av.Packet]:
        """The packets that are ready. A frame with no time follows the one before."""
        scale = (frame.time_base or self.time_base) / self.time_base
        pts = self._next_pts if frame.time is None else round((frame.pts or 0) * scale)
        if self._last_pts is not None:
            pts = max(pts, self._last_pts + 1)
        duration = max(1, round(frame.duration * scale or 1 / self._rate / self.time_base))
        self._last_pts, self._next_pts, self._durations[pts] = pts, pts + duration, duration
        fitted = replace(self._fit(frame), pts=pts, duration=duration, time_base=self.time_base)
        self._held.append(to_av(fitted, self._packing))
        if keyframe:
            self._held[-1].pict_type = PictureType.I
        if len(self._held) <= self._hold:
            return []
        return self._with_durations(self.stream.encode(self._held.popleft()))

    def flush(self) -> list[av.Packet]:
        # A fragmented MP4 may take its length from its last packet, and hide any later frame.
        # With no B-frame before it, the last frame is also the last packet.
        if len(self._held) == 2:
            self._held[0].pict_type = PictureType.P
        packets = [packet for held in (*self._held, None) for packet in self.stream.encode(held)]
        self._held.clear()
        return self._with_durations(packets)

    def _with_durations(self, packets: list[av.Packet]) -> list[av.Packet]:
        for packet in packets:
            packet.duration = self._durations.pop(packet.pts or 0, packet.duration)
        return packets

    def _plan_picture(self, first: Frame) -> None:
        codec = CODECS[self._name]
        self._format = "yuv420p" if self._is_plain else pixel_format(first, self._encoding)
        self._packing = FFV1_RGB.get(self._format)
        self._size = first.width, first.height
        is_rgb = self._packing is not None
        self._full_range = first.full_range if first.layout != "rgb" or is_rgb else False
        self._matrix = BT709 if first.layout == "rgb" else first.matrix
        self._tags = first.primaries, first.transfer
        described = av.VideoFormat(self._format, 16, 16)
        steps = 16 // described.chroma_width(16), 16 // described.chroma_height(16)
        width, height = (
            max(codec.min_side, side + (-side % step if codec.whole_chroma else 0))
            for side, step in zip(self._size, steps, strict=True)
        )
        self._padded = width, height
        if self._padded != self._size:
            log.info("padding %dx%d to %dx%d for %s", *self._size, width, height, self._name)
        loses_chroma = first.layout == "yuv" and steps[0] * steps[1] > 1 << sum(first.chroma_shift)
        if described.components[0].bits < first.depth or (loses_chroma and not self._is_forced):
            fix = ", which plays everywhere; --codec h264 keeps more"
            stored = "8-bit 4:2:0" + fix * (not self._is_forced) if self._is_plain else self._format
            log.info("%s is stored as %s", describe_format(first), stored)

    def _fit(self, frame: Frame) -> Frame:
        if frame.alpha is not None and self._watches_alpha and frame.alpha.min() < frame.max_code:
            self._watches_alpha = False
            log.warning("left out the transparency; --codec ffv1 keeps it, as do pictures")
        if (frame.width, frame.height) != self._size and not self._resized:
            self._resized = True
            sizes = (frame.width, frame.height, *self._size)
            log.info("the size changes to %dx%d; scaling it to the first size, %dx%d", *sizes)
        frame = resize(frame, *self._size)
        frame = recode(frame, self._format, full_range=self._full_range, matrix=self._matrix)
        return pad(frame, *self._padded)

    def _configure(self, context: Any, options: dict[str, str]) -> None:
        context.width, context.height = self._padded
        context.pix_fmt = self._packing or self._format
        context.time_base = self.time_base
        context.framerate = min(self._rate, _FASTEST_AV1) if self._name == "av1" else self._rate
        context.sample_aspect_ratio = self._aspect
        context.field_order = _PROGRESSIVE
        context.color_range = 2 if self._full_range else 1
        context.colorspace = 0 if self._format in FFV1_RGB else self._matrix
        context.color_primaries, context.color_trc = self._tags
        sliced = self._live or self._is_frugal
        context.thread_type = "SLICE" if sliced else "AUTO"
        context.thread_count = self._encoding.threads or (
            library_threads() if sliced else codec_threads(*self._size)
        )
        if self._live:
            context.gop_size, context.max_b_frames = max(1, round(self._rate)), 0
        context.options = dict(options)

    def _options(self) -> dict[str, str]:
        encoding, name = self._encoding, self._name
        if name == "ffv1":
            return {"level": "3" if min(self._size) >= 16 else "1", "g": "1"}
        preset = encoding.preset or "veryfast"
        effort, threads = PRESETS.index(preset), encoding.threads or library_threads()
        crf = CODECS[name].crf if encoding.crf is None else encoding.crf
        if name == "vp9":
            return {
                "crf": str(round(crf)),
                "lossless": str(int(encoding.lossless)),
                "deadline": "realtime" if effort < 3 or self._live else "good",
                "cpu-used": str(8 - effort),
                "row-mt": "1",
            }
        if name == "av1":
            os.environ.setdefault("SVT_LOG", "0")  # or it prints its settings on stderr
            return {
                "crf": str(max(1, round(crf))),
                "preset": str(12 - effort),
                "svtav1-params": f"lossless={encoding.lossless:d}:lp={threads == 1:d}",
            }
        options = {"crf": f"{crf:g}", "preset": preset}
        if self._live:
            options["tune"] = "zerolatency"
            if name == "h264" and not encoding.preset:
                options["x264-params"] = _LIVE_X264
        elif self._is_frugal:
            ahead = (
                "rc-lookahead=0:bframes=0" if "10" in self._format else "rc-lookahead=3:bframes=1"
            )
            options["x264-params"] = f"sync-lookahead=0:{ahead}"
        if name == "h265":
            pools = f":pools={threads}" if threads else ""
            options["x265-params"] = f"log-level=none:info=0:lossless={encoding.lossless:d}{pools}"
            if self._live:  # no frame waits for a thread, and any keyframe can begin a file
                options["x265-params"] += ":frame-threads=1:open-gop=0"
                options["forced-idr"] = "1"
        return options

    def _hardware(self) -> tuple[str, dict[str, str]] | None:
        """The first hardware encoder that opens. A listed one may have no device."""
        family = "hevc" if self._name == "h265" else self._name
        crf = round(self._encoding.crf or CODECS[self._name].crf)
        for maker, keys in _HARDWARE.items():
            name = f"{family}_{maker}"
            if name not in av.codecs_available or self._encoding.lossless:
                continue
            listed = [one.name for one in av.Codec(name, "w").video_formats or ()] or ["yuv420p"]
            packing = self._format if self._format in listed else _SEMI_PLANAR.get(self._format)
            if packing not in listed:
                continue
            options = dict.fromkeys(keys, str(crf)) or {
                "b": str(round(0.15 * self._size[0] * self._size[1] * self._rate))
            }
            try:
                trial: Any = av.CodecContext.create(name, "w")
                self._configure(trial, options)
                trial.pix_fmt = packing
                trial.open()
            except (av.FFmpegError, ValueError):
                continue
            self._packing = packing
            log.info("encoding with %s", name)
            return name, options
        log.info("no hardware encoder works here; encoding in software")
        return None
