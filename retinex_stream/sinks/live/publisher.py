"""Publishes to an RTSP or RTMP server, and reconnects for as long as the source runs."""

from __future__ import annotations

import logging
import subprocess
import sys
import time
from contextlib import suppress
from threading import Thread

import av

from retinex_stream.core.errors import OptionError, SinkError
from retinex_stream.core.frame import Frame
from retinex_stream.core.limits import FIRST_RETRY, LOGIN_RETRY, LONGEST_RETRY
from retinex_stream.media.containers import PUBLISHED
from retinex_stream.media.diagnosis import PORT_CLOSED
from retinex_stream.media.encoding import DEFAULT_ENCODING, Encoding
from retinex_stream.media.shared_encoder import SharedEncoders
from retinex_stream.media.streams import Described
from retinex_stream.media.urls import Url
from retinex_stream.media.writer import Writer
from retinex_stream.sinks.base import Sink
from retinex_stream.sinks.live import relay
from retinex_stream.sinks.live.pipe_writer import PipeWriter

logger = logging.getLogger(__name__)

SCHEMES = ("rtsp", "rtsps", "rtmp", "rtmps")
_NO_PICTURE = "no picture came"
_ON_TRIAL = "connected; waiting to see whether the server keeps the stream"
_SECOND_CHANCES = 2  # hang-ups beyond one for each spelling, since a restart looks the same
_STEADY = 10.0  # seconds of publishing, after which the backoff starts afresh
_FAREWELL, _HURRIED_FAREWELL = 10.0, 0.5  # seconds for the relay to finish; the latter on Ctrl-C


class Publisher(Sink):
    """Frames that come while there is no connection are let go, so viewers always get the newest.

    The run fails if the server refuses the first login, or hangs up on each of the first
    connections, or if it ends with nothing published.
    """

    backlog = 15  # covers the start of the relay process

    def __init__(
        self,
        url: str,
        source: Described,
        *,
        encoding: Encoding = DEFAULT_ENCODING,
        password_env: str | None = None,
        shared: SharedEncoders | None = None,
    ) -> None:
        if encoding.codec not in (None, *PUBLISHED.video):
            raise OptionError(f"{encoding.codec} cannot be published; use h264 or h265")
        self._url = Url.parse(url, SCHEMES).with_password_from(password_env)
        self._spellings = self._url.spellings()
        self._source = source
        self._writer = Writer(source, PUBLISHED, encoding, shared=shared)
        self._relay: _Relay | None = None
        self._has_published = False
        self._dismissed: list[int] = []  # frames of each connection in a row that was hung up on
        self.frames_written: int = 0
        self._trouble = _NO_PICTURE
        self._retry, self._retry_at = FIRST_RETRY, 0.0

    @property
    def trouble(self) -> str:
        """Why nothing is being published; empty while all is well. Any thread may ask."""
        process = self._relay
        if process is not None and process.accepted_at is not None:
            return ""
        is_on_trial = process is not None and process.is_connected and not self._dismissed
        return _ON_TRIAL if is_on_trial else self._trouble

    def write(self, frame: Frame, original: Frame) -> None:
        if self._relay is None and time.monotonic() < self._retry_at:
            self._writer.abandon()
            return
        try:
            if self._relay is None:
                if not self._writer.can_start(frame):
                    return
                self._trouble = self._trouble.replace(_NO_PICTURE, "connecting")
                self._relay = _Relay(self._spellings[0], self._url.label, self._source)
                self._writer.open(self._relay.pipe, frame, rebase=True)
            before = self._writer.frames
            self._writer.write(frame)
            self._relay.frames += self._writer.frames - before
        except (OSError, av.FFmpegError):
            self._back_off(self._disconnect())

    def write_packet(self, packet: av.Packet) -> None:
        with suppress(OSError, av.FFmpegError):  # the next frame fails too, and reports it
            self._writer.write_packet(packet)

    def close(self, complete: bool) -> None:
        if self._relay is not None:
            with suppress(OSError, av.FFmpegError):
                self._writer.close()
            ended = self._disconnect()
            if ended.is_undecided and not self._dismissed:
                self._count(ended.frames)
                if not self._source.describe().interrupted:
                    logger.warning(
                        "%s: the stream ended before the server could accept or refuse it; "
                        "MediaMTX passes on none that is under %g s",
                        *(self._url, relay.STUDIED),
                    )
            elif not self._dismissed:
                self._trouble = ended.trouble
        self._writer.abandon()
        if complete and not self._has_published:
            raise SinkError(f"nothing was published to {self._url}: {self._trouble}")

    def _disconnect(self) -> _Relay:
        process, self._relay = self._relay, None
        if process is None:
            raise SinkError(f"cannot start the process that publishes to {self._url}")
        self._writer.abandon()
        process.end(_HURRIED_FAREWELL if self._source.describe().interrupted else _FAREWELL)
        if process.accepted_at is not None:
            self._spellings = self._spellings[:1]
            self._count(process.frames)
        elif process.trouble == PORT_CLOSED and self._dismissed:
            self._count(self._dismissed[-1])  # that server did not refuse, but went away
        return process

    def _count(self, frames: int) -> None:
        self._has_published = True
        self.frames_written += frames
        self._dismissed.clear()

    def _back_off(self, ended: _Relay) -> None:
        if self._source.describe().interrupted:
            self._retry_at = float("inf")
            return
        if ended.login_refused and not self._has_published:
            if len(self._spellings) == 1:
                raise SinkError(f"{self._url}: {ended.trouble}")
            del self._spellings[0]
            return
        if ended.was_dismissed:
            self._dismissed.append(ended.frames)
            self._spellings.append(self._spellings.pop(0))
            chances = len(self._spellings) + _SECOND_CHANCES
            if len(self._dismissed) >= chances and not self._has_published:
                raise SinkError(f"{self._url}: {ended.trouble}")
        else:
            self._dismissed.clear()
        now = time.monotonic()
        if ended.accepted_at is not None and now - ended.accepted_at > _STEADY:
            self._retry = FIRST_RETRY
        if ended.trouble != self._trouble or ended.accepted_at is not None:
            logger.warning("%s: %s (trying again)", self._url, ended.trouble)
        self._trouble = ended.trouble
        self._retry_at = now + (LOGIN_RETRY if ended.login_refused else self._retry)
        self._retry = min(2 * self._retry, LONGEST_RETRY)


