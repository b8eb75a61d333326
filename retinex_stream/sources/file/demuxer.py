"""Opens a media file and reads its packets on one timeline that starts at zero."""

from __future__ import annotations

import logging
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any

import av
from av.codec.hwaccel import HWAccel, hwdevices_available
from av.container import InputContainer
from av.stream import Discard, Disposition

from retinex_stream.core.errors import OptionError, SourceError
from retinex_stream.core.limits import MAX_VIDEO_PIXELS, check_frame_size
from retinex_stream.media.avversions import LENIENT_TAGS
from retinex_stream.media.packets import is_cover, seconds, shift
from retinex_stream.sources.file.joined_clock import JoinedClock
from retinex_stream.sources.file.sound_changes import AdtsClock

log = logging.getLogger(__name__)

_CLOCK_MAY_RESTART = 0x200  # AVFMT_TS_DISCONT
_CLOCK_SAMPLES = 64
_MAX_READ_ERRORS = 100  # in a row
_CELL_SIZES = (188, 192, 204)  # bytes, in MPEG-TS
_SAMPLES, _SAMPLE_BYTES = 8, 4 << 20  # places at which it is searched for unlisted tracks
# A cell that begins a packet: its track, any filler with its length first, and a start code.
_PACKET_START = re.compile(
    rb"G([@-_].)(?:[\x10-\x1f]|[0-?](.{1,183}?))\0\0\x01[\xbd-\xff]", re.DOTALL
)
_MATROSKA_CLOCK = re.compile(r"(\d+):(\d+):(\d+\.?\d*)")

# av 19 warns of `pattern_type`, which only the demuxer of stills takes.
warnings.filterwarnings("ignore", "The demuxer did not use these options", module=__name__)


