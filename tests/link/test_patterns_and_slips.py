"""Test sets' patterns and the user's own are sent and found, and a slip is an event that stays out of the BER."""

import numpy as np
import pytest
from scipy.signal import max_len_seq

from kalep import Profile
from kalep.pattern import own_pattern_of, sent_pattern_of
from kalep_receiver.metering.pattern_search import find_pattern, solve_prbs
from kalep_signal.patterns import Loop
from tests import radios
from tests.link.test_honest_meter import measure

POLYNOMIALS = {
    "PRBS13": (13, [1, 2, 12]),
    "PRBS16": (16, [11, 13, 14]),
    "PRBS20": (20, [3]),
    "PRBS20 reversed": (20, [17]),
    "PRBS21": (21, [19]),
}
OWN = {
    "random": np.random.default_rng(0).bytes(300),
    "long": np.random.default_rng(0).bytes(200_000),
    "text": b"THE QUICK BROWN FOX JUMPS OVER THE LAZY DOG\r\n",
    "mostly zeros": b"\x1a\xcf\xfc\x1d" + bytes(100),
    "one byte": b"\x55",
}
BLIND = {"channel": "blind", "modulation": "qpsk", "samples_per_symbol": 2}
FRAMED = {"preamble": 256, "modulation": "qpsk", "samples_per_symbol": 2}


def sequence(name, count):
    order, taps = POLYNOMIALS[name]
    return max_len_seq(order, length=count, taps=[order - tap for tap in taps])[0].astype(np.uint8)


def looped(data, count, start=1234):
    return np.resize(np.unpackbits(np.frombuffer(data, np.uint8)), start + count)[start:]


def counted(bits, **keys):
    return measure(radios.with_noise(1 - 2.0 * bits, 20), channel="awgn", **keys)[1]


@pytest.fixture
def file_of(tmp_path):
    def written(data):
        (tmp_path / "pattern").write_bytes(data)
        return str(tmp_path / "pattern")

    return written


@pytest.mark.parametrize("name", POLYNOMIALS)
def test_a_test_sets_pattern_is_sent_and_found(name):
    bits, profile = sequence(name, 40_000), Profile(prbs=POLYNOMIALS[name][0], prbs_reversed="reversed" in name)
    assert np.array_equal(sent_pattern_of(profile).bits(30_000, 10_000), bits[30_000:])
    bits[12_000::3000] ^= 1
    total = counted(bits[10_000:])
    assert (total["reference"], total["bits"], total["errors"], total["slips"]) == (name, 30_000, 10, 0)


@pytest.mark.parametrize("name", POLYNOMIALS)
def test_the_surest_bits_show_a_prbs_among_many_errors(name):
    rng, bits = np.random.default_rng(0), 1 ^ sequence(name, 14_000)[10_000:]
    llr = (1 - 2.0 * bits) * np.where(rng.random(4000) < 0.1, 9, rng.normal(0.2, 1, 4000))
    assert np.mean((llr < 0) != bits) > 0.35
    assert np.array_equal(solve_prbs(llr, 77).bits(77, 4000), bits)
    assert solve_prbs(rng.normal(size=4000), 0) is None


@pytest.mark.parametrize("kind", OWN)
@pytest.mark.parametrize("rate", [0, 0.03])
def test_every_error_in_the_users_own_pattern_is_counted(kind, rate, file_of):
    wrong = np.random.default_rng(1).random(30_000) < rate
    total = counted(looped(OWN[kind], 30_000) ^ wrong, pattern=file_of(OWN[kind]))
    assert (total["reference"], total["bits"], total["errors"]) == ("own pattern", 30_000, wrong.sum())


def test_with_its_own_pattern_a_receiver_counts_no_other(file_of):
    assert counted(radios.prbs(15, 20_000), pattern=file_of(OWN["random"]))["bits"] == 0
    assert find_pattern(looped(OWN["text"], 4000), 0, Loop.of(OWN["long"])) is None


@pytest.mark.parametrize(("link", "laid_out"), [(BLIND, radios.unframed), (FRAMED, radios.framed)])
def test_the_users_own_pattern_is_found_on_an_estimated_channel(link, laid_out, file_of):
    samples = radios.heard(laid_out(looped(OWN["random"], 48_000), "qpsk"), 20)
    total = measure(samples * 1j, pattern=file_of(OWN["random"]), **link)[1]
    assert (total["errors"], total["evm_reference"]) == (0, "pattern")
    assert total["bits"] > 47_000


