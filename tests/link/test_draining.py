"""A live stream's bits do not wait for a long block."""

import os

import numpy as np
import pytest

from kalep import Profile, emulate, transmit
from kalep.draining import MOST_WAIT_S, DrainTimer
from tests.processes import wait_for


def test_a_drain_is_due_once_nothing_has_come_out_for_a_while():
    times = iter(MOST_WAIT_S * np.array([0, 0.9, 1.1, 1.2, 3, 3.9, 4.1]))
    timer = DrainTimer(lambda: next(times))
    outputs = [False, False, False, True, False, False]
    assert [timer.is_due(has_output) for has_output in outputs] == [False, True, False, False, False, True]


@pytest.mark.slow
def test_a_named_pipe_that_pauses_gives_up_its_frames(kalep, tmp_path):
    pipe, output, frames = tmp_path / "samples.cf32", tmp_path / "bits.u8", 23
    link = Profile(preamble=128, frame_data=500, channel="awgn", phase_deg=20)
    bits = np.random.default_rng(0).integers(0, 2, (frames + 2) * 500, np.uint8)
    os.mkfifo(pipe)
    receiver = kalep("rx", "--json", "--preamble=128", "--frame-data=500", "--input", pipe, "--output", output)
    with open(pipe, "wb") as writer:
        writer.write(emulate(transmit(bits, link), link).tobytes())
        writer.flush()
        wait_for(lambda: output.exists() and output.stat().st_size >= frames * 500)
    assert receiver.total()["frames"] == frames + 2
    assert np.array_equal(np.fromfile(output, np.uint8), bits)
