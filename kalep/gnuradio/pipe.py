"""The messages between a GNU Radio block and its worker: a JSON object and an array's bytes."""

import json
import struct
from typing import IO, Any

_SIZES = struct.Struct("<II")


def send(pipe: IO[bytes], fields: dict[str, Any], data: bytes = b"") -> None:
    text = json.dumps(fields, default=str).encode()
    pipe.write(_SIZES.pack(len(text), len(data)) + text + data)
    pipe.flush()


def receive(pipe: IO[bytes]) -> tuple[dict[str, Any], bytes]:
    if len(sizes := pipe.read(_SIZES.size)) < _SIZES.size:
        raise EOFError("the other end of the pipe has ended")
    text_size, data_size = _SIZES.unpack(sizes)
    return json.loads(pipe.read(text_size)), pipe.read(data_size)
