"""With an empty cache, a second process compiles the equalizers and the decoder while the first compiles the tracker.

Numba compiles on one thread at a time, so a second core needs a second process. The two meet only in the cache on disk.
The first does not depend on the second: it compiles for itself whatever nobody has begun.
"""

import contextlib
import json
import os
import subprocess
import sys
import threading
from typing import NamedTuple

import numpy as np

from kalep_receiver import sums
from kalep_receiver.decoding.blocks import BlockDecoder
from kalep_receiver.decoding.turbo import Equalized
from kalep_receiver.equalization.changing_channel import room_for
from kalep_receiver.equalization.estimated import equalizers_of
from kalep_receiver.equalization.normal_equations import NormalEquations, Structure
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.lanes.vector import LANES
from kalep_receiver.lanes.workspace import available_threads
from kalep_signal.caching import is_cold
from kalep_signal.code import BlockCode, Encoder
from kalep_signal.modulation import MODULATIONS, Modulation
from kalep_signal.waveform import Waveform

_SYMBOLS = 256

_has_started = False


def start(waveform: Waveform, tuning: Tuning) -> None:
    """For a receiver that estimates its channel. It does nothing if the tracker's kernels are in the cache."""
    global _has_started
    if _has_started or (tuning.threads or available_threads()) == 1 or not is_cold(sums.subblock_distances):
        return
    _has_started, name = True, waveform.modulation.name
    link = [name if name in MODULATIONS else "psk8", tuning.algorithm, tuning.beam_width, waveform.code is not None]
    threading.Thread(target=_run_helper, args=(json.dumps(link),), daemon=True).start()


def _run_helper(link: str) -> None:
    """Its standard input stays open for as long as we live."""
    command, quiet = [sys.executable, "-P", "-m", __name__, link], subprocess.DEVNULL
    with contextlib.suppress(OSError):
        helper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
        helper.wait()
        helper.communicate()


class _Silence(NamedTuple):
    """A channel that takes no kernel to describe, so that the largest ones are begun at once."""

    structure: Structure

    def equations(self, starts: np.ndarray, periods: int) -> NormalEquations:
        equations = room_for(self.structure, len(starts) // LANES, self.structure.variables(periods))
        for each in equations:
            each.fill(0)
        return equations


def compile_for(modulation: Modulation, tuning: Tuning, is_coded: bool) -> None:
    """In the order in which a receiver needs them."""
    own, beam, _ = equalizers_of(tuning, modulation, is_coded)
    for detector in beam.usual_detector(), own.usual_detector():
        detector.detect(_Silence(detector.structure), np.zeros(1, int), _SYMBOLS)
    if is_coded:
        code = BlockCode.filling(Encoder((0o7, 0o5)), _SYMBOLS)
        llr = np.ones((1, code.sent_bits), np.float32)
        BlockDecoder(code, 1, 1).add(Equalized(range(llr.size), llr, 1.0, range(llr.size), None))


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    name, algorithm, beam_width, is_coded = json.loads(sys.argv[1])
    compile_for(Modulation.named(name), Tuning(algorithm, beam_width=beam_width, threads=1), is_coded)
    os._exit(0)
