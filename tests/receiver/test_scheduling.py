"""How long blocks are, where they end, and which symbols and bits they hold."""

import numpy as np
import pytest

from kalep import Profile
from kalep.link import waveform_of
from kalep_receiver.framing.schedule import Schedule
from kalep_receiver.interfaces import MARGIN, Detection, Mode
from kalep_receiver.tracking.sizing import BlockSize

LEAST, MOST = 1000, 64_000
LAYOUT = "+-++--+-+++---+-" + "....-+" * 5


def calm_lengths(size, count):
    lengths = []
    for _ in range(count):
        lengths.append(size.symbols)
        size.follow(size.symbols, was_calm=True)
    return lengths


def schedule_of(symbol_rate=None, is_drained=False, **keys):
    waveform = waveform_of(Profile(modulation="qpsk", **keys))
    preamble = waveform.preamble.astype(np.complex64)
    detection = Detection(0, 0, modes=(Mode(waveform),), preamble=preamble, first_symbol=-len(preamble))
    return Schedule(detection, symbol_rate, is_drained, is_estimated=True)


def test_calm_blocks_double_up_to_the_most():
    assert calm_lengths(BlockSize(LEAST, MOST, free=MOST), 8) == [1000, 2000, 4000, 8000, 16_000, 32_000, MOST, MOST]


def test_a_young_lock_has_short_blocks():
    lengths = np.array(calm_lengths(BlockSize(LEAST, MOST, free=0), 30))
    ages = np.cumsum(lengths) - lengths
    assert (lengths[:8] == LEAST).all() and (lengths[8:] <= ages[8:] / 2).all()
    assert (np.diff(lengths) >= 0).all() and lengths[-1] == MOST


def test_a_surprise_starts_the_doubling_again():
    size = BlockSize(LEAST, MOST, free=0)
    calm_lengths(size, 30)
    size.follow(MOST, was_calm=False)
    assert calm_lengths(size, 3) == [1000, 2000, 4000]


@pytest.mark.parametrize("fitting", [0, 1030, 20_000, MOST])
def test_a_block_that_is_given_up_gets_shorter_and_the_next_is_the_least(fitting):
    size = BlockSize(LEAST, MOST, free=MOST)
    size.cut(MOST, fitting)
    retried, *later = calm_lengths(size, 3)
    assert max(0.8 * fitting, LEAST) <= retried < max(fitting, LEAST + 1)
    assert later == [1000, 2000]


def test_any_stretch_has_the_bits_of_its_data_symbols():
    schedule, symbols = schedule_of(layout=LAYOUT), LAYOUT * 4
    for start, stop in np.sort(np.random.default_rng(0).integers(0, len(symbols), (200, 2))).tolist():
        got = schedule.bits(start, stop)
        assert (got.start, got.stop) == (2 * symbols[:start].count("."), 2 * symbols[:stop].count("."))


def test_frames_that_stand_alone_come_whole_and_without_margins():
    schedule, length = schedule_of(layout=LAYOUT), len(LAYOUT)
    stops = [schedule.stop_after(2 * length, symbols) for symbols in (length, 2 * length - 1, 3 * length + 1)]
    assert stops == [3 * length, 3 * length, 5 * length]
    symbols = schedule.symbol_map(2 * length, 5 * length)
    assert symbols.known.tolist() == [{"+": 1, "-": -1, ".": 0}[sign] for sign in LAYOUT * 3]
    assert symbols.rotations.tolist() == [sign == "." for sign in LAYOUT * 3]
    assert (symbols.first, symbols.own, symbols.frame_symbols) == (2 * length, range(3 * length), length)


def test_a_preamble_that_comes_once_lies_before_symbol_0_and_has_no_bits():
    schedule = schedule_of(preamble="+-++--+-+++---+-", preamble_once=True, frame_data=100)
    symbols = schedule.symbol_map(-16, 200)
    assert symbols.known.tolist() == [{"+": 1, "-": -1}[sign] for sign in LAYOUT[:16]] + [0] * (200 + MARGIN)
    assert symbols.rotations.tolist() == [0] * 16 + [1] * (200 + MARGIN)
    assert (symbols.sync_word, schedule.bits(-16, 200)) == (range(16), range(400))


def test_blind_blocks_overlap_by_their_margins():
    symbols = schedule_of(channel="blind").symbol_map(1000, 1500)
    numbers = np.arange(1000 - MARGIN, 1500 + MARGIN)
    assert symbols.first == numbers[0] and numbers[symbols.own].tolist() == list(range(1000, 1500))
    assert symbols.rotations.tolist() == [1] * len(numbers) and not symbols.known.any()


@pytest.mark.parametrize(("symbol_rate", "most"), [(1200, 150), (9600, 2400), (1e5, 25_000), (1e7, 131_072)])
def test_blocks_last_a_quarter_second_at_most_unless_the_stream_is_drained(symbol_rate, most):
    assert schedule_of(symbol_rate, channel="blind").most == most
    assert schedule_of(symbol_rate, is_drained=True, channel="blind").most == 131_072
