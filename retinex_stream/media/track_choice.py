"""Chooses what becomes of each track in an output: copied, converted or named."""

from __future__ import annotations

import io
import logging
from collections.abc import Mapping, Sequence
from typing import Any

import av
from av.container import OutputContainer

from retinex_stream.media.containers import Container
from retinex_stream.media.packets import is_cover
from retinex_stream.media.sound_tracks import ConvertedSound, LiveSound
from retinex_stream.media.streams import SoundFormat, Streams
from retinex_stream.media.tags import lasting_tags
from retinex_stream.media.tracks import ConvertedSubtitles, Track, UnwrappedAac

log = logging.getLogger(__name__)

_TEXT_SUBTITLES = ("mov_text", "subrip", "srt", "ass", "ssa", "webvtt", "text")
_COVER_TYPES = {"mjpeg": ("cover.jpg", "image/jpeg"), "png": ("cover.png", "image/png")}


def add_tracks(
    output: OutputContainer,
    given: Sequence[Any],
    streams: Streams,
    kind: Container,
    *,
    is_first: bool,
) -> dict[int, Track]:
    """Add what the container can hold, by the index that its packets bear.

    A source's first container gets the cover art, and says what is converted or left out.
    """
    if streams.sound_channels:
        return {0: LiveSound(output, streams, kind)}
    tracks: dict[int, Track] = {}
    left_out = []
    changing, formats = streams.changing_sound() if given else {}, streams.extras.track_formats
    for stream in (stream for stream in given if is_first or not is_cover(stream)):
        has_room = not kind.one_sound_only or (stream.type == "audio" and not tracks)
        if is_cover(stream) and kind.format == "matroska" and _codec(stream) in _COVER_TYPES:
            picture = next(stream.container.demux(stream))
            output.add_attachment(*_COVER_TYPES[_codec(stream)], bytes(picture))
        elif has_room and (track := _add_track(output, stream, kind, changing.get(stream.index))):
            track.stream.metadata.update(lasting_tags(stream.metadata))
            track.stream.disposition = stream.disposition.value
            tracks[stream.index] = track
            if is_first and isinstance(track, ConvertedSound):
                _say_conversion(stream, track, kind, changing.get(stream.index))
        elif is_first and not _is_rebuilt(stream, kind, formats):
            left_out.append(stream)
    name_left_out(left_out, formats)
    return tracks


def _say_conversion(
    stream: Any, track: ConvertedSound, kind: Container, widest: SoundFormat | None
) -> None:
    if widest is not None:
        log.info(
            "the sound changes its rate or channels; converting all of it to %s, %s at %d Hz",
            *(kind.sound_encoder, track.stream.layout.name, track.stream.rate),
        )
    elif _codec(stream) != kind.sound_encoder:
        log.info("converting the %s sound to %s", _codec(stream), kind.sound_encoder)
    if track.mixed_to:
        channels = (widest or stream.codec_context).channels
        log.warning(
            "mixed the sound's %d channels to %s; .mkv keeps them", channels, track.mixed_to
        )


def name_left_out(streams: Sequence[Any], formats: Mapping[int, str] | None = None) -> None:
    """`formats` says, by their ids, what the tracks are that FFmpeg has no name for."""
    kinds = ("cover art" if is_cover(stream) else stream.type for stream in streams)
    names = [
        f"track {s.index} ({what}, {_codec(s, formats)})"
        for s, what in zip(streams, kinds, strict=True)
    ]
    if names:
        log.warning("left out %s", ", ".join(names))
    for stream in streams:
        if stream.type == "video" and not is_cover(stream):
            log.info("--track %d enhances that video instead", stream.index)


def _add_track(
    output: OutputContainer, stream: Any, kind: Container, widest: SoundFormat | None
) -> Track | None:
    if widest is None and _may_copy(stream, kind) and _muxer_accepts(stream, kind):
        copy = output.add_stream_from_template(stream, opaque=True)
        if kind.is_mp4 and _codec(stream) == "aac" and not stream.codec_context.extradata:
            return UnwrappedAac(copy, stream, kind)
        return Track(copy, kind)
    if stream.codec_context is None:
        return None
    if stream.type == "audio" and stream.codec_context.sample_rate:
        return ConvertedSound(
            output, stream.codec_context, kind, widest or SoundFormat.of(stream.codec_context)
        )
    if stream.type == "subtitle" and kind.subtitle_encoder and _codec(stream) in _TEXT_SUBTITLES:
        return ConvertedSubtitles(output, stream, kind)
    return None


def _may_copy(stream: Any, kind: Container) -> bool:
    codec = _codec(stream)
    if stream.type == "audio":
        return codec.startswith(kind.sound)
    if stream.type == "video":
        return is_cover(stream) and kind.format == "mp4"
    if kind.format == "mpegts":  # it takes anything, and stores most of it as nameless data
        return codec in ("dvb_subtitle", "klv", "timed_id3")
    if stream.type == "attachment":
        return kind.format == "matroska"
    if stream.type == "data":
        return kind.is_mp4 and stream.metadata.get("handler_name", "").strip().endswith("MET")
    return codec != "text"


def _muxer_accepts(stream: Any, kind: Container) -> bool:
    """Muxers tell only by failing to write a header, so try one in memory."""
    try:
        with av.open(io.BytesIO(), "w", format=kind.format) as trial:
            # Matroska refuses H.264 that has no parameter sets yet, whatever stands beside it.
            trial.add_mux_stream("vp9" if kind.is_matroska else "h264", width=16, height=16)
            trial.add_stream_from_template(
                stream, opaque=True
            ).disposition = stream.disposition.value
            trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    return True


def _is_rebuilt(stream: Any, kind: Container, formats: Mapping[int, str]) -> bool:
    """Whether this is MP4's track of chapter names or timecode, which are written from tags."""
    if stream.type != "data":
        return False
    if formats.get(stream.id) == "tmcd":
        return kind.holds_tags
    return _codec(stream) == "bin_data" and bool(stream.container.chapters())


def _codec(stream: Any, formats: Mapping[int, str] | None = None) -> str:
    if stream.codec_context is not None:
        return stream.codec_context.codec.canonical_name
    return getattr(stream, "name", None) or (formats or {}).get(stream.id, "unknown")
