"""Rates as exact numbers, and a time for every picture of a file."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import closing
from fractions import Fraction
from itertools import islice

import av

from retinex_stream.core.errors import OptionError
from retinex_stream.media.avframe import as_fraction
from retinex_stream.media.packets import seconds
from retinex_stream.sources.file.demuxer import Demuxer

DEFAULT_RATE = Fraction(25)
_BELIEVABLE_RATE = 240  # above it, a header may be giving the unit of its clock
_SAMPLED = 64  # frames whose times confirm a higher rate


def exact_rate(frame_rate: float | None) -> Fraction | None:
    if frame_rate is not None and not 0.001 <= frame_rate <= 240:
        raise OptionError(f"the frame rate must be from 0.001 to 240, not {frame_rate}")
    return None if frame_rate is None else Fraction(frame_rate).limit_denominator(1001)


def nominal_rate(reader: Demuxer) -> Fraction:
    stated = map(as_fraction, (reader.video.guessed_rate, reader.video.average_rate))
    rates = [rate for rate in stated if rate]
    if usual := [rate for rate in rates if rate <= _BELIEVABLE_RATE]:
        return usual[0]
    with closing(Demuxer(reader.path, reader.track)) as own:
        packets = islice(own.packets({own.video.index}, Fraction(0)), _SAMPLED)
        times = sorted(seconds(packet.pts, packet) for packet in packets if packet.pts is not None)
    intervals = len(times) - 1
    fitting = (
        rate
        for rate in rates
        if intervals > 0 and abs((times[-1] - times[0]) * rate - intervals) < intervals / 4
    )
    return next(fitting, DEFAULT_RATE)


def timed(
    pictures: Iterator[av.VideoFrame], reader: Demuxer, start: Fraction, rate: Fraction
) -> Iterator[av.VideoFrame]:
    """Gives every picture a timestamp later than the one before, and a duration."""
    tick = seconds(1, reader.video)
    time_base = _fine_time_base(tick)
    scale = tick / time_base
    nominal = round(1 / rate / time_base)
    least_step = max(1, min(nominal, math.ceil(1 / (1000 * time_base))))  # a millisecond
    has_clock = reader.video.start_time is not None
    by_dts = reader.has_only_dts
    # The reader shifts by whole ticks, which in AVI are whole frames.
    shift = reader.origin + start
    remainder = round((round(shift / tick) * tick - shift) / time_base)
    previous, following = None, round(-start / time_base)
    for picture in pictures:
        ticks = picture.dts if by_dts else picture.pts
        pts = following if ticks is None or not has_clock else round(ticks * scale) + remainder
        if previous is not None and pts <= previous:
            pts = previous + least_step
        duration = round((picture.duration or 0) * scale) if has_clock and not by_dts else 0
        picture.pts, picture.duration = pts, duration if duration > 0 else nominal
        picture.time_base = time_base
        previous, following = pts, pts + picture.duration
        yield picture


def clipped(subtitle: av.Packet, length: Fraction | None) -> Iterator[av.Packet]:
    """The part of a subtitle that is shown between time 0 and `length`."""
    assert subtitle.pts is not None
    begin, end = max(subtitle.pts, 0), subtitle.pts + (subtitle.duration or 0)
    if length is not None:
        end = min(end, round(length / seconds(1, subtitle)))
    if end > 0 or subtitle.pts >= 0:
        subtitle.pts, subtitle.dts, subtitle.duration = begin, begin, end - begin
        yield subtitle


def _fine_time_base(tick: Fraction) -> Fraction:
    """A unit that holds the file's own times exactly, and any other to a tenth of a millisecond."""
    if tick.denominator > 2_000_000:  # too fine for MP4's 32-bit durations
        return Fraction(1, 90_000)
    return Fraction(1, tick.denominator * math.ceil(10_000 / tick.denominator))
