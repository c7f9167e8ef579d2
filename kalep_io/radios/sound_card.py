"""A sound card's input and output, through `sounddevice`. One channel is real, and two are I and Q."""

import contextlib
import logging
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import numpy as np

from kalep_io.radios.radio import AUDIO, Block, Stopwatch
from kalep_io.recordings.errors import one_line
from kalep_io.streams.faults import Faults
from kalep_io.streams.wire import Chunk

log = logging.getLogger(__name__)

_DEFAULT_RATE_HZ = 48000.0
_BUFFER_S = 0.25  # asked of the card, so that a busy moment loses nothing
_READ_S = 0.02


class SoundCard:
    def __init__(self, where: str, is_complex: bool, rate_hz: float | None, faults: Faults) -> None:
        self._where, self._is_complex, self._faults = where, is_complex, faults
        self._stream = _open_stream(where, "input", is_complex, rate_hz or _DEFAULT_RATE_HZ)
        self.sample_rate_hz: float | None = self._stream.samplerate

    def start(self) -> None:
        with _explained(f"{self._where} cannot record"):
            self._stream.start()

    def blocks(self) -> Iterator[Block]:
        stopwatch, rate_hz = Stopwatch(), self._stream.samplerate
        while True:
            with _explained("the sound card stopped"):
                frames, has_overflowed = self._stream.read(max(self._stream.read_available, round(_READ_S * rate_hz)))
            lost = stopwatch.estimate_lost(rate_hz, len(frames)) if has_overflowed else 0
            stopwatch.restart()
            if has_overflowed:
                self._faults.note("overflow", "the sound card dropped samples")
            yield Block((frames.view(np.complex64) if self._is_complex else frames).ravel(), lost)

    def close(self) -> None:
        self._stream.close()


class SoundCardSink:
    """A write waits for room, so the card's own clock paces the sender."""

    is_complex = False

    def __init__(self, where: str, rate_hz: float | None) -> None:
        if rate_hz is None:
            raise ValueError(f"{where} needs a rate; give --sample-rate and --symbol-rate, or --waveform")
        self._where, self._rate_hz, self._faults = where, rate_hz, Faults()
        self._stream: Any = None  # the first samples tell how many channels it needs
        self._has_clipped = False
        _device_of(where, "output")

    def write(self, chunk: Chunk) -> bool:
        if not len(chunk.samples):
            return True
        is_complex, is_first = np.iscomplexobj(chunk.samples), self._stream is None
        frames = np.ascontiguousarray(chunk.samples, np.complex64 if is_complex else np.float32).view(np.float32)
        if not self._has_clipped and np.abs(frames).max() > 1:
            self._has_clipped = True
            log.warning("%s: samples beyond full scale (1.0) are clipped; lower them with --gain-db", self._where)
        if is_first:
            self._stream = _open_stream(self._where, "output", is_complex, self._rate_hz)
            if abs(self._stream.samplerate / self._rate_hz - 1) > 1e-6:
                raise ValueError(f"{self._where} plays {self._stream.samplerate:g} Hz; give that as --sample-rate")
        with _explained(f"{self._where} cannot play"):
            if is_first:
                self._stream.start()
            if self._stream.write(frames.clip(-1, 1).reshape(len(chunk.samples), -1)) and not is_first:
                self._faults.note("underflow", "the sound card ran out of samples, so the signal has a gap")
        return True

    def close(self) -> None:
        if self._stream:
            self._stream.stop()  # plays what is queued
            self._stream.close()


def _sounddevice() -> ModuleType:
    try:
        import sounddevice
    except ImportError:
        raise ValueError('audio: needs sounddevice; in the kalep checkout, run: pip install ".[audio]"') from None
    except OSError:
        raise ValueError("audio: needs PortAudio, as from: apt install libportaudio2") from None
    return sounddevice


@contextlib.contextmanager
def _explained(what: str) -> Iterator[None]:
    error_type = _sounddevice().PortAudioError
    try:
        yield
    except error_type as error:
        raise OSError(f"{what}: {one_line(error)}") from None


def _device_of(where: str, direction: str) -> int:
    """The number of the card that is named by its number, by words of its name, or by nothing for the default."""
    sounddevice, name = _sounddevice(), where.removeprefix(AUDIO)
    try:
        return sounddevice.query_devices(int(name) if name.isdecimal() else name or None, direction)["index"]
    except (ValueError, OverflowError, sounddevice.PortAudioError):
        cards = [each for each in sounddevice.query_devices() if each[f"max_{direction}_channels"]]
        names = ", ".join(f"{card['index']} ({card['name']})" for card in cards) or "none"
        raise ValueError(f"{where} names no single sound {direction}; this machine has {names}") from None


def _open_stream(where: str, direction: str, is_complex: bool, rate_hz: float) -> Any:
    sounddevice, device, channels = _sounddevice(), _device_of(where, direction), 2 if is_complex else 1
    stream_type = sounddevice.InputStream if direction == "input" else sounddevice.OutputStream
    with _explained(f"{where} cannot be opened in {'stereo' if is_complex else 'mono'} at {rate_hz:g} Hz"):
        return stream_type(rate_hz, device=device, channels=channels, dtype="float32", latency=_BUFFER_S)