class _Relay:
    """One connection's process (see `relay`)."""

    def __init__(self, url: str, label: str, source: Described) -> None:
        self.is_connected = False
        self.accepted_at: float | None = None
        self.frames = 0
        self.trouble = "the server does not answer; check its address and the network"
        self._label = label
        self._was_cut_short = False
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", relay.__name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # a traceback would show the password
            bufsize=0,
        )
        assert self._process.stdin is not None
        self._input = self._process.stdin
        self.pipe = PipeWriter(self._input.fileno(), lambda: source.describe().interrupted)
        with suppress(OSError):  # the next write fails too, and reports it
            self.pipe.write(f"{url}\n".encode())
        self._listener = Thread(target=self._listen, name="retinex-relay", daemon=True)
        self._listener.start()

    @property
    def login_refused(self) -> bool:
        return self._process.returncode == relay.LOGIN_REFUSED

    @property
    def was_dismissed(self) -> bool:
        return self._process.returncode == relay.DISMISSED

    @property
    def is_undecided(self) -> bool:
        """It was ended from this side, with the server's verdict still to come."""
        ended_here = self._process.returncode == 0 or self._was_cut_short
        return self.is_connected and self.accepted_at is None and ended_here

    def end(self, patience: float) -> None:
        if not self.pipe.release():
            self._process.kill()
        with self._process:
            self._input.close()
            try:
                self._process.wait(patience)
            except subprocess.TimeoutExpired:
                self._was_cut_short = patience == _HURRIED_FAREWELL
                self._process.kill()
            self._listener.join()

    def _listen(self) -> None:
        for line in self._process.stdout or ():
            message = line.decode(errors="replace").strip()
            if message in (relay.CONNECTED, relay.PUBLISHING):
                self.is_connected, self.trouble = True, "the server stopped taking the stream"
            else:
                self.trouble = message
            if message == relay.PUBLISHING:
                self.accepted_at = time.monotonic()
                logger.info("publishing to %s", self._label)
