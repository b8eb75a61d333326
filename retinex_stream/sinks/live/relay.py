"""The process that publishes: it copies a stream from standard input to an RTSP or RTMP server.

FFmpeg's connect, header and trailer hold Python's lock and have no timeout, so a server that
hangs would freeze every thread of the process that called them. The URL comes as the first line
of the input, which keeps its password out of the process list. Lines on standard output say
`CONNECTED`, then `PUBLISHING`, and then why it ended.

An RTMP server may take the header, study some video, and only then check the login and hang up.
So `PUBLISHING` is said only once the server has gone on taking data for longer than that takes.
"""

from __future__ import annotations

import faulthandler
import os
import signal
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import av

from retinex_stream.core.freshness import STALL
from retinex_stream.media.diagnosis import HUNG_UP, LoginRefused, explain, explain_rtmp
from retinex_stream.media.urls import Url

CONNECTED, PUBLISHING = "connected", "publishing"
LOGIN_REFUSED, DISMISSED = 3, 4  # exit codes; the second is for a hang-up before `PUBLISHING`
STUDIED = 2.0  # seconds of video that MediaMTX takes before it looks at the login
_MARGIN = 0.1  # seconds, since sound and picture do not begin together
VERDICT = 4.0  # seconds after that, within which it hangs up; its own pause is 2


@contextmanager
def _deadline(nowhere: int) -> Iterator[None]:
    """Exit if the block takes too long. Unlike any other timer, this one needs no Python lock."""
    faulthandler.dump_traceback_later(STALL, exit=True, file=nowhere)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()


def _read_line() -> str:
    """Unbuffered, so that the stream after the line is left for FFmpeg."""
    return b"".join(iter(lambda: os.read(0, 1).strip(b"\n"), b"")).decode()


def _on_trial(packets: Iterable[av.Packet]) -> Iterator[av.Packet]:
    """The packets that it takes to learn whether an RTMP server means to keep the stream.

    Only a write shows a hang-up, so one packet is kept back for a stream that ends meanwhile.
    A stream that is too short to be studied gets no verdict.
    """
    held, first, due = None, None, None
    for packet in packets:
        if held is not None:
            seconds = float((held.pts or 0) * (held.time_base or 0))
            first = seconds if first is None else first
            yield held
            if due is None and seconds - first > STUDIED + _MARGIN:
                due = time.monotonic() + VERDICT
        held = packet
        if due is not None and time.monotonic() >= due:
            break
    if held is not None:
        time.sleep(max(0.0, (due or 0.0) - time.monotonic()))
        yield held
    if due is not None:
        print(PUBLISHING, flush=True)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends this process by closing the pipe
    url = _read_line()
    nowhere = os.open(os.devnull, os.O_WRONLY)
    probe = {"probesize": "32", "analyzeduration": "1"}
    options = {"flush_packets": "1", "max_interleave_delta": "1", "rtsp_transport": "tcp"}
    options |= {"flvflags": "no_duration_filesize", "rtmp_flush_interval": "1"}
    if url.startswith("rtsps"):
        options["tls_verify"] = "0"
    is_rtmp, stage = url.startswith("rtmp"), ""

    def send(packets: Iterable[av.Packet]) -> None:
        for packet in packets:
            packet.stream = streams[packet.stream_index]
            with _deadline(nowhere):
                output.mux(packet)

    try:
        given = av.open("pipe:0", format="nut", container_options=probe)
        output = av.open(url, "w", format="flv" if is_rtmp else "rtsp", container_options=options)
        streams = [output.add_stream_from_template(stream) for stream in given.streams]
        with _deadline(nowhere):
            output.start_encoding()
        packets = (packet for packet in given.demux() if packet.size)
        print(stage := CONNECTED if is_rtmp else PUBLISHING, flush=True)
        if is_rtmp:
            send(_on_trial(packets))
            stage = PUBLISHING
        send(packets)
        with _deadline(nowhere):
            output.close()
    except av.FFmpegError as error:
        message, code = _ending(error, url, stage)
        print(message, flush=True)
        os._exit(code)  # Python's own clean-up would write the trailer, which may hang


def _ending(error: av.FFmpegError, url: str, stage: str) -> tuple[str, int]:
    """The message and the exit code."""
    if stage:
        return (
            (HUNG_UP, DISMISSED) if stage == CONNECTED else ("the server closed the connection", 1)
        )
    refusal = url.startswith("rtmp") and explain_rtmp(error, Url.parse(url, ("rtmp", "rtmps")), 0)
    outage = refusal or explain(error)
    return str(outage), LOGIN_REFUSED if isinstance(outage, LoginRefused) else 1


if __name__ == "__main__":
    main()
