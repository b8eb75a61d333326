"""Sound that is encoded anew, and kept on the picture's clock through gaps and overlaps."""

from __future__ import annotations

import gc
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import count
from typing import Any

import av
from av.container import OutputContainer

from retinex_stream.media import raw_sound
from retinex_stream.media.containers import Container
from retinex_stream.media.packets import seconds
from retinex_stream.media.streams import SoundFormat, Streams
from retinex_stream.media.tracks import Track

_LONGEST_SILENCE = 3600  # seconds that are filled in; a longer gap is a damaged timestamp
_USUAL = {1: "mono", 2: "stereo", 6: "5.1", 8: "7.1"}  # layouts, by their count of channels
_LAYOUTS = _USUAL | {3: "3.0", 4: "quad", 5: "5.0", 7: "6.1"}
# Seconds by which sound may trail its picture. A piped file may interleave them coarsely.
_LIVE_PATIENCE, _STORED_PATIENCE = 1.5, 10.0


class ConvertedSound(Track):
    """A file's track in a codec that the container does not take."""

    _slack = 0.02  # seconds of jitter or drift that pass uncorrected

    def __init__(
        self, output: OutputContainer, decoder: Any, kind: Container, given: SoundFormat
    ) -> None:
        self._decoder = decoder
        rates = av.Codec(kind.sound_encoder, "w").audio_rates
        rate = given.rate if not rates or given.rate in rates else 48_000
        self._layout = _layout_for(given, kind.sound_encoder, rate)
        is_kept = given.channels in _USUAL or self._layout == given.layout
        self.mixed_to = None if is_kept or _only_renamed(given, self._layout) else self._layout
        stream: Any = output.add_stream(kind.sound_encoder, rate=rate)
        self._encoder = encoder = stream.codec_context
        encoder.layout = self._layout
        encoder.bit_rate = min(64_000, 4 * rate) * encoder.channels
        encoder.thread_count = 1  # or every segment leaves idle threads behind
        if kind.sound_encoder == "libopus" and encoder.channels in (5, 7):
            encoder.options = {"mapping_family": "1"}  # by default FFmpeg swaps these channels
        if kind.sound_encoder == "flac":
            encoder.format = "s32" if "24" in decoder.name or "32" in decoder.name else "s16"
        super().__init__(stream, kind)
        self._resampler: av.AudioResampler | None = None
        self._given_format: tuple[Any, ...] = ()
        self._position: int | None = None  # in samples

    def convert(self, packet: av.Packet) -> Iterator[av.Packet]:
        try:
            chunks = self._decoder.decode(packet)
        except Exception:
            return  # the gap is filled with silence
        for chunk in chunks:
            if (yield from self._catch_up(chunk)):
                chunk = _in_layout(chunk, self._layout)
                given_format = (chunk.format.name, chunk.layout.name, chunk.sample_rate)
                if self._resampler is None or given_format != self._given_format:
                    yield from self._drain()
                    self._given_format = given_format
                    self._resampler = av.AudioResampler(
                        self._encoder.format, self._layout, self._encoder.rate, threads=1
                    )
                chunk.pts = None
                for resampled in self._resampler.resample(chunk):
                    yield from self._encode(resampled)

    def flush(self, end: Fraction) -> Iterator[av.Packet]:
        yield from self._drain()
        yield from self._packets(None)

    def _drain(self) -> Iterator[av.Packet]:
        for resampled in self._resampler.resample(None) if self._resampler else ():
            yield from self._encode(resampled)

    def _catch_up(self, chunk: av.AudioFrame) -> Generator[av.Packet, None, bool]:
        """Fills any gap before a chunk. False if the time of the chunk has passed already."""
        rate = self._encoder.rate
        due = self._position or 0 if chunk.pts is None else round(seconds(chunk.pts, chunk) * rate)
        if self._position is None or due - self._position > _LONGEST_SILENCE * rate:
            self._position = due
        ahead = self._position - due
        if -ahead > self._slack * rate or self._resampler is None:
            yield from self._silence(due)
        return ahead <= max(self._slack * rate, chunk.samples * rate // chunk.rate)

    def _silence(self, until: int) -> Iterator[av.Packet]:
        while (samples := min(until - (self._position or 0), self._encoder.rate)) > 0:
            silence = av.AudioFrame(self._encoder.format.name, self._layout, samples)
            silence.sample_rate = self._encoder.rate
            for plane in silence.planes:
                plane.update(bytes(plane.buffer_size))
            yield from self._encode(silence)

    def _encode(self, chunk: av.AudioFrame) -> list[av.Packet]:
        chunk.pts, chunk.time_base = self._position, Fraction(1, self._encoder.rate)
        self._position = (self._position or 0) + chunk.samples
        return self._packets(chunk)

    def _packets(self, chunk: av.AudioFrame | None) -> list[av.Packet]:
        packets = self.stream.encode(chunk)
        # An encoder's lead-in lies before time 0, which NUT refuses once a picture has gone out.
        return [packet for packet in packets if packet.pts >= 0 or self._kind.format != "nut"]


def _layout_for(given: SoundFormat, encoder: str, rate: int) -> str:
    """The track's own, or else one of as many channels, if the encoder takes it."""
    if given.channels in _USUAL:
        return _USUAL[given.channels]
    own = [given.layout] * _has_places(given)
    for layout in [*own, _LAYOUTS.get(given.channels, "stereo")]:
        with suppress(av.FFmpegError, ValueError):
            trial: Any = av.CodecContext.create(encoder, "w")
            trial.layout, trial.sample_rate, trial.thread_count = layout, rate, 1
            trial.format = trial.codec.audio_formats[0]
            trial.open()
            return layout
    return "stereo"


def _has_places(sound: SoundFormat) -> bool:
    return not sound.layout.endswith(" channels")


def _only_renamed(sound: SoundFormat, layout: str) -> bool:
    return not _has_places(sound) and sound.channels == av.AudioLayout(layout).nb_channels


def _in_layout(chunk: av.AudioFrame, layout: str) -> av.AudioFrame:
    """Channels with no places, such as separate microphones, would be mixed by guessed ones."""
    if not _only_renamed(SoundFormat.of(chunk), layout):
        return chunk
    placed = av.AudioFrame(chunk.format.name, layout, chunk.samples)
    placed.sample_rate = chunk.sample_rate
    for target, source in zip(placed.planes, chunk.planes, strict=True):
        target.update(bytes(source)[: target.buffer_size].ljust(target.buffer_size, b"\0"))
    return placed


class LiveSound(ConvertedSound):
    """Raw sound, as long as its picture. What does not come in time is replaced by silence."""

    _slack = 0.05
    _made = count(1)

    def __init__(self, output: OutputContainer, streams: Streams, kind: Container) -> None:
        # Each segment's resamplers are left as cycles of 200 kB, which the collector takes as tiny.
        if next(self._made) % 16 == 0:
            gc.collect()
        kind = replace(kind, sound_encoder="libopus" if kind.format == "webm" else "aac")
        unpacker = raw_sound.Unpacker(streams.sound_channels)
        given = SoundFormat(unpacker.sample_rate, unpacker.channels, _USUAL[unpacker.channels])
        super().__init__(output, unpacker, kind, given)
        self._patience = _LIVE_PATIENCE if streams.live else _STORED_PATIENCE
        self._position = 0
        if streams.live and kind.sound_encoder == "aac":
            # A sixth of the default's work, and no worse at this bit rate.
            self._encoder.options = {"aac_coder": "fast"}

    def keep_up(self, time: Fraction) -> Iterator[av.Packet]:
        return self._silence(round((time - self._patience) * self._encoder.rate))

    def flush(self, end: Fraction) -> Iterator[av.Packet]:
        yield from self._silence(round(end * self._encoder.rate))
        yield from super().flush(end)
