"""kalep's blocks, as GNU Radio's Python runs them. `kalep install-blocks` copies this file beside `pipe.py`."""

import queue
import subprocess
import threading
import time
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
_GRACE_S = 0.1  # in which a pause reaches every block's thread
_DONE = -1


class _Worker:
    def __init__(self, settings: dict[str, Any]) -> None:
        command = [_PYTHON, "-I", "-m", "kalep.gnuradio.worker"]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        if error := self.ask(settings)[0].get("error"):
            raise SystemExit(f"kalep {settings['block']}: {error}")

    def ask(self, fields: dict[str, Any], data: bytes = b"") -> tuple[dict[str, Any], bytes]:
        pipe.send(self._process.stdin, fields, data)
        return pipe.receive(self._process.stdout)


class _Stream:
    """What one run of a flowgraph has in flight. Its tags' offsets count from its own start."""

    def __init__(self, worker: _Worker) -> None:
        self._worker, self._answers = worker, queue.SimpleQueue()
        self.room = threading.Semaphore(_QUEUED_ANSWERS)
        self._samples_in = self._llrs_out = 0
        self._unplaced: deque[tuple[Any, Any]] = deque()
        self._tags: list[tuple[int, Any, Any]] = []
        self.pending = np.empty(0, np.float32)  # LLRs come a window at a time, and may not fit the output
        self._has_ended = False

    @property
    def is_over(self) -> bool:
        return self._has_ended and self._answers.empty() and not len(self.pending)

    def put(self, samples: np.ndarray, tags: list[tuple[int, Any, Any]]) -> None:
        """Each tag has its place among these samples, its key and its value."""
        self._unplaced += [tag[1:] for tag in tags]
        offsets = [self._samples_in + tag[0] for tag in tags]
        self._samples_in += len(samples)
        self._answers.put(self._worker.ask({"tags": offsets, "end": False}, samples.tobytes()))

    def end(self) -> None:
        if self._samples_in and not self._has_ended:
            self._answers.put(self._worker.ask({"tags": [], "end": True}))
        self._has_ended = True

    def next_answer(self) -> bytes:
        """Its LLRs are then pending. Returns its payload, or raises `queue.Empty`."""
        answer, data = self._answers.get(timeout=_PATIENCE_S)
        self.room.release()
        self.pending = np.frombuffer(data, np.float32)
        self._tags += [(offset, *self._unplaced.popleft()) for offset in answer["tags"]]
        self._tags += [(each["first_bit"], pmt.intern("frame"), pmt.to_pmt(each)) for each in answer.get("frames", ())]
        return bytes.fromhex(answer.get("payload", ""))

    def take(self, count: int) -> tuple[np.ndarray, list[tuple[int, Any, Any]]]:
        """Up to so many pending LLRs, and their tags, each with its place among them."""
        ready, self.pending = np.split(self.pending, [count])
        first, self._llrs_out = self._llrs_out, self._llrs_out + len(ready)
        tags = [(offset - first, *rest) for offset, *rest in self._tags if offset < self._llrs_out]
        self._tags = [tag for tag in self._tags if tag[0] >= self._llrs_out]
        return ready, tags


class _Ending:
    """Tells one half of a block that the other is done.

    GNU Radio stops a block alike when it is done and when the flowgraph pauses. But a pause stops both halves, so a
    half whose work is called again, well after it saw the other stop, knows that the other is done.
    """

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.has_stopped = self._was_seen = self.was_sure = False

    def is_sure(self) -> bool:
        """Ask once in each call of `work`."""
        if self.has_stopped and not self._was_seen:
            time.sleep(_GRACE_S)
            self._was_seen = True
            return False
        self.was_sure = self.has_stopped
        return self.was_sure


class _Input(gr.sync_block):
    """Passes samples to the worker. GNU Radio starts every block before it calls the work of any."""

    def __init__(self, worker: _Worker, output: "_Output") -> None:
        super().__init__(name="kalep input", in_sig=[np.complex64], out_sig=None)
        self._worker, self._output = worker, output

    def start(self) -> bool:
        output = self._output
        if output.input_ending.was_sure or output.own_ending.was_sure:  # a new run, and not the end of a pause
            output.stream.end()
            output.stream = _Stream(self._worker)
        output.own_ending.clear()
        output.input_ending.clear()
        return True

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        stream, samples, first = self._output.stream, input_items[0], self.nitems_read(0)
        if self._output.own_ending.is_sure():
            return _DONE
        if not stream.room.acquire(timeout=_PATIENCE_S):
            return 0
        tags = sorted(self.get_tags_in_window(0, 0, len(samples)), key=lambda tag: tag.offset)
        stream.put(samples, [(tag.offset - first, tag.key, tag.value) for tag in tags])
        return len(samples)

    def stop(self) -> bool:
        self._output.input_ending.has_stopped = True
        return True


class _Output(gr.sync_block):
    """Gives out the stream's LLRs with their tags, and the payload as messages."""

    def __init__(self, worker: _Worker) -> None:
        super().__init__(name="kalep output", in_sig=None, out_sig=[np.float32])
        self.message_port_register_out(pmt.intern("payload"))
        self.stream, self.input_ending, self.own_ending = _Stream(worker), _Ending(), _Ending()

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        stream = self.stream
        if self.input_ending.is_sure():
            stream.end()
        while not len(stream.pending):
            try:
                payload = list(stream.next_answer())
            except queue.Empty:
                return _DONE if stream.is_over else 0
            if payload:
                message = pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(payload), payload))
                self.message_port_pub(pmt.intern("payload"), message)
        ready, tags = stream.take(len(output_items[0]))
        output_items[0][: len(ready)] = ready
        for place, key, value in tags:
            self.add_item_tag(0, self.nitems_written(0) + place, key, value)
        return len(ready)

    def stop(self) -> bool:
        self.own_ending.has_stopped = True
        return True


class _Block(gr.hier_block2):
    """Complex samples in. LLRs out, one a bit and positive for 0.

    It is a sink and a source, because a single Python block learns of its input's end too late to give out the rest.
    """

    def __init__(self, block: str, **settings: Any) -> None:
        super().__init__(f"kalep {block}", gr.io_signature(1, 1, 8), gr.io_signature(1, 1, 4))
        worker = _Worker({"block": block, **settings})
        self._output = _Output(worker)
        self._input = _Input(worker, self._output)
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
