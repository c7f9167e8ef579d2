"""A client of rtl_tcp. The server greets with 12 bytes and then sends bare cu8; it answers no command."""

import logging
import socket
import struct
from collections.abc import Iterator

from kalep_io.radios.radio import NOTHING, POLL_S, Block, RadioSettings, Stopwatch, host_and_port
from kalep_io.recordings import decode

log = logging.getLogger(__name__)

_DEFAULT_PORT, _DEFAULT_RATE_HZ = 1234, 2_048_000
_MAGIC, _GREETING_BYTES = b"RTL0", 12
_PATIENCE_S = 5.0
_READ_BYTES = 1 << 20
_SET_FREQUENCY, _SET_RATE, _SET_MANUAL_GAIN, _SET_GAIN = 1, 2, 3, 4


class RtlTcp:
    def __init__(self, where: str, settings: RadioSettings) -> None:
        self._where, self._address = where, host_and_port(where, _DEFAULT_PORT)
        rate_hz = round(settings.rate_hz or _DEFAULT_RATE_HZ)
        self._commands = _commands(rate_hz, settings)
        self.sample_rate_hz: float | None = float(rate_hz)
        self._socket: socket.socket | None = None
        if not (225_000 < rate_hz <= 300_000 or 900_000 < rate_hz <= 3_200_000):  # other radios speak rtl_tcp too
            log.warning(
                "an RTL-SDR cannot give %d samples a second, and its server would keep another rate without saying so; "
                "give a --sample-rate from 226k to 300k or from 901k to 3.2M",
                rate_hz,
            )

    def start(self) -> None:
        """Not earlier, because the server queues samples from the moment that it has a client."""
        try:
            self._socket = socket.create_connection(self._address, _PATIENCE_S)
        except OSError as error:
            reason = error.strerror or error
            raise ValueError(f"cannot connect to {self._where}: {reason}; is rtl_tcp running there?") from None
        try:
            _check_greeting(self._socket)
            self._socket.sendall(self._commands)
        except (OSError, ValueError) as error:
            raise ValueError(f"{self._where} does not answer as an rtl_tcp server does: {error}") from None
        self._socket.settimeout(POLL_S)

    def blocks(self) -> Iterator[Block]:
        assert self._socket, "start comes before blocks"
        stopwatch, lone_byte = Stopwatch(), b""
        while True:
            try:
                arrived = self._socket.recv(_READ_BYTES)
            except TimeoutError:
                stopwatch.check_silence()
                yield NOTHING
                continue
            if not arrived:
                raise ConnectionError("the server closed the connection")
            stopwatch.restart()
            data = lone_byte + arrived  # a read may end between I and Q
            whole = len(data) - len(data) % 2
            lone_byte = data[whole:]
            yield Block(decode(data[:whole], "cu8"))

    def close(self) -> None:
        if self._socket:
            self._socket.close()


def _commands(rate_hz: int, settings: RadioSettings) -> bytes:
    if not 0 < rate_hz < 2**32:
        raise ValueError(f"rtl_tcp takes a --sample-rate from 1 Hz to 4.29 GHz, not {settings.rate_hz:g}")
    values = {_SET_RATE: rate_hz}
    if settings.center_hz is not None:
        if round(settings.center_hz) >= 2**32:
            raise ValueError(f"rtl_tcp takes a --center-hz of up to 4.29 GHz, not {settings.center_hz:g}")
        values[_SET_FREQUENCY] = round(settings.center_hz)
    values[_SET_MANUAL_GAIN] = settings.gain_db is not None
    if settings.gain_db is not None:
        values[_SET_GAIN] = round(10 * settings.gain_db) % 2**32  # the server reads it as signed
    return b"".join(struct.pack(">BI", command, value) for command, value in values.items())


def _check_greeting(server: socket.socket) -> None:
    greeting = b""
    while len(greeting) < _GREETING_BYTES:
        try:
            more = server.recv(_GREETING_BYTES - len(greeting))
        except TimeoutError:
            raise ValueError(f"no greeting came in {_PATIENCE_S:g} s; is it busy with another client?") from None
        if not more:
            raise ValueError("it closed the connection before its greeting was whole")
        greeting += more
        if not _MAGIC.startswith(greeting[: len(_MAGIC)]):
            raise ValueError(f"it began with {greeting!r}, not {_MAGIC.decode()}")
