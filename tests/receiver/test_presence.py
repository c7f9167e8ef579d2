"""Whether known symbols are where they should be, and where they stop."""

import numpy as np
import pytest

from kalep_receiver.acquisition.presence import KnownSymbols
from kalep_receiver.acquisition.synchronizer import Synchronizer
from kalep_receiver.conditioning.baseband import Baseband
from kalep_signal.pulse import Pulse
from tests import radios

LENGTH, SILENCE, SYNC_WORD = 2000, 300, range(128)
NUMBERS = np.arange(LENGTH)
IS_KNOWN = (SYNC_WORD.stop > NUMBERS) | (NUMBERS % 50 >= 34)
KNOWN = (np.random.default_rng(0).choice([-1, 1], LENGTH) * IS_KNOWN).astype(np.complex64)
DATA = np.random.default_rng(1).choice(radios.POINTS["qpsk"], LENGTH)
FRAME = np.where(IS_KNOWN, KNOWN, DATA)
START = 2 * (SILENCE + radios.PULSE_DELAY)


def expected_in(symbols):
    """The frame's known symbols, where these were sent."""
    baseband = Baseband(Pulse(2), 0.02, LENGTH)
    baseband.append(radios.heard(radios.shaped(np.pad(symbols, SILENCE)), 15))
    baseband.finish()
    synchronizer = Synchronizer(KNOWN[SYNC_WORD], 2, radios.ROLLOFF, 20, 0.02)
    return KnownSymbols(baseband, synchronizer, START - baseband.input_time(0), radios.FREQUENCY_OFFSET, KNOWN)


def test_a_whole_frame_is_there_to_its_end():
    known = expected_in(FRAME)
    assert known.are_there(0, 128, in_place=True) and known.show_frame(SYNC_WORD) and known.reach_the_end()
    assert known.end_of_signal() == np.inf


@pytest.mark.parametrize(
    "symbols", [0 * DATA, DATA, np.exp(0.3j * NUMBERS), np.roll(FRAME, 75)], ids=["noise", "data", "tone", "elsewhere"]
)
def test_nothing_else_passes_for_it(symbols):
    known = expected_in(symbols)
    assert not (known.are_there(0, 128) or known.show_frame(SYNC_WORD) or known.reach_the_end())


@pytest.mark.parametrize("stop", [400, 1000, 1333, 1900])
def test_a_signal_that_stops_is_found_to_stop_there(stop):
    assert expected_in(FRAME * (stop > NUMBERS)).end_of_signal() == pytest.approx(START + 2 * stop, abs=16)


@pytest.mark.parametrize("is_sent", [NUMBERS < 900, NUMBERS > 1200], ids=["first", "second"])
def test_one_half_shows_no_frame(is_sent):
    assert not expected_in(FRAME * is_sent).show_frame(SYNC_WORD)


def test_a_missing_sync_word_is_excused_only_by_a_fade():
    faded, replaced = (expected_in(np.where(NUMBERS < 128, each, FRAME)) for each in (0, DATA))
    assert faded.show_frame(SYNC_WORD) and faded.lead_into_next(SYNC_WORD)
    assert not replaced.lead_into_next(SYNC_WORD)
