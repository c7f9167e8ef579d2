"""kalep's blocks, as GNU Radio's Python runs them. `kalep install-blocks` copies this file beside `pipe.py`."""

import subprocess
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from . import pipe

_PYTHON = Path(__file__).with_name("python").read_text()  # kalep's interpreter


class _Block(gr.basic_block):
    """Complex samples in. LLRs out, one a bit and positive for 0."""

    def __init__(self, block: str, **settings: Any) -> None:
        super().__init__(name=f"kalep {block}", in_sig=[np.complex64], out_sig=[np.float32])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        command = [_PYTHON, "-I", "-m", "kalep.gnuradio.worker"]
        self._worker = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        if error := self._ask({"block": block, **settings})[0].get("error"):
            raise SystemExit(f"kalep {block}: {error}")
        self._pending = np.empty(0, np.float32)  # LLRs come a window at a time, and may not fit the output
        self._unplaced: deque[Any] = deque()
        self._tags: list[tuple[int, Any, Any]] = []
        self._is_flushed = False

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if len(self._pending) or (self._input_has_ended() and not self._is_flushed) else 1]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not len(self._pending) and not self._is_flushed:
            self._take(input_items[0])
        ready, self._pending = np.split(self._pending, [len(output_items[0])])
        output_items[0][: len(ready)] = ready
        end = self.nitems_written(0) + len(ready)
        for offset, key, value in self._tags:
            if offset < end:
                self.add_item_tag(0, offset, key, value)
        self._tags = [tag for tag in self._tags if tag[0] >= end]
        return len(ready)

    def _input_has_ended(self) -> bool:
        reader = self.gateway.detail().input(0)
        return reader.done() and not reader.items_available()

    def _take(self, samples: np.ndarray) -> None:
        tags = sorted(self.get_tags_in_window(0, 0, len(samples)), key=lambda tag: tag.offset)
        self._unplaced += tags
        self._is_flushed = not len(samples) and self._input_has_ended()
        answer, data = self._ask({"tags": [tag.offset for tag in tags], "end": self._is_flushed}, samples.tobytes())
        self.consume_each(len(samples))
        self._pending = np.frombuffer(data, np.float32)
        for offset in answer["tags"]:
            tag = self._unplaced.popleft()
            self._tags.append((offset, tag.key, tag.value))
        for record in answer.get("frames", ()):
            self._tags.append((record["first_bit"], pmt.intern("frame"), pmt.to_pmt(record)))
        if payload := bytes.fromhex(answer.get("payload", "")):
            self.message_port_pub(
                pmt.intern("payload"), pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(payload), list(payload)))
            )

    def _ask(self, fields: dict[str, Any], data: bytes = b"") -> tuple[dict[str, Any], bytes]:
        pipe.send(self._worker.stdin, fields, data)
        return pipe.receive(self._worker.stdout)


class Equalizer(_Block):
    def __init__(
        self, taps: Sequence[complex], noise_var: float, modulation: str = "bpsk", algorithm: str = "ep"
    ) -> None:
        super().__init__(
            "equalizer", taps=list(taps), noise_var=float(noise_var), modulation=modulation, algorithm=algorithm
        )


class Receiver(_Block):
    def __init__(self, profile: str = "", keys: dict[str, Any] | None = None) -> None:
        keys = {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in (keys or {}).items()}
        super().__init__("receiver", profile=profile, keys=keys)
        self.message_port_register_out(pmt.intern("payload"))
