"""A decoder that is given the wrong code says so, and one that is given the right code does not."""

import itertools
import json

import numpy as np
import pytest

import kalep
from kalep import Profile
from kalep_receiver.decoding.decoder import Decoder
from kalep_receiver.decoding.fit import FitTest
from tests.waveforms.test_standards import STANAG, TEXT, audio, receive

BITS = np.random.default_rng(0).integers(0, 2, 6000)
PATH = {"channel": "proakis-a", "snr_db": 20, "threads": 1}
LINKS = {
    "known channel": {},
    "frames": {"preamble": 256, "modulation": "qpsk"},
    "running on": {"preamble": 256, "code_tail": False},
}
SLIPS = {
    "--code 171,-133": ({"code": "ccsds"}, {"code": "k7"}),
    "--code 133,171": ({"code": "133,171"}, {"code": "k7"}),
    "--interleaver none": ({"code": "k7", "interleaver": "none"}, {"code": "k7"}),
    "--puncture 3/4": ({"code": "k7", "puncture": "3/4", "interleaver": "none"}, {"code": "k7", "interleaver": "none"}),
    "--code 171,-133 ": ({"code": "171,-133", "puncture": "7/8"}, {"code": "ccsds", "puncture": "7/8"}),
}


def through(sender, receiver):
    link = Profile(**PATH | sender)
    return kalep.receive(kalep.emulate(kalep.transmit(BITS, link), link), Profile(**PATH | receiver))


@pytest.mark.parametrize(
    "link", [pytest.param(each, marks=pytest.mark.slow if each == "running on" else ()) for each in LINKS]
)
@pytest.mark.parametrize("flags", SLIPS)
def test_the_setting_that_fits_is_named(caplog, link, flags):
    got = through(*(LINKS[link] | keys for keys in SLIPS[flags]))
    assert caplog.messages.count(f"the signal does not fit the code; it fits with {flags.strip()}") == 1
    assert {each.verdict for each in got.frames} <= {"bad"}
    assert np.median(np.abs(got.llr)) <= 1


@pytest.mark.parametrize(("channel", "snr_db"), [("awgn", 3), ("proakis-c", 9), ("proakis-c", 14)])
def test_the_right_code_fits_where_the_turbo_loop_is_needed(caplog, channel, snr_db):
    link = LINKS["frames"] | {"code": "k7", "channel": channel, "snr_db": snr_db}
    got = through(link, link)
    assert np.mean(np.abs(got.llr) <= 1) < 1e-3 and "fit" not in caplog.text


def test_a_code_that_cannot_be_guessed(caplog):
    got = through(LINKS["frames"] | {"code": "k7", "interleaver_seed": 5}, LINKS["frames"] | {"code": "k7"})
    assert {each.verdict for each in got.frames} == {"bad"}
    assert "does not fit the code; it is too weak, or has another --code" in caplog.text


@pytest.mark.slow
def test_a_blind_start_names_the_code(caplog):
    keys = {"code_tail": False, "interleaver": "none", "samples_per_symbol": 2}
    assert not len(through(keys | {"code": "ccsds"}, keys | {"code": "k7", "channel": "blind"}).llr)
    assert "it fits with --code 171,-133" in caplog.text


@pytest.mark.parametrize("ebn0_db", [0, 1.5, 3, 10])
def test_true_llrs_seldom_refute_the_right_code_and_random_ones_never_fit(ebn0_db):
    """Of 400 windows, under exp(-5) of 400 = 2.7 may be refuted; 10 would have a chance below 1e-3."""
    rng, code, snr = np.random.default_rng(1), kalep.ConvolutionalCode.named("k7"), 10 ** (ebn0_db / 10)
    is_free, fits = np.arange(100 * 256) < 100 * 256 - 6, []
    coded = np.array([code.encode(rng.integers(0, 2, is_free.sum())) for _ in range(4)])
    for sent in coded, rng.permuted(coded, axis=1):
        llr = (2 * snr * (1 - 2.0 * sent + rng.normal(0, snr**-0.5, sent.shape))).astype(np.float32).clip(-15, 15)
        test = FitTest(4, is_free, 2)
        test.update(np.arange(4), llr, Decoder(code, np.float32).odds(llr)[1])
        fits.append(test.result(is_free, 0))
    assert len(fits[0].misfits) < 10
    assert not fits[1].fitting
    if ebn0_db == 10:
        assert (fits[0].fitting, len(fits[1].misfits)) == (400, 400)


WRONG_MODES = itertools.permutations([(2400, "short"), (600, "long"), (300, "short"), (75, "short")], 2)


@pytest.mark.parametrize(
    ("sent", "told"),
    [pytest.param(*pair, marks=pytest.mark.slow if n != 1 else ()) for n, pair in enumerate(WRONG_MODES)],
    ids=str,
)
def test_stanag_4285_in_the_wrong_mode(caplog, sent, told):
    samples = audio(TEXT[:100], STANAG, bit_rate=sent[0], interleave=sent[1])
    got = receive(samples, STANAG, bit_rate=told[0], interleave=told[1])
    assert {each.verdict for each in got.frames} <= {"bad"}
    assert "give --bit-rate {} --interleave {}".format(*sent) in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(("code", "status"), [("ccsds", 0), ("k7", 4)])
def test_rx_fails_with_the_wrong_code(kalep, tmp_path, code, status):
    sent, records, link = tmp_path / "sent.cf32", tmp_path / "frames.jsonl", ("--preamble=256", "--modulation=qpsk")
    kalep("tx", *link, "--code=ccsds", "--symbols=7200", "--output", sent, "--json").total()
    rx = kalep("rx", *link, "--code", code, "--input", sent, "--frames-out", records)
    assert rx.wait() == status
    assert [json.loads(line)["verdict"] for line in records.read_text().splitlines()] == [
        "bad" if status else "good"
    ] * 3
