"""What each path answers."""

import importlib.metadata
import json
from http import HTTPStatus
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qs

import prometheus_client

from kalep.monitor.board import Board
from kalep.monitor.metrics import Metrics

_STATIC = Path(__file__).with_name("static")
_PLOTLY = Path(str(importlib.metadata.distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))
_FILES = {"/": _STATIC / "index.html", **{f"/static/{file.name}": file for file in [*_STATIC.iterdir(), _PLOTLY]}}
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


class Response(NamedTuple):
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK


def respond(target: str, board: Board) -> Response:
    path, _, query = target.partition("?")
    if path == "/api/status":
        return _status(board, parse_qs(query).get("charts", [""])[0])
    if path == "/metrics":
        return Response(prometheus_client.generate_latest(Metrics(board)), prometheus_client.CONTENT_TYPE_LATEST)
    if path == "/health":
        return Response(b"ok\n")
    if (file := _FILES.get(path)) and file.suffix in _TYPES:
        return Response(file.read_bytes(), f"{_TYPES[file.suffix]}; charset=utf-8")
    return Response(b"not found; try /, /api/status, /metrics or /health\n", status=HTTPStatus.NOT_FOUND)


def _status(board: Board, charted: str) -> Response:
    """`charted` is the place in the list, from 0, of a receiver that also gets its charts."""
    status = board.status()
    for place, receiver in enumerate(status["receivers"]):
        if str(place) == charted:
            receiver["charts"] = board.charts(receiver["endpoint"])
    return Response(json.dumps(status, separators=(",", ":")).encode(), "application/json")
