"""Network cameras and streams: RTSP, RTMP, HLS, and MJPEG or single pictures over HTTP."""

from __future__ import annotations

import logging
import time
from fractions import Fraction
from threading import Event, Timer

import av

from retinex_stream.core.freshness import STALL
from retinex_stream.media.avversions import CHECKS_CERTIFICATES
from retinex_stream.media.diagnosis import NOT_VIDEO, LoginRefused, Outage, Unreadable, WrongAddress
from retinex_stream.media.urls import Url
from retinex_stream.sources.live.connection import Feed, Media
from retinex_stream.sources.live.opening import BARE_JPEGS, FETCHED_HLS, Opener, Route
from retinex_stream.sources.live.pacing import Pace
from retinex_stream.sources.live.reader import LiveReader, NoPicture, NoVideo
from retinex_stream.sources.live.settings import ConnectionSettings

logger = logging.getLogger(__name__)

SCHEMES = ("rtsp", "rtsps", "rtmp", "rtmps", "http", "https", "udp", "tcp")
WATCHDOG = STALL  # seconds without video, after which the connection is made anew
POLLING_RATE = 2.0  # pictures a second, from a camera that gives one for each request
_BETWEEN_SESSIONS = 0.2  # seconds
_CONNECT_TIMEOUT = 20.0  # seconds to answer, and again to send; a battery camera wakes in up to 15
_WAIT_NOTICE = 3.0  # seconds, after which the wait for a camera is said
_HLS_WATCHDOG = 20.0  # seconds; nothing comes between one segment and the next
_HLS_PACE = Pace(slack=10.0)  # a late segment builds up a reserve, but not without end
_LONGEST_WATCHDOG = 40.0  # seconds, for a camera that sends a frame only now and then
_PICTURE_FORMATS = ("image2", "mjpeg", "jpeg_pipe", "png_pipe", "webp_pipe", "bmp_pipe")
_UNTIMED_FORMATS = (*_PICTURE_FORMATS, "mpjpeg", "h264", "hevc")


