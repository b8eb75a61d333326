"""An RTMP server that asks for Adobe's challenge login, and refuses every connection."""

from contextlib import contextmanager
from socketserver import StreamRequestHandler, ThreadingTCPServer

from tests.support.scripted import serving

_HANDSHAKE, _CHUNK = 1536, 128  # bytes


def _text(text):
    return len(text).to_bytes(2) + text


class _Connection(StreamRequestHandler):
    def handle(self):
        greeting = self.rfile.read(1 + _HANDSHAKE)
        self.wfile.write(b"\3" + bytes(_HANDSHAKE) + greeting[1:])
        self.rfile.read(_HANDSHAKE)
        self.server.requests.append(request := self.read_message())
        if b"response=" in request:
            reason = b"?reason=authfailed"
        elif b"authmod=adobe" in request:
            reason = b"[ authmod=adobe ] : ?reason=needauth&user=me&salt=c2FsdA&challenge=YWJj"
        else:
            reason = b"[ code=403 need auth; authmod=adobe ]"
        first_call = b"\0\x3f\xf0" + bytes(6)  # the number 1
        body = b"\2" + _text(b"_error") + first_call + b"\5\3"
        body += _text(b"description") + b"\2" + _text(reason) + b"\0\0\x09"
        chunks = [body[start : start + _CHUNK] for start in range(0, len(body), _CHUNK)]
        self.wfile.write(b"\3\0\0\0" + len(body).to_bytes(3) + b"\x14" + bytes(4))
        self.wfile.write(b"\xc3".join(chunks))
        self.rfile.read()

    def read_message(self):
        length, message = int.from_bytes(self.rfile.read(12)[4:7]), b""
        while (
            len(message := message + self.rfile.read(min(_CHUNK, length - len(message)))) < length
        ):
            assert self.rfile.read(1), "the client hung up"
        return message


@contextmanager
def challenging_server():
    """Its host and port, and the connect requests that it has had."""
    server = ThreadingTCPServer(("127.0.0.1", 0), _Connection)
    server.requests = []
    with serving(server) as host:
        yield host, server.requests
