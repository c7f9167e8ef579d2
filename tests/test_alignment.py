"""The benchmarks' error count, on the signals that they use."""

import numpy as np
import pytest

import kalep
from benchmarks.alignment import nearest_bits, settled_ber, wrong_shares
from tests import radios

SYMBOLS = 100_000


@pytest.fixture(params=["qpsk", "qam16"])
def link(request):
    bits = radios.prbs(23, SYMBOLS * radios.bits_per_symbol(request.param))
    return bits, radios.symbols_of(bits, request.param), radios.POINTS[request.param]


def test_a_delay_and_a_rotation_cost_nothing(link):
    bits, symbols, points = link
    decided = nearest_bits(1j * symbols[37:], points)
    assert settled_ber(bits, decided, points) == 0
    assert np.array_equal(wrong_shares(bits, decided, points), [np.nan] * 37 + [0] * (SYMBOLS - 37), equal_nan=True)
    assert settled_ber(bits, decided, points, may_rotate=False) > 0.4


def test_a_slip_costs_under_a_stretch(link):
    bits, symbols, points = link
    slipped = np.concatenate([symbols[:50_300], -symbols[50_303:]])
    assert 0 < settled_ber(bits, nearest_bits(slipped, points), points) < 500 / SYMBOLS


def test_missing_bits_are_half_wrong(link):
    bits, symbols, points = link
    decided = nearest_bits(np.delete(symbols, np.s_[40_000:70_000]), points)
    assert settled_ber(bits, decided, points) == pytest.approx(0.5 * 30_000 / 89_000)
    assert settled_ber(bits, bits[:0], points) == 0.5


@pytest.mark.parametrize("modulation", radios.POINTS)
def test_the_radios_frames_are_kaleps(modulation):
    bits = radios.prbs(15, 4800 * radios.bits_per_symbol(modulation))
    sent = kalep.transmit(bits, kalep.Profile(modulation=modulation, preamble=256))
    assert np.allclose(radios.in_frames(radios.symbols_of(bits, modulation)), sent)