class NetworkFeed(Feed):
    def __init__(
        self,
        url: str,
        password_env: str | None,
        audio: bool,
        fps: float | None = None,
        settings: ConnectionSettings | None = None,
    ) -> None:
        settings = settings or ConnectionSettings()
        self._url = Url.parse(url, SCHEMES).with_password_from(password_env)
        self.label = self._url.label
        self._audio = audio
        self._fps = fps
        self._is_http = self._url.scheme.startswith("http")
        self._timeout = settings.timeout
        self._patience = settings.timeout or _CONNECT_TIMEOUT
        usual_watchdog = _HLS_WATCHDOG if ".m3u" in self._url.location else WATCHDOG
        self._watchdog = settings.timeout or usual_watchdog
        self._opener = Opener(self._url, audio, settings.trust_certificate, self._patience)
        self._routes = self._possible_routes(settings.transport)
        self._proven: Route | None = None  # it brought pictures last time, and is tried first
        self._pictures = 0  # of the latest connection
        self._is_polled = False
        self._is_failing = False  # an outage has been reported, and says more than a wait would
        self._has_warned = False
        self._timer: Timer | None = None

    def play(self, stopped: Event) -> Media:
        if not self._is_failing:  # from a timer, since this thread will be inside FFmpeg
            self._timer = Timer(_WAIT_NOTICE, self._say_wait)
            self._timer.daemon = True
            self._timer.start()
        try:
            yield from self._try_routes(stopped)
        except Outage:
            self._is_failing = not self._pictures
            raise
        finally:
            self._stop_waiting()
            self.notice = ""

    def _possible_routes(self, transport: str) -> list[Route]:
        if transport != "auto":
            return [Route(transport)]
        if self._url.scheme == "rtsp":
            # FFmpeg turns to UDP by itself if TCP is refused, but not if TCP stays silent.
            return [Route(), Route("udp")]
        if self._url.scheme == "https" and (CHECKS_CERTIFICATES or self._opener.trust.file):
            return [Route(), FETCHED_HLS, BARE_JPEGS]
        return [Route(), BARE_JPEGS] if self._is_http else [Route()]

    def _try_routes(self, stopped: Event) -> Media:
        cause = None
        for route in sorted(self._routes, key=lambda route: route != self._proven):
            try:
                yield from self._play(route, stopped)
                return
            except Outage as outage:
                if not self._may_do_better(outage):
                    self._proven = route if self._pictures else self._proven
                    raise
                # A server needs a moment to end one session before it can start the next.
                if stopped.wait(_BETWEEN_SESSIONS):
                    raise
                logger.debug("%s: by %s, %s", self.label, route, str(outage))
                if cause is None or isinstance(outage, NoVideo):
                    cause = str(outage)
        self._proven = None
        raise Outage(cause)

    def _may_do_better(self, outage: Outage) -> bool:
        """Whether another route is worth a try."""
        if self._is_http:
            return isinstance(outage, Unreadable)
        return not (self._pictures or isinstance(outage, LoginRefused | WrongAddress | NoPicture))

    def _play(self, route: Route, stopped: Event) -> Media:
        self._is_polled = False
        due = time.monotonic()
        yield from self._connection(route, stopped)
        while self._is_polled:
            self._proven = route
            due = max(due + 1 / (self._fps or POLLING_RATE), time.monotonic())
            if stopped.wait(due - time.monotonic()):
                return
            yield from self._connection(route, stopped)

    def _connection(self, route: Route, stopped: Event) -> Media:
        self._pictures, started = 0, time.monotonic()
        with self._opener.open(route, self._watchdog) as container:
            name = container.format.name
            if name == "hls" and route != FETCHED_HLS and self._opener.trust.file:
                raise Unreadable(NOT_VIDEO)  # its segments would not be checked against the file
            are_pictures = self._is_http and name in _PICTURE_FORMATS
            is_finite = self._is_http and bool(container.duration) and not are_pictures
            # These arrive a segment or a whole file at a time, and would flash past unpaced.
            self.pace = Pace() if is_finite else _HLS_PACE if name == "hls" else None
            # Opening waits for the first data, and may have used up the patience already.
            patience = self._patience if time.monotonic() - started < self._patience else 0.0
            reader = LiveReader(
                container, self, audio=self._audio, watchdog=self._watchdog, patience=patience
            )
            media = reader.media(stopped, timed=name not in _UNTIMED_FORMATS)
            try:
                yield from self._one_or_many(media) if are_pictures else self._streamed(media)
            except NoVideo:
                if self._timeout is None and (0 < reader.pictures <= 2 or name == "hls"):
                    self._watchdog = min(2 * self._watchdog, _LONGEST_WATCHDOG)
                raise
            except av.FFmpegError as error:
                is_garbled = isinstance(error, av.InvalidDataError) and reader.pictures <= 2
                if name == "mpjpeg" and is_garbled:
                    raise Unreadable(NOT_VIDEO) from None
                raise Outage(f"the connection was lost ({error.strerror})") from None
            finally:
                self._pictures = reader.pictures
        if not (self._is_polled or (is_finite and self._pictures)):
            raise Outage("the server ended the stream")

    def _one_or_many(self, media: Media) -> Media:
        """Only what follows the first picture tells a single one from a stream of them."""
        first = second = None
        try:
            first = next(media, None)
            second = next(media, None)
        except av.FFmpegError:
            pass  # FFmpeg takes the end of an answer that has no length for an error
        if first is None:
            raise Unreadable(NOT_VIDEO)
        self._stop_waiting()
        if second is None:
            self._is_polled = True
            self.frame_rate = Fraction(self._fps or POLLING_RATE).limit_denominator(10_000) or None
            yield first
        else:
            self.frame_rate = None
            yield second
            yield from self._streamed(media)

    def _streamed(self, media: Media) -> Media:
        self._is_polled = False
        for item in media:
            self._stop_waiting()
            if self._fps is not None and not self._has_warned:
                self._has_warned = True
                logger.warning("%s sends at a rate of its own, so --fps does nothing", self.label)
            yield item

    def _say_wait(self) -> None:
        if not self.notice:
            self.announce("waiting for the camera to answer and send its first picture")

    def _stop_waiting(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
