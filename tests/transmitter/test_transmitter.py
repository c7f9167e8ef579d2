import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import max_len_seq, welch

from kalep import link
from kalep.commands.data_source import pattern_bits
from kalep.pattern import sent_pattern_of
from kalep.profile import load
from kalep_signal.prbs import Prbs
from tests import oracles
from tests.signals import SHAPES, modulate


def transmit(chunk=1000, **flags):
    profile = load("tx", flags=flags)
    transmitter = link.transmitter_of(profile)
    data = pattern_bits(sent_pattern_of(profile), transmitter.waveform, profile.symbols, chunk)
    return np.concatenate([*(part for bits in data for part in transmitter.process(bits, chunk)), *transmitter.flush()])


@pytest.mark.parametrize(
    ("order", "tap", "inverted"), [(7, 6, 0), (9, 5, 0), (11, 9, 0), (15, 14, 1), (23, 18, 1), (31, 28, 1)]
)
def test_prbs_is_the_standard_shift_register(order, tap, inverted):
    expected = max_len_seq(order, length=100_000, taps=[order - tap])[0] ^ inverted
    assert np.array_equal(transmit(prbs=order, symbols=100_000) < 0, expected)


@given(order=st.sampled_from([7, 23, 31]), start=st.integers(0, 2**50), skip=st.integers(0, 500))
def test_prbs_jumps_to_any_position(order, start, skip):
    prbs = Prbs.standard(order)
    assert np.array_equal(prbs.bits(start, skip + 100)[skip:], prbs.bits(start + skip, 100))


@pytest.mark.parametrize("modulation", SHAPES)
def test_symbols_are_gray_mapped_with_unit_energy(modulation):
    symbols = transmit(modulation=modulation, symbols=32767, prbs=15)
    bits = Prbs.standard(15).bits(0, 32767 * np.prod(SHAPES[modulation]))
    np.testing.assert_allclose(symbols, modulate(bits, modulation), atol=1e-6)
    assert np.mean(np.abs(symbols) ** 2) == pytest.approx(1, abs=1e-3)


def test_a_block_is_a_seeded_permutation_of_a_codeword():
    sent = transmit(code="7,5", block_bits=100, symbols=1, interleaver_seed=3) < 0
    codeword = np.array(oracles.shift_register((7, 5), Prbs.standard(23).bits(0, 100)))
    assert np.array_equal(sent, codeword[np.argsort(np.random.PCG64(3).random_raw(204))])


def test_bursts_have_their_known_symbols_and_silence():
    frames = transmit(preamble="++-", probe="-", probe_every=2, frame_data=3, burst_gap=2, symbols=6, prbs=7)
    assert frames.tolist() == [1, 1, -1, -1, -1, -1, -1, -1, 0, 0] * 2


@pytest.mark.parametrize("spacing", [2, 3.7])
def test_pulses_have_a_raised_cosine_spectrum(spacing):
    frequency, density = welch(
        transmit(samples_per_symbol=spacing, rolloff=0.5, symbols=400_000, prbs=15), spacing, detrend=False
    )
    expected = np.cos(np.pi * np.clip(frequency - 0.25, 0, 0.5)) ** 2
    np.testing.assert_allclose(density[1:] * spacing / 2, expected[1:], atol=0.12)
    assert density[frequency > 0.8].max() < 1e-4 * density.max()


def test_the_chunk_size_changes_nothing():
    flags = {"code": "k7", "preamble": 64, "frame_data": 300, "samples_per_symbol": 2.5, "symbols": 3000}
    assert np.array_equal(transmit(7, **flags), transmit(100_000, **flags))
