"""Tells a wrong password from a kind of login that FFmpeg does not speak."""

from __future__ import annotations

import http.client
import re
from urllib.parse import quote

from retinex_stream.media.avversions import DIGESTS
from retinex_stream.media.diagnosis import LoginRefused
from retinex_stream.media.trust import CertificateRules
from retinex_stream.media.urls import Url

_LONGEST_LINE = 4096  # bytes


def unspoken_login(url: Url, trust: CertificateRules) -> LoginRefused | None:
    """Asks the server how to log in. No password is sent, so no lock-out comes nearer."""
    if not url.scheme.startswith(("rtsp", "http")):
        return None
    try:
        challenges = _challenges(url, trust)
    except (OSError, http.client.HTTPException):
        return None
    # FFmpeg answers the last Digest challenge, even if it could have answered an earlier one.
    digests = [one for one in challenges if one.lower().startswith("digest")]
    found = re.search(r'algorithm="?([\w-]{1,20})', digests[-1], re.IGNORECASE) if digests else None
    if found is None or found[1].upper().removesuffix("-SESS") in DIGESTS:
        return None
    return LoginRefused(
        f"the camera asks for a {found[1]} Digest login, which this version of av cannot give; "
        "set its digest algorithm to MD5 alone, in its security or authentication settings"
    )


def _challenges(url: Url, trust: CertificateRules) -> list[str]:
    authority, path = url.authority, quote(url.path, safe="%/?&=:;,+@")
    if url.scheme.startswith("rtsp"):
        lines = [f"DESCRIBE {url.scheme}://{authority}{path} RTSP/1.0", "CSeq: 1"]
        lines.append("Accept: application/sdp")
    else:
        lines = [f"GET {path or '/'} HTTP/1.1", f"Host: {authority}", "Connection: close"]
    with trust.connect() as server, server.makefile("rb") as answer:
        server.sendall("\r\n".join([*lines, "", ""]).encode())
        answer.readline(_LONGEST_LINE)
        return http.client.parse_headers(answer).get_all("WWW-Authenticate", [])