def test_a_pattern_that_cannot_be_used_is_refused(file_of, tmp_path):
    for keys, cause in [
        ({"pattern": str(tmp_path / "none")}, "No such file"),
        ({"pattern": str(tmp_path)}, "directory"),
        ({"pattern": file_of(b"")}, "must hold 1 to"),
        ({"pattern": file_of(b""), "payload": "data"}, "only one"),
    ]:
        with pytest.raises(ValueError, match=cause):
            own_pattern_of(Profile(**keys))


def without(samples, places, count):
    return np.delete(samples, (np.array(places)[:, None] + np.arange(count)).ravel())


@pytest.mark.parametrize("count", [1, 1000, 20_001])
@pytest.mark.parametrize("order", [9, 23])
def test_slips_on_a_known_channel(order, count):
    total = counted(without(radios.prbs(order, 120_000), [20_000, 50_111, 80_222], count))
    assert (total["slips"], total["errors"]) == (3, 0)
    assert total["unmatched_bits"] <= 3 * 3 * 256


@pytest.mark.parametrize("count", [2, 126, 250, 1000, 1001])
def test_slips_in_a_blind_stream(count):
    samples = radios.heard(radios.unframed(radios.prbs(23, 240_000), "qpsk"), 20)
    total = measure(without(samples, [60_000, 150_000], count), "beam", **BLIND)[1]
    assert (total["slips"], total["errors"]) == (2, 0)
    assert total["unmatched_bits"] + total["missed_bits"] < 2 * (count + 9000)  # a turned block may be lost


@pytest.mark.parametrize("count", [101, 1000, 4001, 12_000])
@pytest.mark.parametrize("places", [(30_000, 71_000), (33_500, 67_000)])
def test_slips_among_frames(places, count):
    samples = radios.heard(radios.framed(radios.prbs(23, 20 * 4800), "qpsk"), 20)
    total = measure(without(samples, places, count), "beam", **FRAMED)[1]
    assert (total["slips"], total["errors"]) == (2, 0)
    assert total["bits"] + total["unmatched_bits"] + total["missed_bits"] == 20 * 4800


@pytest.mark.parametrize(("link", "laid_out"), [(BLIND, radios.unframed), (FRAMED, radios.framed)])
def test_an_announced_gap_is_no_slip(link, laid_out):
    samples = radios.heard(laid_out(radios.prbs(23, 20 * 4800), "qpsk"), 20)
    total = measure([(0, samples[:50_000]), (51_001, samples[51_001:])], **link)[1]
    assert (total["slips"], total["errors"] < 4) == (0, True)  # the last symbols before it lack samples
    assert total["missed_bits"] > 0


def test_a_frame_that_interference_spoils_counts_with_all_its_errors():
    samples = radios.heard(radios.framed(radios.prbs(23, 10 * 4800), "qpsk"), 20)
    samples[25_000:26_750] = radios.with_noise(np.zeros(1750), 3)
    total = measure(samples, "beam", **FRAMED)[1]
    assert (total["slips"], total["bits"]) == (0, 48_000)
    assert total["errors"] > 500


@pytest.mark.slow
def test_the_commands_send_a_pattern_name_a_slip_and_judge_the_evm(kalep, file_of, tmp_path):
    pattern, sent, heard = file_of(OWN["random"]), tmp_path / "sent.cf32", tmp_path / "heard.cf32"
    assert kalep("tx", "--pattern", pattern, "--symbols=40000", "--output", str(sent)).wait() == 0
    samples = np.fromfile(sent, np.complex64)
    assert np.array_equal(samples.real < 0, looped(OWN["random"], 40_000, 0))
    radios.with_noise(without(samples, [20_000], 77), 20).tofile(heard)
    for limit, status in (10.5, 0), (9.5, 3):
        rx = kalep("rx", "--input", str(heard), "--channel=awgn", "--pattern", pattern, f"--max-evm={limit}", "--json")
        assert rx.wait() == status
        assert ("fails --max-evm" in rx.log, "slipped" in rx.log) == (bool(status), True)
        total = rx.status
        assert (total["slips"], total["errors"], total["evm_reference"], total["doubts"]) == (1, 0, "pattern", [])
