"""Recordings of real links that once went wrong."""

import json

import numpy as np
import pytest
from scipy.io import wavfile

import kalep
from tests import radios

pytestmark = pytest.mark.slow


def test_16qam_over_fibre_with_i_and_q_a_symbol_apart(shared_data):
    """A linear filter on the samples and their conjugates gets 5e-4 of the symbols wrong."""
    sent = radios.symbols_of(np.unpackbits(np.fromfile(shared_data / "fibre" / "sent.bin", np.uint8)), "qam16")
    training, data = np.split(sent, [1000])
    link = kalep.Profile(modulation="qam16", preamble=training, preamble_once=True, algorithm="beam", threads=1)
    got = kalep.receive(np.fromfile(shared_data / "fibre" / "qam16.cf32", "<c8"), link)
    decided = radios.symbols_of(got.bits, "qam16")[: len(data)]
    assert np.count_nonzero(decided == data[: len(decided)]) > (1 - 1e-3) * len(data)


@pytest.mark.parametrize("skipped", [0, 777, 12_345])
@pytest.mark.parametrize("algorithm", ["ep", "beam"])
def test_an_hfdl_burst_brings_no_frame_out_of_the_noise_before_it(shared_data, algorithm, skipped):
    rate, audio = wavfile.read(shared_data / "hfdl" / "one-burst.wav")
    known = json.loads((shared_data / "hfdl" / "layout.json").read_text())["known_symbols"]
    frame = {"preamble": known[:531], "probe": known[561:576], "probe_every": 30, "frame_data": 2160}
    air = {"sample_rate": rate, "symbol_rate": 1800, "carrier_hz": 1440, "rolloff": 0.31, "max_frequency_offset": 0.05}
    got = kalep.receive(audio[skipped:] / 32768, kalep.Profile(**frame, **air, span=16, algorithm=algorithm, threads=1))
    assert [each.first_sample + skipped for each in got.frames] == pytest.approx([24_000], abs=20)
    assert len(got.bits) == 2160
