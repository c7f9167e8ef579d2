"""The HTTP server: where it listens, and whom it answers."""

import contextlib
import errno
import ipaddress
import re
import socket
import socketserver
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from kalep.monitor.board import Board
from kalep.monitor.routes import Response, respond

_MAX_CONNECTIONS = 64
_HOST_AND_PORT = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[^\[\]:/]+))(?::(?P<port>[0-9]{1,5}))?")
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    # Plotly styles its charts inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:",
}
_BIND_ERRORS = {
    errno.EADDRINUSE: "the port is taken; stop the process that has it, or choose another with --listen",
    errno.EADDRNOTAVAIL: "that is no address of this machine; use 127.0.0.1, or 0.0.0.0 for all",
}
_FOREIGN_HOST = Response(b"this monitor answers only to localhost; see --listen\n", status=HTTPStatus.FORBIDDEN)


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = _MAX_CONNECTIONS

    def __init__(self, listen: str, board: Board) -> None:
        host, port = _split(listen)
        if port is None or port > 65535:
            raise ValueError(f"--listen must be HOST:PORT, such as 127.0.0.1:8080, not {listen!r:.60}")
        self.board = board
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            reason = _BIND_ERRORS.get(error.errno or 0, error.strerror)
            raise ValueError(f"cannot listen on {listen}: {reason}") from None
        host, port = self.socket.getsockname()[:2]
        self.url = f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
        self.is_local = _is_loopback(host)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return threading.active_count() < _MAX_CONNECTIONS  # each has a thread


class _Handler(BaseHTTPRequestHandler):
    server: Server
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 10

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):
            super().handle()

    def do_HEAD(self) -> None:
        self._send_head()

    def do_GET(self) -> None:
        self.wfile.write(self._send_head().body)

    def _send_head(self) -> Response:
        # Without this check, any web site could read a loopback monitor by pointing its own name at 127.0.0.1.
        is_foreign = self.server.is_local and not _is_loopback(_split(self.headers.get("Host", "localhost"))[0])
        response = _FOREIGN_HOST if is_foreign else respond(self.path, self.server.board)
        self.send_response(response.status)
        self.send_header("Content-Type", response.content_type)
        self.send_header("Content-Length", str(len(response.body)))
        for header in _HEADERS.items():
            self.send_header(*header)
        self.end_headers()
        return response

    def log_message(self, format: str, *arguments: Any) -> None:
        """An open page asks every second, which would flood the log."""


def _split(address: str) -> tuple[str, int | None]:
    """
    >>> _split("[::1]:8080"), _split("localhost"), _split("a:b")
    (('::1', 8080), ('localhost', None), ('', None))
    """
    if not (parts := _HOST_AND_PORT.fullmatch(address)):
        return "", None
    return parts["ipv6"] or parts["host"], int(parts["port"]) if parts["port"] else None


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
