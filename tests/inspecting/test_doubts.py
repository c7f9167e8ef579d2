"""Signals that are not what they seem: short messages in a loop, and parts or images of other signals."""

import numpy as np
import pytest

from kalep.inspecting.doubts import Place, doubts_of_choice, doubts_of_place
from kalep.inspecting.trial import Choice, Trial
from kalep_receiver.survey.findings import measure
from kalep_receiver.survey.spectrum import Band
from kalep_receiver.survey.symbols import Symbols
from tests import radios
from tests.inspecting import air

READING = Symbols(0.25, 0.0, ("bpsk",), 0.0, 0.35, range(10_000), 1000.0)
STRONG = Place(Band(-100e3, 100e3), 270e3, 1.0, 1.0)


def looped(name, text, count=3000):
    bits = np.unpackbits(np.frombuffer(text, np.uint8))
    if name == "gmsk":
        return air.frequency_keyed(np.resize(bits, count), 4, bt=0.35)
    width = {"bpsk": 1, "qpsk": 2, "qam16": 4}[name]
    labels = bits.reshape(-1, width) @ (1 << np.arange(width))
    return radios.shaped(np.resize(np.asarray(radios.POINTS[name])[labels], count), [1], 4)


@pytest.mark.parametrize(
    ("name", "text", "symbols"),
    [("bpsk", b"CQ DX", 40), ("qpsk", b"hello", 20), ("qam16", b"Hello, world! ", 28), ("gmsk", b"test ", 40)],
)
@pytest.mark.parametrize("snr_db", [16, 35])
def test_a_short_message_in_a_loop(name, text, symbols, snr_db):
    (only,) = measure(radios.heard(looped(name, text), snr_db, frequency_offset=0.13, sps=4)).signals
    (reading,) = only.readings
    assert (reading.rate, reading.carrier) == pytest.approx((0.25, 0.0325), abs=1e-4)
    assert reading.modulations[0] == name
    (doubt, *_) = doubts_of_choice(Choice(reading, name, Trial({}, 9000, 0.0, 30.0)), only.period)
    assert f"repeats every {symbols} symbols" in doubt


def test_random_data_is_no_loop():
    assert [each.period for each in measure(radios.with_noise(air.modulated("qpsk", 3000), 30)).signals] == [None]


def test_audio_tones_are_told_from_symbols_at_baseband():
    bits = air.random_bits(1500)
    for audio, is_fsk in (air.two_tone_audio(bits, 1200, 1200, 2200), True), (air.modulated("bpsk", 1500).real, False):
        assert measure(audio).signals[0].readings[0].may_be_fsk == is_fsk


@pytest.mark.parametrize(("bits", "snr_db", "count"), [(900, 7.0, 1), (900, 20.0, 0), (30_000, 7.0, 0)])
def test_a_weak_lock_needs_many_bits(bits, snr_db, count):
    assert len(doubts_of_choice(Choice(READING, "bpsk", Trial({}, bits, 0.001, snr_db)), None)) == count


@pytest.mark.parametrize(
    ("place", "words"),
    [
        (Place(Band(90e3, 110e3), 12e3, 0.01, 1.0), ["band of signal 1"]),
        (Place(Band(170e3, 180e3), 5e3, 0.01, 0.001), ["only 5 symbols"]),
        (Place(Band(300e3, 500e3), 270e3, 1e-4, 1.0), ["image of signal 1"]),
        (Place(Band(300e3, 500e3), 270e3, 0.5, 1.0), []),
    ],
)
def test_what_lies_beside_a_strong_signal(place, words):
    doubts = doubts_of_place(place, [STRONG])
    assert all(each in doubt for each, doubt in zip(words, doubts, strict=True))
