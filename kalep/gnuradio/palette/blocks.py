"""kalep's blocks, as GNU Radio's Python runs them. `kalep install-blocks` copies this file beside `pipe.py`."""

import queue
import subprocess
import threading
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from . import pipe

_PYTHON = Path(__file__).with_name("python").read_text()  # kalep's interpreter


_QUEUED_ANSWERS = 4
_PATIENCE_S = 0.02
_DONE = -1


class _Input(gr.sync_block):
    """Passes samples to the worker, and queues its answers."""

    def __init__(self, settings: dict[str, Any], output: "_Output") -> None:
        super().__init__(name="kalep input", in_sig=[np.complex64], out_sig=None)
        self._output, command = output, [_PYTHON, "-I", "-m", "kalep.gnuradio.worker"]
        self._worker = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        if error := self._ask(settings)[0].get("error"):
            raise SystemExit(f"kalep {settings['block']}: {error}")

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self._output.is_done:
            return _DONE
        if not self._output.room.acquire(timeout=_PATIENCE_S):
            return 0
        samples = input_items[0]
        tags = sorted(self.get_tags_in_window(0, 0, len(samples)), key=lambda tag: tag.offset)
        self._output.unplaced += [(tag.key, tag.value) for tag in tags]
        self._output.answers.put(self._ask({"tags": [tag.offset for tag in tags], "end": False}, samples.tobytes()))
        return len(samples)

    def stop(self) -> bool:
        if self.gateway.detail().done():  # and not only paused
            self._output.answers.put(self._ask({"tags": [], "end": True}))
            self._output.answers.put(None)
        return True

    def _ask(self, fields: dict[str, Any], data: bytes = b"") -> tuple[dict[str, Any], bytes]:
        pipe.send(self._worker.stdin, fields, data)
        return pipe.receive(self._worker.stdout)


class _Output(gr.sync_block):
    """Gives out the queued LLRs with their tags, and the payload as messages."""

    def __init__(self) -> None:
        super().__init__(name="kalep output", in_sig=None, out_sig=[np.float32])
        self.message_port_register_out(pmt.intern("payload"))
        self.answers = queue.SimpleQueue()
        self.room = threading.Semaphore(_QUEUED_ANSWERS)
        self.is_done = False
        self.unplaced: deque[tuple[Any, Any]] = deque()
        self._pending = np.empty(0, np.float32)  # LLRs come a window at a time, and may not fit the output
        self._tags: list[tuple[int, Any, Any]] = []

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        while not len(self._pending):
            try:
                answer = self.answers.get(timeout=_PATIENCE_S)
            except queue.Empty:
                return 0
            if answer is None:
                return _DONE
            self._take(*answer)
        ready, self._pending = np.split(self._pending, [len(output_items[0])])
        output_items[0][: len(ready)] = ready
        end = self.nitems_written(0) + len(ready)
        for tag in self._tags:
            if tag[0] < end:
                self.add_item_tag(0, *tag)
        self._tags = [tag for tag in self._tags if tag[0] >= end]
        return len(ready)

    def stop(self) -> bool:
        self.is_done = self.gateway.detail().done()
        return True

    def _take(self, answer: dict[str, Any], data: bytes) -> None:
        self.room.release()
        self._pending = np.frombuffer(data, np.float32)
        self._tags += [(offset, *self.unplaced.popleft()) for offset in answer["tags"]]
        self._tags += [(each["first_bit"], pmt.intern("frame"), pmt.to_pmt(each)) for each in answer.get("frames", ())]
        if payload := list(bytes.fromhex(answer.get("payload", ""))):
            self.message_port_pub(
                pmt.intern("payload"), pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(payload), payload))
            )


class _Block(gr.hier_block2):
    """Complex samples in. LLRs out, one a bit and positive for 0.

    It is a sink and a source, because a single Python block learns of its input's end too late to give out the rest.
    """

    def __init__(self, block: str, **settings: Any) -> None:
        super().__init__(f"kalep {block}", gr.io_signature(1, 1, 8), gr.io_signature(1, 1, 4))
        self._output = _Output()
        self._input = _Input({"block": block, **settings}, self._output)
        self.connect(self, self._input)
        self.connect(self._output, self)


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
        self.message_port_register_hier_out("payload")
        self.msg_connect(self._output, "payload", self, "payload")
