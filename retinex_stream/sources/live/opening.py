"""Opening a URL: its password's spellings, its certificate, and the cause of a failure."""

from __future__ import annotations

import errno
import socket
import sys
import time
from typing import Any, NamedTuple

import av
from av.container import InputContainer

from retinex_stream.media.avversions import LENIENT_TAGS
from retinex_stream.media.diagnosis import (
    PORT_CLOSED,
    LoginRefused,
    NoAnswer,
    Outage,
    Unreadable,
    WrongAddress,
    error_code,
    explain,
    explain_rtmp,
)
from retinex_stream.media.trust import CertificateRules
from retinex_stream.media.urls import Url
from retinex_stream.sources.live.login import unspoken_login
from retinex_stream.sources.live.segments import SegmentFetcher


class Route(NamedTuple):
    """One way to ask a camera for its video."""

    transport: str | None = None  # for RTSP; None takes TCP, or UDP if TCP is refused
    format: str | None = None  # None lets FFmpeg tell


# Finds JPEGs by their own markers, whatever stands between them. It is the second choice because
# it hands over a picture only when the next begins.
BARE_JPEGS = Route(format="mjpeg")
FETCHED_HLS = Route(format="hls")
_KNOCK_TIMEOUT = 3.0  # seconds; Windows takes 2 to report a closed port


class Opener:
    """`timeout` is the seconds allowed for the server's answer, and again for its first data."""

    def __init__(self, url: Url, audio: bool, certificate: str | None, timeout: float) -> None:
        self.trust = CertificateRules(url, certificate, timeout)
        self._url = url
        self._audio = audio
        self._timeout = timeout
        self._spellings = url.spellings()
        self._may_be_closed = False

    def open(self, route: Route, read_timeout: float) -> InputContainer:
        self._refuse_closed_port()
        outage = Outage()
        for spelling in self._spellings:
            try:
                container = self._open_trusted(spelling, route, read_timeout)
            except Outage as failure:
                outage = failure
            else:
                self._spellings = [spelling]
                return container
            if isinstance(outage, NoAnswer) and sys.platform == "win32":
                self._may_be_closed = self._url.scheme != "udp"
                self._refuse_closed_port()
            if not isinstance(outage, LoginRefused):
                raise outage
        raise unspoken_login(self._url, self.trust) or outage

    def _refuse_closed_port(self) -> None:
        """On Windows, FFmpeg does not hear a refusal, and waits until its time runs out."""
        if self._may_be_closed:
            try:
                socket.create_connection(self._url.address, _KNOCK_TIMEOUT).close()
            except ConnectionRefusedError:
                raise WrongAddress(PORT_CLOSED) from None
            except OSError:
                pass
            self._may_be_closed = False

    def _open_trusted(self, spelling: str, route: Route, read_timeout: float) -> InputContainer:
        for is_retry in (False, True):
            started = time.monotonic()
            try:
                return self._open(spelling, route, read_timeout)
            except av.FFmpegError as error:
                code, failure = error.errno, self._explain(error, route, time.monotonic() - started)
            # Outside the handler, so that no error keeps FFmpeg's, which holds the password.
            if code != errno.EIO:
                raise failure
            if is_retry or not self.trust.reconsider():
                break
        # A refused certificate of an HLS stream's first segment ends here too.
        raise Unreadable(str(failure)) if self._url.scheme == "https" else failure

    def _explain(self, error: av.FFmpegError, route: Route, seconds: float) -> Outage:
        if route.transport and error_code(error) == errno.EPROTONOSUPPORT:
            return Outage(f"the camera refuses {route.transport.upper()}; change --transport")
        timed_out = seconds >= self._timeout
        refusal = self._url.is_rtmp and not timed_out and explain_rtmp(error, self._url, seconds)
        return refusal or explain(error, timed_out=timed_out)

    def _open(self, spelling: str, route: Route, read_timeout: float) -> InputContainer:
        keywords: dict[str, Any] = dict(LENIENT_TAGS)
        options = self._options(route)
        if route == FETCHED_HLS:
            keywords["io_open"] = SegmentFetcher(self.trust.context(), read_timeout)
            options |= {"http_persistent": "0", "http_multiple": "0"}
        else:
            options |= self.trust.options()
        timeouts = (self._timeout, read_timeout)
        return av.open(
            spelling, "r", route.format, container_options=options, timeout=timeouts, **keywords
        )

    def _options(self, route: Route) -> dict[str, str]:
        # Probing is kept short. "fflags=nobuffer" would be quicker, but loses the first keyframe.
        if route == BARE_JPEGS:
            return {"analyzeduration": "1", "probesize": "32"}
        if not self._url.scheme.startswith("rtsp"):
            # An RTMP server sends a newer codec than H.264 only to a reader that announces it.
            codecs = {"rtmp_enhanced_codecs": "hvc1,av01,vp09"} if self._url.is_rtmp else {}
            return {"analyzeduration": "500000", "fpsprobesize": "0", **codecs}
        choice = {"rtsp_transport": route.transport} if route.transport else {}
        return {
            **(choice or {"rtsp_flags": "prefer_tcp"}),
            "allowed_media_types": "video+audio" if self._audio else "video",
            "probesize": "32",  # the session's description has named the codecs already
            "analyzeduration": "1",
            "buffer_size": str(4 << 20),  # bytes; a keyframe overflows UDP's usual buffer
        }
