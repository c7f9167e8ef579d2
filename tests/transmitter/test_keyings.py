"""What the transmitter sends for oqpsk, pi4-dqpsk, msk and gmsk."""

import numpy as np
import pytest

import kalep
from kalep import Profile
from tests.signals import cut_at_random
from tests.waveforms.keyed import NAMES, STEPS_DEG, frequency_keyed

BITS = np.random.default_rng(0).integers(0, 2, 960)


def test_oqpsk_is_qpsk_whose_q_comes_half_a_symbol_late():
    offset, plain = (kalep.transmit(BITS, Profile(modulation=name, samples_per_symbol=4)) for name in ("oqpsk", "qpsk"))
    assert offset.real == pytest.approx(plain.real, abs=2e-3)
    assert offset.imag[2:] == pytest.approx(plain.imag[:-2], abs=2e-3)


def test_pi4_dqpsk_steps_the_phase_by_its_pairs_of_bits():
    symbols = kalep.transmit(BITS, Profile(modulation="pi4-dqpsk"))
    steps_deg = np.angle(symbols[1:] / symbols[:-1], deg=True)
    assert steps_deg == pytest.approx(STEPS_DEG[2 * BITS[2::2] + BITS[3::2]], abs=1e-3)


@pytest.mark.parametrize("bt", [None, 0.2, 0.3, 0.5])
def test_a_one_raises_the_frequency_under_a_constant_envelope(bt):
    sent = kalep.transmit(BITS, Profile(modulation="gmsk" if bt else "msk", bt=bt, samples_per_symbol=5))
    ratio = (sent[8 * 5 :][:4700] * 5**0.5 / frequency_keyed(BITS, 5, bt)[:4700])[25:]
    assert ratio == pytest.approx(ratio[0] / abs(ratio[0]), abs=1e-3)


@pytest.mark.parametrize("frames", [{"probe": "+-", "probe_every": 12}, {"preamble_once": True}])
def test_frames_of_msk_keep_their_envelope_and_send_the_sync_word_as_bits(frames):
    word = np.unpackbits(np.array([0x1A, 0xCF, 0xFC, 0x1D], np.uint8))
    profile = Profile(modulation="msk", preamble="0x1ACFFC1D", frame_data=36, **frames)
    sent = kalep.transmit(BITS, profile)[8 * 4 : -9 * 4] * 2
    assert np.abs(sent) == pytest.approx(1, abs=1e-5)
    assert np.abs(np.angle(sent[1:] / sent[:-1])) == pytest.approx(np.pi / 8, abs=1e-3)
    assert (np.angle(sent[4::4] / sent[:-4:4])[:43] > 0).tolist() == [*word[1:], *BITS[:12]]


@pytest.mark.parametrize("name", NAMES)
def test_where_the_bits_are_cut_changes_nothing(name):
    profile = Profile(modulation=name, samples_per_symbol=3.7)
    transmitter = kalep.Transmitter(profile)
    pieces = [transmitter.process(piece) for piece in cut_at_random(BITS, np.random.default_rng(1))]
    assert np.array_equal(np.concatenate([*pieces, transmitter.flush()]), kalep.transmit(BITS, profile))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"modulation": "oqpsk", "samples_per_symbol": 1}, "more than 1 sample"),
        ({"modulation": "oqpsk", "differential": True}, "--differential does not go"),
        ({"modulation": "oqpsk", "preamble": "1,1j,-1"}, "are its bits"),
        ({"modulation": "oqpsk", "preamble": 63}, "even number"),
        ({"modulation": "msk", "bt": 0.5}, "--bt needs --modulation gmsk"),
        ({"modulation": "msk", "pulse": "rectangular"}, "--pulse does not go"),
        ({"modulation": "msk", "layout": "4*. 16*+"}, "start with a known symbol"),
        ({"modulation": "gmsk", "code": "k7"}, "--code does not go"),
        ({"modulation": "pi4-dqpsk", "preamble": "1,0.7+0.7j"}, "are steps"),
        ({"modulation": "pi4-dqpsk", "preamble": 64, "preamble_once": True, "frame_data": 100}, "multiple of 8"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(keys, cause):
    with pytest.raises(ValueError, match=cause):
        kalep.Transmitter(Profile(**keys))
