"""The first receive channel of a SoapySDR device."""

import ctypes
import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from kalep_io.radios.radio import NOTHING, POLL_S, SOAPY, Block, RadioSettings, Stopwatch
from kalep_io.radios.soapy_library import CORRUPTION, HAS_TIME, OVERFLOW, RX, TIMEOUT, load_library
from kalep_io.recordings.errors import one_line
from kalep_io.streams.faults import Faults

log = logging.getLogger(__name__)

_READ_SAMPLES = 1 << 17


class Soapy:
    def __init__(self, where: str, settings: RadioSettings, faults: Faults) -> None:
        arguments = _checked_arguments(where.removeprefix(SOAPY))
        self._where, self._faults, self._library = where, faults, load_library()
        self._stream = None
        self._device = self._library.SoapySDRDevice_makeStrArgs(arguments.encode())
        if not self._device:
            raise self._refusal("cannot be opened", "; is it plugged in, and its driver installed?")
        try:
            self._rate_hz = self._tune(settings)
        except ValueError:
            self.close()
            raise
        self.sample_rate_hz: float | None = self._rate_hz

    def _tune(self, settings: RadioSettings) -> float:
        """Returns the sample rate that the device has chosen."""
        if settings.rate_hz is not None:
            self._set("SampleRate", f"--sample-rate {settings.rate_hz:.10g}", settings.rate_hz)
        if settings.center_hz is not None:
            self._set("Frequency", f"--center-hz {settings.center_hz:.10g}", settings.center_hz, None)
        is_automatic = False
        if self._call("hasGainMode", RX, 0):
            is_automatic = settings.gain_db is None
            self._set("GainMode", "to switch its automatic gain", is_automatic)
        if settings.gain_db is not None:
            self._set("Gain", f"--rf-gain-db {settings.gain_db:g}", settings.gain_db)
        rate_hz, center_hz, gain_db = (self._call(f"get{name}", RX, 0) for name in ("SampleRate", "Frequency", "Gain"))
        if not rate_hz > 0:
            raise ValueError(f"{self._where} states no sample rate; give --sample-rate")
        gain = "automatic gain" if is_automatic else f"a gain of {gain_db:g} dB"
        log.info("the radio is at %.10g Hz, with %.10g samples a second and %s", center_hz, rate_hz, gain)
        return rate_hz

    def start(self) -> None:
        self._stream = self._call("setupStream", RX, b"CF32", None, 0, None)
        if not self._stream or self._call("activateStream", self._stream, 0, 0, 0):
            raise self._refusal("cannot start its stream")

    def blocks(self) -> Iterator[Block]:
        buffer, flags, time_ns = np.empty(_READ_SAMPLES, np.complex64), ctypes.c_int(), ctypes.c_longlong()
        buffers = (ctypes.c_void_p * 1)(buffer.ctypes.data)
        stopwatch, has_overflowed = Stopwatch(), False
        due_ns: int | None = None  # the time stamp that the next sample has if none is lost
        while True:
            flags.value = 0
            count = self._call("readStream", self._stream, buffers, len(buffer), flags, time_ns, int(1e6 * POLL_S))
            if count in (OVERFLOW, CORRUPTION):  # either way some are gone, and the stream goes on
                has_overflowed = True
                self._faults.note("overflow", "the radio dropped samples; lower --sample-rate if that goes on")
            elif count < TIMEOUT:
                raise ConnectionError(f"the radio stopped with {self._describe(count)}; is it unplugged?")
            if count <= 0:
                stopwatch.check_silence()
                yield NOTHING
                continue
            has_time, lost = flags.value & HAS_TIME, 0
            if has_overflowed and has_time and due_ns is not None:
                lost = round((time_ns.value - due_ns) * 1e-9 * self._rate_hz)
            if has_overflowed and lost <= 0:
                lost = stopwatch.estimate_lost(self._rate_hz, count)
            due_ns = time_ns.value + round(1e9 * count / self._rate_hz) if has_time else None
            has_overflowed = False
            stopwatch.restart()
            yield Block(buffer[:count].copy(), lost)

    def close(self) -> None:
        if self._stream:
            self._call("deactivateStream", self._stream, 0, 0)
            self._call("closeStream", self._stream)
        self._call("unmake")

    def _call(self, method: str, *arguments: object) -> Any:
        return getattr(self._library, f"SoapySDRDevice_{method}")(self._device, *arguments)

    def _set(self, name: str, words: str, *values: object) -> None:
        if self._call(f"set{name}", RX, 0, *values):
            raise self._refusal(f"refuses {words}")

    def _last_error(self) -> str:
        return one_line(self._library.SoapySDRDevice_lastError().decode(errors="replace"))

    def _describe(self, code: int) -> str:
        return f"{self._library.SoapySDR_errToStr(code).decode()} {self._last_error()}".strip()

    def _refusal(self, what: str, hint: str = "") -> ValueError:
        return ValueError(f"{self._where} {what}: {self._last_error() or 'it gives no reason'}{hint}")


def _checked_arguments(text: str) -> str:
    """With no driver named, SoapySDR would have every driver search for devices, and some search the network.

    >>> _checked_arguments(" driver = rtlsdr, serial=01")
    'driver=rtlsdr,serial=01'
    """
    pairs = (item.partition("=") for item in text.split(","))
    arguments = {key.strip(): value.strip() for key, _, value in pairs if key.strip()}
    if not arguments.get("driver"):
        raise ValueError("name the radio's driver, as in soapy:driver=rtlsdr; kalep does not search for devices")
    if arguments["driver"] == "remote":
        raise ValueError("kalep does not load SoapyRemote; for a radio on another machine, use rtl_tcp:// or udp://")
    return ",".join(f"{key}={value}" for key, value in arguments.items())
