"""Stream URLs: finding the password in one, encoding it for FFmpeg, and hiding it from people."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field, replace
from urllib.parse import quote, unquote, urlsplit

from retinex_stream.core.errors import OptionError

TLS_SCHEMES = ("https", "rtsps", "rtmps")

_SCHEME = re.compile(r"([a-z][a-z0-9+.-]+)://", re.IGNORECASE)
_ADDRESS = r"localhost|\[[0-9a-f:.%\w]+\]|[\w-]+(\.[\w-]+)+"
_PLAINLY_A_HOST = re.compile(rf"({_ADDRESS})(:\d+)?([/?]|$)", re.IGNORECASE)
_HOST_AND_PORT = re.compile(r"[\w-]+:\d+([/?]|$)")
# Some cameras take the password in the path or the query, and CDNs take tokens there.
_SECRET_FIELD = re.compile(
    r"((?:pass(?:word|wd)?|pwd|loginpas|token|key|secret|auth|sign?|signature)=)[^&]+",
    re.IGNORECASE,
)
_STREAM_KEY = re.compile(r"(?<=\w)/[^/?]{16,}(?=$|\?)")
_MASK = "***"
_QUERY_USER, _QUERY_PASSWORD = re.compile(r"[?&]user=[^&]"), re.compile(r"[?&]pass=")
_USUAL_PORTS = {"rtsp": 554, "rtsps": 322, "rtmp": 1935, "http": 80}  # the others have 443


def is_url(text: str) -> bool:
    return _SCHEME.match(text) is not None


def lacks_password(url: str) -> bool:
    """True for a URL that names a user but no password."""
    scheme, _, rest = url.partition("://")
    login, location = _split_login(rest)
    return ":" not in login if login else _query_lacks_password(scheme.lower(), location)


def mask(text: str) -> str:
    """A URL fit to print. Where it is unclear how far the password runs, more is hidden."""
    found = _SCHEME.search(text)
    head, rest = (text[: found.end()], text[found.end() :]) if found else ("", text)
    colon, at = rest.find(":"), rest.rfind("@")
    if 0 <= colon < at:
        rest = f"{rest[:colon]}:{_MASK}{rest[at:]}"
    if found and found[1].lower().startswith("rtmp"):
        rest = _STREAM_KEY.sub(f"/{_MASK}", rest)
    return head + _SECRET_FIELD.sub(rf"\1{_MASK}", rest)


@dataclass(frozen=True)
class Url:
    """A URL in parts. `str()` gives the masked form, and only `spellings` the real one."""

    scheme: str
    user: str
    password: str | None = field(repr=False)
    location: str = field(repr=False)  # host, port, path and query
    label: str
    password_is_raw: bool = False  # False: as typed, so perhaps percent-encoded already

    @classmethod
    def parse(cls, text: str, schemes: tuple[str, ...]) -> Url:
        found = _SCHEME.match(text)
        if found is None or found[1].lower() not in schemes:
            choices = ", ".join(f"{scheme}://" for scheme in schemes)
            raise OptionError(f"{mask(text)} is not a kind of URL that works here; use {choices}")
        login, location = _split_login(text[found.end() :].strip())
        try:
            parts = urlsplit(f"//{location}")
            valid = parts.hostname and parts.port != 0 and location.isprintable()
        except ValueError:
            valid = False
        if not valid:
            # Not repeated, since what stands in the host's place may be a password.
            raise OptionError(
                f"the {found[1]} URL has no valid host and port; "
                f"write it as {found[1]}://user:password@host:port/path"
            )
        user, colon, password = login.partition(":")
        return cls(found[1].lower(), user, password if colon else None, location, mask(text))

    @property
    def is_rtmp(self) -> bool:
        return self.scheme.startswith("rtmp")

    @property
    def authority(self) -> str:
        """The host and any port, as typed."""
        return urlsplit(f"//{self.location}").netloc

    @property
    def path(self) -> str:
        """With its query, which may hold a password."""
        return self.location.removeprefix(self.authority)

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(f"//{self.location}")
        return parts.hostname or "", parts.port or _USUAL_PORTS.get(self.scheme, 443)

    def with_password_from(self, variable: str | None) -> Url:
        """This URL with the password that an environment variable holds."""
        if variable is None:
            return self
        if not self.user and not _query_lacks_password(self.scheme, self.location):
            raise OptionError(
                f"{self} names no user for the password; write it as {self.scheme}://USER@host/path"
            )
        if variable not in os.environ:
            # A name that is not in the usual capitals may be the password, given by mistake.
            name = f" {variable}" if re.fullmatch(r"[A-Z][A-Z0-9_]*", variable) else ""
            raise OptionError(
                f"the password's environment variable{name} is not set; "
                "set it, and give its name rather than its value"
            )
        if not self.user:
            return replace(self, location=f"{self.location}&pass={_field(os.environ[variable])}")
        return replace(self, password=os.environ[variable], password_is_raw=True)

    def spellings(self) -> list[str]:
        """What to give FFmpeg, likeliest first: "%41" in a password may mean "A" or itself.

        RTMP has two kinds of login. MediaMTX's, in the query, comes first: a server of the other
        kind refuses it at once, whereas MediaMTX takes seconds of video before it refuses.
        """
        if not self.user and self.password is None:
            return [f"{self.scheme}://{self.location}"]
        typed = self.password or ""
        passwords = dict.fromkeys([typed] if self.password_is_raw else [_decode(typed), typed])
        user, location = _decode(self.user), self.location
        forms = [f"{_encode(user)}:{_encode(password)}@{location}" for password in passwords]
        if self.is_rtmp and not _QUERY_USER.search(location):
            start = f"{location}{'&' if '?' in location else '?'}user={_field(user)}"
            forms = [f"{start}&pass={_field(password)}" for password in passwords] + forms
        return [f"{self.scheme}://{form}" for form in forms]

    def __str__(self) -> str:
        return self.label


def _split_login(rest: str) -> tuple[str, str]:
    """The login and the location. A raw password may hold "@" or "/", and so may a path."""
    ats = [index for index, character in enumerate(rest) if character == "@"]
    authority = re.split(r"[/?#]", rest)[0]
    is_bare_host = "@" not in authority and (":" not in authority or _PLAINLY_A_HOST.match(rest))
    if not ats or is_bare_host:
        return "", rest
    hosts = (
        at
        for at in ats
        if _PLAINLY_A_HOST.match(rest, at + 1) or _HOST_AND_PORT.match(rest, at + 1)
    )
    at = next(hosts, ats[-1])
    return rest[:at], rest[at + 1 :]


def _query_lacks_password(scheme: str, location: str) -> bool:
    has_user = scheme.startswith("rtmp") and _QUERY_USER.search(location)
    return bool(has_user) and not _QUERY_PASSWORD.search(location)


def _field(text: str) -> str:
    """For an RTMP query. FFmpeg would take a closing ".flv" for a file's extension."""
    return quote(text, safe="", errors="surrogateescape").replace(".", "%2E")


def _decode(text: str) -> str:
    return unquote(text, errors="surrogateescape")


def _encode(text: str) -> str:
    return quote(text, safe="!$&'()*,;=", errors="surrogateescape")
