"""The blind receiver's bits of pi4-dqpsk, msk and gmsk have no ambiguity, and those of oqpsk only that of its rails."""

import numpy as np
import pytest

import kalep
from kalep import Profile
from tests.waveforms.keyed import STEPS_DEG, frequency_keyed

BITS = np.random.default_rng(0).integers(0, 2, 12_000, np.uint8)


def received(samples, phase_deg, **keys):
    path = Profile(taps="1,0.3j", snr_db=20, phase_deg=phase_deg, frequency_offset=0.005, **keys)
    return kalep.receive(kalep.emulate(samples, path), Profile(channel="blind", **keys)).bits


def holds_the_middle(bits):
    return BITS[100:-100].tobytes() in bits.tobytes()


@pytest.mark.parametrize(("bt", "phase_deg"), [(None, 10), (0.3, 100), (0.5, 200)])
def test_a_higher_frequency_comes_out_as_a_one(bt, phase_deg):
    assert holds_the_middle(received(frequency_keyed(BITS, 4, bt) / 2, phase_deg, modulation="gmsk"))


@pytest.mark.parametrize("phase_deg", [10, 55, 145])
def test_steps_of_the_phase_come_out_as_their_pairs_of_bits(phase_deg):
    symbols = np.exp(1j * np.radians(np.cumsum(STEPS_DEG[2 * BITS[::2] + BITS[1::2]])))
    assert holds_the_middle(received(symbols, phase_deg, modulation="pi4-dqpsk"))


@pytest.mark.parametrize(("spacing", "phase_deg"), [(2, 10), (2, 100), (1.8, 200), (5.5, 280)])
def test_each_rail_of_oqpsk_comes_out_whole(spacing, phase_deg):
    link = {"modulation": "oqpsk", "samples_per_symbol": spacing}
    bits = received(kalep.transmit(BITS, Profile(**link)), phase_deg, **link)
    masks = [np.resize(np.uint8(mask), len(bits)) for mask in ((0, 0), (0, 1), (1, 0), (1, 1))]
    assert any(holds_the_middle(bits ^ mask) for mask in masks)
