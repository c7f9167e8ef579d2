"""Does a GNU Radio block's work in kalep's own Python, so that the two need not share an interpreter or a NumPy.

The first message has the block's settings. Each later one has samples and the offsets of their tags. Its answer has
the LLRs that they complete, and the output offset of each tag that can now be placed, oldest first. A message
with `end` ends the stream, and offsets then count from 0 again.
"""

import contextlib
import signal
import sys
from collections import deque
from typing import Any

import numpy as np

import kalep
from kalep import link
from kalep.draining import DrainTimer
from kalep.gnuradio import pipe
from kalep.profile.profile import for_command
from kalep.running import explain
from kalep_receiver.results import FrameRecord
from kalep_signal.modulation import Modulation


class _Equalizing:
    def __init__(self, taps: list[Any], noise_var: float, modulation: str, algorithm: str) -> None:
        self._equalizer = kalep.Equalizer(kalep.Channel(list(map(complex, taps))), noise_var, modulation, algorithm)
        self._bits_per_symbol = Modulation.named(modulation).bits_per_symbol

    def process(self, samples: np.ndarray, tags: list[int], end: bool) -> tuple[dict[str, Any], np.ndarray]:
        llr = self._equalizer.flush() if end else self._equalizer.process(samples)
        return {"tags": [offset * self._bits_per_symbol for offset in tags]}, llr


class _Receiving:
    def __init__(self, profile: str, keys: dict[str, Any]) -> None:
        whole = kalep.Profile.load(profile, **keys) if profile else kalep.Profile(**keys)
        self._receiver = kalep.Receiver(whole.replace(framing=None))  # tags go by the receiver's own records
        self._waveform = link.waveform_of(for_command(whole, "rx"))
        self._waiting: deque[int] = deque()
        self._timer = DrainTimer()

    def process(self, samples: np.ndarray, tags: list[int], end: bool) -> tuple[dict[str, Any], np.ndarray]:
        result = self._receiver.flush() if end else self._receiver.process(samples)
        if not end and self._timer.is_due(has_output=len(result.llr) > 0):
            result += self._receiver.drain()
        if self._waveform.frame:
            self._waiting += tags
            placed = [offset for record in result.frames for offset in self._place_in(record)]
        else:
            placed = [self._first_bit(round(offset / self._waveform.pulse.samples_per_symbol)) for offset in tags]
        if end:
            self._waiting.clear()
        frames = [record.as_dict() for record in result.frames]
        return {"tags": placed, "frames": frames, "payload": result.payload.hex()}, result.llr

    def _first_bit(self, data_symbol: int) -> int:
        """Of that symbol, or on a coded link, of its block."""
        block = self._waveform.unit_symbols if self._waveform.code else 1
        return self._waveform.bits_in(data_symbol - data_symbol % block)

    def _place_in(self, record: FrameRecord) -> list[int]:
        """A tag goes to the next data symbol."""
        assert self._waveform.frame
        places, placed = self._waveform.frame.data_places, []
        while self._waiting:
            symbol = round((self._waiting[0] - record.first_sample) / self._waveform.pulse.samples_per_symbol)
            if symbol > places[-1]:
                break
            self._waiting.popleft()
            placed.append(record.first_bit + self._first_bit(int(np.searchsorted(places, symbol))))
        return placed


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the flowgraph, whose end closes the pipe
    requests, answers = sys.stdin.buffer, sys.stdout.buffer
    with contextlib.suppress(EOFError, BrokenPipeError):
        settings, _ = pipe.receive(requests)
        try:
            block = (_Equalizing if settings.pop("block") == "equalizer" else _Receiving)(**settings)
        except (ValueError, OSError) as error:
            return pipe.send(answers, {"error": explain(error)})
        pipe.send(answers, {})
        while True:
            request, data = pipe.receive(requests)
            samples = np.frombuffer(data, np.complex64)
            answer, llr = block.process(np.where(np.isfinite(samples), samples, 0), **request)
            pipe.send(answers, answer, llr.tobytes())


if __name__ == "__main__":
    main()
