"""Who may see and control the cameras: the tokens, the checks on Host and Origin, and framing."""

from __future__ import annotations

import hashlib
import hmac
import ipaddress
import logging
import re
import socket
from collections.abc import Iterable
from enum import IntEnum
from urllib.parse import urlsplit

from aiohttp import web

from retinex_stream.core.errors import OptionError
from retinex_stream.media.urls import mask

log = logging.getLogger(__name__)

_SHORT_TOKEN = 16  # characters
_LOGIN_LIFETIME = 365 * 86400  # seconds; a screen on a wall should not ask again
_MOST_COMPLAINTS = 20  # different ones in the log, which strangers could otherwise fill
_PLAIN_NAME = re.compile(r"[a-z0-9_.:-]{1,253}")
_ORIGIN = re.compile(r"https?://[a-z0-9_.-]+(:\d{1,5})?")  # all that a browser's policy can name


class Right(IntEnum):
    NONE = 0
    VIEW = 1
    CHANGE = 2


class Access:
    """The rules for a server that listens on `host`. `names` are more names that it answers to.

    `view_token` shows the cameras and changes nothing. Pages of the `embedders` may frame ours.
    """

    def __init__(
        self,
        host: str,
        token: str | None,
        names: Iterable[str] = (),
        *,
        view_token: str | None = None,
        embedders: Iterable[str] = (),
    ) -> None:
        given = {Right.CHANGE: (token or "").strip(), Right.VIEW: (view_token or "").strip()}
        tokens = {right: text for right, text in given.items() if text}
        if not tokens and not _is_loopback(host):
            raise OptionError(
                f"listening on {host!r} shows the cameras to other machines, so it needs a token; "
                "set RETINEX_TOKEN to a long random word, or pass --token"
            )
        if any(len(text) < _SHORT_TOKEN for text in tokens.values()):
            log.warning("a token of under %d characters is easy to guess", _SHORT_TOKEN)
        self._rights = {_digest(text): right for right, text in tokens.items()}
        if len(self._rights) < len(tokens):
            raise OptionError("RETINEX_VIEW_TOKEN is the same as RETINEX_TOKEN; give each its own")
        self.frame_ancestors = " ".join(map(_allowed_origin, embedders)) or "'none'"
        self._proxies = {_allowed_name(name) for name in names}
        self._names = {host.lower(), *self._proxies}
        if tokens:
            machine = socket.gethostname().lower()
            self._names |= {machine, f"{machine.partition('.')[0]}.local"}
        self._complaints: set[str] = set()

    def check_site(self, request: web.Request) -> None:
        """Refuse a request that another site's page made, directly or by DNS rebinding."""
        authority = request.headers.get("Host", "")
        name = _hostname(f"//{authority}")
        # Rebinding needs a name, and the site that does it has no token.
        is_safe = self._rights and (_address(name) or self.right_of(request))
        if not (name in self._names or _is_loopback(name) or is_safe):
            name = _printable(name)
            cause = f"The server does not answer to the name {name}; {_allow(name)}"
            raise web.HTTPForbidden(text=self.complain(cause))
        origin = request.headers.get("Origin")
        if origin is None or origin.lower().partition("://")[2] == authority.lower():
            return
        # A proxy may rewrite Host or drop its port. Otherwise another port is another site.
        if (name := _hostname(origin)) not in self._proxies:
            name = _printable(name)
            cause = f"A page at {name} was refused as another site's. If that is your proxy,"
            raise web.HTTPForbidden(text=self.complain(f"{cause} {_allow(name)}"))

    def complain(self, cause: str) -> str:
        """Log once why a request was refused, and give the same words for the answer."""
        if cause not in self._complaints and len(self._complaints) < _MOST_COMPLAINTS:
            self._complaints.add(cause)
            log.warning("%s", cause)
        return f"{cause}.\n"

    def right_of(self, request: web.Request) -> Right:
        """A token in the request beats the cookie, so a view-only address is that for everyone."""
        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        return (
            self.right_given_by(request.query.get("token", ""))
            or self.right_given_by(bearer if scheme.lower() == "bearer" else "")
            or self._look_up(request.cookies.get(self._cookie_name(request), ""))
        )

    def right_given_by(self, token: str) -> Right:
        return self._look_up(_digest(token.strip())) if self._rights else Right.CHANGE

    def log_in(self, request: web.Request, response: web.StreamResponse, token: str) -> None:
        """Have the browser remember that it gave this token."""
        if self._rights:
            response.set_cookie(
                self._cookie_name(request),
                _digest(token.strip()),
                max_age=_LOGIN_LIFETIME,
                httponly=True,
                samesite="Lax",
                secure=request.headers.get("X-Forwarded-Proto") == "https",
            )

    def _look_up(self, offered: str) -> Right:
        for digest, right in self._rights.items():
            if hmac.compare_digest(_digest(offered), _digest(digest)):
                return right
        return Right.NONE

    @staticmethod
    def _cookie_name(request: web.Request) -> str:
        # Browsers share cookies between ports, and each server has a token of its own.
        return f"retinex-{request.get_extra_info('sockname', ('', 0))[1]}"


def _allow(name: str) -> str:
    return f"start the server with --allow-host {name}, or add it to allow_hosts"


def _printable(name: str) -> str:
    return name if _PLAIN_NAME.fullmatch(name) else "NAME"


def _allowed_origin(text: str) -> str:
    origin = text.strip().lower().removesuffix("/")
    if not _ORIGIN.fullmatch(origin):
        raise OptionError(
            f"embedding cannot be allowed for {mask(text)!r}; write the dashboard's scheme, "
            "host name and port alone, such as https://home.example:8123"
        )
    return origin


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _is_loopback(name: str) -> bool:
    address = _address(name)
    return address.is_loopback if address else name.lower() == "localhost"


def _hostname(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def _allowed_name(text: str) -> str:
    name = _hostname(text if "://" in text else f"//{text}")
    if not name or "*" in name:
        raise OptionError(f"{text!r} is not a host name; write one such as cameras.example.org")
    return name
