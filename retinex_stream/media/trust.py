"""Which certificates a TLS camera may show, said in FFmpeg's terms and in Python's."""

from __future__ import annotations

import logging
import os
import socket
import ssl
import sys
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

from retinex_stream.core.errors import OptionError
from retinex_stream.media.avversions import CHECKS_CERTIFICATES
from retinex_stream.media.diagnosis import WrongAddress
from retinex_stream.media.urls import TLS_SCHEMES, Url

logger = logging.getLogger(__name__)

ANY_CERTIFICATE = "any"
# Debian and Alpine, Red Hat, SUSE. The FFmpeg in PyAV's wheels knows only Red Hat's.
_SYSTEM_BUNDLES = (
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
)


class CertificateRefused(WrongAddress):
    """The server answers, but does not prove who it is."""


class CertificateRules:
    """`certificate` is a PEM file, `ANY_CERTIFICATE`, or None for the system's authorities."""

    def __init__(self, url: Url, certificate: str | None, timeout: float) -> None:
        self._url = url
        self._timeout = timeout
        self.file = None if certificate in (None, ANY_CERTIFICATE) else _checked(certificate or "")
        # RTSPS is left unchecked unless asked, since cameras sign their own certificates.
        by_default = certificate is None and url.scheme in TLS_SCHEMES and url.scheme != "rtsps"
        self._checks = by_default or self.file is not None
        self._bundle = self.file or (self._system_bundle() if by_default else None)
        self._own_name: str | None = None

    def options(self) -> dict[str, str]:
        """For `av.open`."""
        if self._url.scheme not in TLS_SCHEMES:
            return {}
        if not self._checks:
            return {"tls_verify": "0"}
        options = {"tls_verify": "1", "ca_file": self._bundle, "verifyhost": self._own_name}
        return {name: value for name, value in options.items() if value}

    def context(self) -> ssl.SSLContext:
        """The same rules, for a connection that Python makes."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.set_ciphers("DEFAULT:@SECLEVEL=1")  # many cameras have keys of 1024 bits
        context.check_hostname = self._checks and self._own_name is None
        if not self._checks:
            context.verify_mode = ssl.CERT_NONE
        elif self._bundle:
            context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
            with suppress(OSError):  # with no authorities, every certificate is refused
                context.load_verify_locations(self._bundle)
        else:
            context.load_default_certs()
        return context

    def connect(self, context: ssl.SSLContext | None = None) -> socket.socket:
        """A connection to the server, encrypted if its scheme is."""
        host, port = self._url.address
        plain = socket.create_connection((host, port), self._timeout)
        if self._url.scheme not in TLS_SCHEMES:
            return plain
        with plain:
            return (context or self.context()).wrap_socket(plain, server_hostname=host)

    def reconsider(self) -> bool:
        """After FFmpeg's bare "I/O error": True if `options` have changed, for another try.

        Raises `CertificateRefused` if a handshake of our own shows the certificate to be at fault.
        """
        if not self._checks:
            return False
        if self.file and (name := self._name_in_own_certificate()) != self._own_name and name:
            self._own_name = name
            return True
        fault = None
        try:
            self.connect().close()
        except ssl.SSLCertVerificationError as error:
            fault = error.verify_message.rstrip(".")
        except ssl.SSLError:
            pass  # perhaps a version of TLS that only FFmpeg still speaks
        except OSError:
            return False
        if fault and self.file:
            raise CertificateRefused(
                f"its certificate does not pass against {self.file} ({fault}); "
                "save the camera's present one there, or give --trust-certificate any"
            )
        fix = "if it is the camera's own, name its PEM file with --trust-certificate"
        if self.file or CHECKS_CERTIFICATES:
            if fault:
                raise CertificateRefused(f"its certificate is refused ({fault}); {fix}")
            return False
        if fault:
            logger.warning(
                "%s: its certificate is not trusted (%s), and av 19 will refuse it; %s",
                *(self._url, fault, fix),
            )
        self._checks = False
        return True

    def _name_in_own_certificate(self) -> str | None:
        """A camera's certificate seldom names its address. One that is itself on file need not."""
        context = self.context()
        context.check_hostname = False
        try:
            tls: Any = self.connect(context)
            with tls:
                shown, fields = ssl.DER_cert_to_PEM_cert(tls.getpeercert(True)), tls.getpeercert()
            on_file = Path(self.file or "").read_text("ascii", "replace")
        except OSError:
            return None
        if "".join(shown.split()) not in "".join(on_file.split()):
            return None
        kinds = ("DNS", "IP Address", "commonName")
        pairs = [*fields.get("subjectAltName", ()), *(part[0] for part in fields["subject"])]
        return next((name.replace("*", "x") for kind, name in pairs if kind in kinds), None)

    def _system_bundle(self) -> str | None:
        """One file with the system's authorities and those of SSL_CERT_FILE."""
        usual = [*_SYSTEM_BUNDLES, ssl.get_default_verify_paths().openssl_cafile]
        system = next(filter(os.path.isfile, usual), None) if sys.platform == "linux" else None
        extra = os.environ.get("SSL_CERT_FILE", "")
        if not (system and Path(extra).is_file()):
            return extra if Path(extra).is_file() else system
        try:
            both = Path(system).read_bytes() + b"\n" + Path(extra).read_bytes()
            with tempfile.NamedTemporaryFile(suffix=".pem", delete=False) as file:
                weakref.finalize(self, Path(file.name).unlink, missing_ok=True)
                file.write(both)
        except OSError:
            return extra
        return file.name


def _checked(name: str) -> str:
    fix = f'name the camera\'s certificate as a PEM file, or give "{ANY_CERTIFICATE}"'
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(name)
    except (ssl.SSLError, ValueError):
        raise OptionError(f"{name} holds no certificate to trust; {fix}") from None
    except OSError as error:
        raise OptionError(f"{name} cannot be read ({error.strerror}); {fix}") from None
    return str(Path(name).absolute())
