"""Why a connection to a server failed, in words that help and that hold no password."""

from __future__ import annotations

import errno
import socket
import sys
from typing import TYPE_CHECKING

from retinex_stream.core.errors import SourceError

if TYPE_CHECKING:
    import av

    from retinex_stream.media.urls import Url


class Outage(SourceError):
    """A connection failed or was lost. The message gives the cause and the fix, but no URL."""


class LoginRefused(Outage):
    """Tried again only rarely, since cameras lock an account after a few wrong passwords."""


class WrongAddress(Outage):
    """The host, port or path is at fault, so another transport would do no better."""


class NoAnswer(WrongAddress):
    """The time for connecting ran out."""


class Unreadable(Outage):
    """The server answers, but not in the format that FFmpeg took it for."""


NOT_VIDEO = "the answer is not a video stream; check the scheme, the port and the path"
PORT_CLOSED = "the port is closed; check the port, and that the server is running"
HUNG_UP = (
    "the server hung up, most likely because it refuses the login; "
    "check the user name and password, and that this user may use this path"
)
# Seconds. MediaMTX hangs up on a wrong login after a pause of 2, and on an empty path at once.
_LOGIN_PAUSE = (1.8, 8.0)
# On Windows, FFmpeg reports these by the C library's numbers, and `errno` holds Winsock's.
_WINDOWS_CODES = {107: errno.ECONNREFUSED, 135: errno.EPROTONOSUPPORT, 138: errno.ETIMEDOUT}


def error_code(error: av.FFmpegError) -> int | None:
    """Its number as the module `errno` has it."""
    code = error.errno
    return _WINDOWS_CODES.get(code or 0, code) if sys.platform == "win32" else code


def explain_rtmp(error: av.FFmpegError, url: Url, seconds: float) -> Outage | None:
    """RTMP has no code for a wrong login. None if the failure, after `seconds`, is no refusal."""
    import av

    if isinstance(error, av.error.UnknownError):
        return LoginRefused(
            "the server rejects the connection; check the user name, the password and the path"
        )
    if error.errno == errno.EPERM:
        return WrongAddress("the server refuses this stream; check its path or key, and the login")
    if error.errno != errno.EIO:
        return None
    try:
        socket.getaddrinfo(*url.address)
    except (OSError, UnicodeError):
        return None  # an unknown host has the same code
    if _LOGIN_PAUSE[0] < seconds < _LOGIN_PAUSE[1]:
        return LoginRefused(HUNG_UP)
    return WrongAddress(
        "the server hung up at once; check that it has a stream at this path, "
        "then the port and the login"
    )


def explain(error: av.FFmpegError, *, timed_out: bool = False) -> Outage:
    """What a failure to connect means. FFmpeg's own message is unfit: it holds the password."""
    import av  # here, so that the exceptions can be had without loading it

    if isinstance(error, av.error.HTTPUnauthorizedError | av.error.HTTPForbiddenError):
        return LoginRefused(
            "the user name or password was refused; check both, or give the password "
            "through --password-env if it has characters such as @ / or %"
        )
    if isinstance(error, av.error.HTTPNotFoundError):
        return WrongAddress("the server has no stream at this path; see its manual for the path")
    code = error_code(error)
    if code == errno.ECONNREFUSED:
        return WrongAddress(PORT_CLOSED)
    if code in (errno.EHOSTUNREACH, errno.ENETUNREACH):
        return WrongAddress("the host cannot be reached; check its address and the network")
    if timed_out or code == errno.ETIMEDOUT or isinstance(error, av.error.ExitError):
        return NoAnswer("the host does not answer; check its address and the network")
    if code == errno.EIO:
        return Outage("the connection failed; check the host's name, the port and the scheme")
    if isinstance(error, av.error.InvalidDataError):
        return Unreadable(NOT_VIDEO)
    return Outage(f"the connection failed ({error.strerror}); check the URL and the server")
