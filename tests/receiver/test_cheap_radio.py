"""QPSK with an echo through a cheap radio: phase noise, drift, a wrong clock, I/Q imbalance and DC, all at once."""

import functools

import numpy as np
import pytest

import kalep
from tests import radios
from tests.receiver.links import most_errors, qpsk_ber
from tests.receiver.scoring import FRAME_DATA, bit_errors, errors_of_viterbi, profile_for, random_bits, sent_symbols

SNR_DB = 9
SHORT, LONG = 40, 125  # frames; over 300,000 symbols the blocks reach their greatest length
FRAMED_AND_BLIND = pytest.mark.parametrize("is_framed", [True, False], ids=["framed", "blind"])
SHORT_AND_LONG = pytest.mark.parametrize("frames", [SHORT, pytest.param(LONG, marks=pytest.mark.slow)])


@functools.cache
def stream(frames, is_framed):
    """The bits, their samples, and what the receiver makes of those in one piece."""
    bits = random_bits(frames)
    samples = radios.heard(radios.shaped(sent_symbols(bits, is_framed)), SNR_DB, **radios.CHEAP_RADIO)
    return bits, samples, kalep.receive(samples, profile_for(is_framed))


def assert_loses_under_half_a_db(got, bits, is_framed):
    assert bit_errors(got, bits, is_framed) <= most_errors(errors_of_viterbi(bits, SNR_DB - 0.5))


def test_the_yardstick_has_the_textbook_rate_without_an_echo_and_loses_little_to_one():
    bits = random_bits(LONG)
    expected = qpsk_ber(SNR_DB) * len(bits)
    assert errors_of_viterbi(bits, SNR_DB, taps=(1, 0)) == pytest.approx(expected, abs=4 * expected**0.5)
    assert expected < errors_of_viterbi(bits, SNR_DB) < qpsk_ber(SNR_DB - 1) * len(bits)


@FRAMED_AND_BLIND
@SHORT_AND_LONG
def test_it_loses_under_half_a_db_to_a_receiver_that_knows_channel_and_phase(frames, is_framed):
    bits, _, whole = stream(frames, is_framed)
    assert_loses_under_half_a_db(whole.bits, bits, is_framed)


@FRAMED_AND_BLIND
@SHORT_AND_LONG
@pytest.mark.parametrize("pieces", [3, 400])
def test_where_the_stream_is_cut_changes_nothing(frames, is_framed, pieces):
    _, samples, whole = stream(frames, is_framed)
    cuts = np.random.default_rng(pieces).integers(0, len(samples), pieces - 1)
    receiver = kalep.Receiver(profile_for(is_framed))
    parts = [*map(receiver.process, np.split(samples, np.sort([*cuts, cuts[0], cuts[0] + 1]))), receiver.flush()]
    assert np.array_equal(np.concatenate([part.llr for part in parts]), whole.llr)
    assert tuple(frame for part in parts for frame in part.frames) == whole.frames


@FRAMED_AND_BLIND
def test_draining_gives_bits_early_and_all_of_them_in_the_end(is_framed):
    """After a pause, no more waits than the shortest block and what the filters look ahead."""
    bits, samples, _ = stream(LONG, is_framed)
    receiver, parts, early = kalep.Receiver(profile_for(is_framed)), [], 0
    shortest = FRAME_DATA if is_framed else 4096
    for number, piece in enumerate(np.array_split(samples, 7), 1):
        parts += [receiver.process(piece).bits, receiver.drain().bits]
        early += len(parts[-1])
        assert sum(map(len, parts)) > len(bits) * number / 7 - 2 * (shortest + 1024)
        assert not len(receiver.drain().bits)
    assert early
    assert_loses_under_half_a_db(np.concatenate([*parts, receiver.flush().bits]), bits, is_framed)