class Demuxer:
    """One reader of a file. `video` is `track` or the main one, and `origin` its first time."""

    def __init__(self, path: Path, track: int | None = None, hwaccel: Any = None) -> None:
        self.path, self.track = path, track
        self._met_late_track = False
        self.damaged = False
        self.clock_jumped = False
        self.max_pixels = MAX_VIDEO_PIXELS
        self._hwaccel = hwaccel
        self._open()
        if self.container.format.name == "mpegts":  # it states no length, but has fixed cells
            self.damaged = all((self.container.size or 0) % cell for cell in _CELL_SIZES)
        starts = [
            seconds(stream.start_time, stream)
            for stream in (self.video, *self.container.streams.audio)
            if stream.start_time is not None
        ]
        video_start = seconds(self.video.start_time or 0, self.video)
        # Sound before zero is an encoder's run-in, which players skip.
        self.origin = max(min(starts, default=Fraction(0)), min(video_start, Fraction(0)))

    @property
    def has_only_dts(self) -> bool:
        """AVI and ASF store the order of decoding, from which FFmpeg's pts are a poor guess."""
        return self.container.format.name in ("avi", "asf")

    @property
    def picture_end(self) -> float | None:
        """Seconds from the origin to the end of the picture, where the file's header says."""
        if self.container.format.name == "avi" and 0 < self.video.frames < 1 << 30:
            return float(seconds(self.video.frames, self.video))  # FFmpeg shortens its `duration`
        if self.video.duration and self.video.start_time is not None:
            return float(
                seconds(self.video.start_time + self.video.duration, self.video) - self.origin
            )
        if clock := _MATROSKA_CLOCK.fullmatch(self.video.metadata.get("DURATION", "")):
            hours, minutes, rest = map(float, clock.groups())
            return 3600 * hours + 60 * minutes + rest - self.origin
        if self.container.duration and not self.side_tracks:
            return self.container.duration / av.time_base - self.origin
        return None

    @property
    def duration(self) -> float | None:
        return self.picture_end or (self.container.duration or 0) / av.time_base or None

    @property
    def side_tracks(self) -> list[Any]:
        return [stream for stream in self.container.streams if stream.index != self.video.index]

    def seek(self, time: Fraction) -> None:
        """Go to a place from which the picture decodes properly by `time`."""
        target = time + self.origin
        # Files with no index land near the target, and often past its keyframe.
        for margin in (2, 15, 120) if self.has_only_dts else (0, 2, 15, 120):
            if margin >= time or self.video.start_time is None:
                break
            ticks = int((target - margin) / seconds(1, self.video))
            try:
                self.container.seek(ticks, stream=self.video)
                key = next((p for p in self.container.demux(self.video) if p.is_keyframe), None)
                if key is not None and key.pts is not None and seconds(key.pts, key) <= target:
                    if self._may_restart and not self._rises_until(key):
                        break  # the same time is in several recordings, so count from the first
                    self.container.seek(ticks, stream=self.video)
                    return
            except Exception:
                break
        self.close()
        self._open()

    def packets(self, indexes: Collection[int], zero: Fraction) -> Iterator[av.Packet]:
        """The packets of these streams, with `zero` seconds after the origin as time 0."""
        # Every reader of a file whose clock may restart follows the picture, so that all agree.
        kind = self.container.format
        follows_clock = self._may_restart or kind.name == "flv"
        for stream in self.container.streams:
            if stream.index not in indexes and not follows_clock:
                stream.discard = Discard.all
        clock = JoinedClock(zero + self.origin)
        sounds = {
            sound.index: AdtsClock()
            for sound in self.container.streams.audio
            if kind.name == "mpegts" and sound.codec_context and sound.name == "aac"
        }
        for packet in self._read():
            index = packet.stream.index
            if index in sounds:
                sounds[index].correct(packet)
            is_timed = packet.dts is not None and packet.stream.type in ("video", "audio")
            own_zero = clock.follow(packet) if follows_clock and is_timed else clock.zero
            self.clock_jumped |= clock.has_jumped
            if index in indexes:
                self.damaged |= packet.is_corrupt
                yield shift(packet, own_zero)

    def has_late_track(self) -> bool:
        """Whether the file has a track that began after it was opened, which PyAV cannot give."""
        if self._met_late_track or self.container.format.name != "mpegts":
            return self._met_late_track
        # PyAV raises for one only by chance, so look for the cells that begin its packets.
        size, starts = self.container.size or 0, Counter[int]()
        with suppress(OSError), self.path.open("rb") as file:
            for offset in range(0, size, max(_SAMPLE_BYTES, size // _SAMPLES)):
                file.seek(offset)
                found = _PACKET_START.findall(file.read(_SAMPLE_BYTES))
                starts.update(
                    int.from_bytes(pid) & 0x1FFF
                    for pid, filler in found
                    if not filler or filler[0] == len(filler) - 1
                )
        listed = {stream.id for stream in self.container.streams}
        return any(count > 1 and pid not in listed for pid, count in starts.items())

    def close(self) -> None:
        self.container.close()

    @property
    def _may_restart(self) -> bool:
        return bool(self.container.format.flags & _CLOCK_MAY_RESTART)

    def _rises_until(self, last: av.Packet) -> bool:
        """Whether the clock rises all the way to this packet, judged at even steps of the file."""
        times = []
        for step in range(_CLOCK_SAMPLES):
            place = (last.pos or 0) * step // _CLOCK_SAMPLES
            self.container.seek(place, unsupported_byte_offset=True)
            timed = (p for p in self.container.demux(self.video) if p.dts is not None)
            times += [packet.dts or 0 for packet in islice(timed, 1)]
        slack = 1 / seconds(1, self.video)  # a sample may fall just after `last`
        return times == sorted(times) and max(times, default=0) <= (last.pts or 0) + slack

    def _read(self) -> Iterator[av.Packet]:
        errors = 0
        while errors < _MAX_READ_ERRORS:
            try:
                for packet in self.container.demux():
                    if packet.size:
                        errors = 0
                        yield packet
                return
            except IndexError:  # PyAV's, after the last packet, for a stream that it never listed
                self._met_late_track = True
                return
            except Exception:
                self.damaged = True
                errors += 1

    def _open(self) -> None:
        self.container = _open_container(self.path, self.max_pixels, self._hwaccel)
        try:
            self.video = self._main_picture()
        except BaseException:
            self.close()
            raise

    def _main_picture(self) -> Any:
        pictures = [stream for stream in self.container.streams.video if not is_cover(stream)]
        # FFmpeg offers to render any text file as a terminal animation.
        if not pictures or self.container.format.name == "tty":
            raise SourceError(f"{self.path} has no video; give a video or a picture")
        chosen = [stream for stream in pictures if self.track in (None, stream.index)]
        if not chosen:
            choices = " or ".join(f"--track {stream.index}" for stream in pictures)
            raise OptionError(f"{self.path} has no video in track {self.track}; use {choices}")
        video = max(chosen, key=lambda stream: bool(stream.disposition & Disposition.default))
        if video.codec_context is None:
            raise SourceError(f"{self.path} has video in an unknown codec; convert it first")
        check_frame_size(video.codec_context.width, video.codec_context.height, self.max_pixels)
        return video


def cause_of(error: Exception) -> str:
    """Any library's exception in a few words."""
    words = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}".rstrip(": ")
    return words.splitlines()[0]


def open_accelerated(path: Path, track: int | None) -> Demuxer:
    """A reader with the first hardware decoder that gives a picture of this file."""
    for device in hwdevices_available():
        try:
            trial = Demuxer(path, track, HWAccel(device, allow_software_fallback=False))
        except SourceError:
            continue
        try:
            next(trial.container.decode(trial.video))
        except Exception:
            continue
        finally:
            trial.close()
        log.info("decoding with %s", device)
        return Demuxer(path, track, HWAccel(device, allow_software_fallback=True))
    reader = Demuxer(path, track)
    log.info("no hardware decoder works here; decoding in software")
    return reader


def _open_container(path: Path, max_pixels: int, hwaccel: Any) -> InputContainer:
    try:
        if path.exists() and not path.is_file():
            raise SourceError(f"{path} is not a plain file; give a file, or pipe it in as -")
        # The prefix and the pattern type keep ":" and "%d" in a name from meaning anything.
        return av.open(
            f"file:{path}",
            options={"max_pixels": str(max_pixels)},
            container_options={"pattern_type": "none"} if "%" in str(path) else {},
            **LENIENT_TAGS,
            hwaccel=hwaccel,
        )
    except FileNotFoundError:
        raise SourceError(f"{path} does not exist; check the name") from None
    except PermissionError:
        raise SourceError(f"{path} may not be read; check its permissions") from None
    except SourceError:
        raise
    except Exception as error:
        raise SourceError(
            f"{path} is not a video or a picture, or its header is missing ({cause_of(error)}); "
            "check that it is complete"
        ) from None
