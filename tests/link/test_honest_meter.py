"""The meter accounts for every bit, and names what is odd."""

import numpy as np
import pytest

import kalep
from kalep import Profile
from kalep.meter import Meter
from kalep.profile import load
from kalep.report import Reporter
from kalep.verdict import failure
from kalep_io.streams.faults import Faults
from kalep_io.streams.wire import Chunk
from kalep_signal.prbs import Prbs

BITS = 600
FRAMED = {"preamble": 128, "frame_data": BITS}
ONE_PREAMBLE = FRAMED | {"preamble_once": True, "probe": 16, "probe_every": 100}
PRBS = Prbs.standard(23).bits(12345, 300_000)
FROM_THE_START = Prbs.standard(23).bits(0, 60 * BITS)


def noisy(samples, snr_db, rng=None):
    noise = (rng or np.random.default_rng(0)).normal(size=(len(samples), 2)) @ [1, 1j]
    return (samples + noise * 10 ** (-np.asarray(snr_db) / 20) / 2**0.5).astype(np.complex64)


def measure(chunks, algorithm="ep", prbs=None, **keys):
    """The meter and its total, for samples or a list of (index, samples)."""
    meter, reporter = Meter(load("rx", flags=keys | {"threads": 1}), [algorithm]), Reporter("rx", Faults())
    chunks = chunks if isinstance(chunks, list) else [(0, chunks)]
    out = [each for index, samples in chunks for each in meter.receive([Chunk("s", index, samples, prbs=prbs)])]
    meter.bits = np.concatenate([each.llr < 0 for each in [*out, *meter.finish(cut_off=False)]])
    reporter.meter, reporter.inspection = meter, meter.receiver.inspect()
    return meter, reporter.status(final=True)


@pytest.mark.parametrize("seed", range(40))
def test_every_bit_between_the_first_and_last_frame_is_accounted_for(seed):
    rng, count = np.random.default_rng(seed), 16
    fates = rng.choice(["keep", "drop", "lose", "fade", "invert", "cut", "garble"], count, p=[0.7, *[0.05] * 6])
    fates[0] = fates[-1] = "keep"
    bits = PRBS[: count * BITS].reshape(count, -1) ^ (fates == "invert")[:, None]
    bits[fates == "garble"] = rng.integers(0, 2, BITS)
    frames = kalep.transmit(bits.ravel(), Profile(**FRAMED, burst_gap=150 * (seed % 2))).reshape(count, -1)
    chunks, index = [], 0
    for frame, fate in zip(frames, fates, strict=True):
        kept = {"drop": 0, "lose": 0, "cut": 128 + 300}.get(fate, len(frame))
        chunks.append((index, noisy(frame[:kept] * (fate != "fade"), 20, rng)))
        index += len(frame) * (fate != "drop")

    _, total = measure(chunks, prbs=23 if seed % 3 else None, **FRAMED)
    assert total["bits"] + total["missed_bits"] + total["unmatched_bits"] == count * BITS
    assert total["missed_frames"] == np.isin(fates, ["drop", "lose", "fade"]).sum()
    true_ber = np.mean([{"keep": 0, "invert": 1, "cut": 0.25}.get(fate, 0.5) for fate in fates])
    assert (failure(total, true_ber / 2) is None) == (true_ber == 0)
    assert failure(total, 1.2 * true_ber) is None


def test_missed_frames_show_in_the_rhythm_of_a_payload():
    frames = kalep.transmit(bytes(1000), Profile(**FRAMED)).reshape(-1, 128 + BITS)
    frames[[4, 5, 9]] = 0
    assert measure(noisy(frames.ravel(), 20), payload_out="-", **FRAMED)[1]["missed_frames"] == 3


def test_bursts_at_irregular_times_miss_nothing():
    frames, rng = kalep.transmit(PRBS[: 12 * BITS], Profile(**FRAMED)).reshape(12, -1), np.random.default_rng(0)
    samples = np.concatenate([np.pad(frame, (rng.integers(5000), 0)) for frame in frames])
    _, total = measure(noisy(samples, 20), **FRAMED)
    assert (total["bits"], total["errors"], total["missed_bits"]) == (12 * BITS, 0, 0)


@pytest.mark.parametrize("is_marked", [False, True])
def test_without_frames_lost_samples_are_missed_bits(is_marked):
    samples = noisy(1 - 2.0 * PRBS[:40_000], 20)
    _, total = measure([(0, samples[:20_000]), (25_000 if is_marked else 20_000, samples[25_000:])], channel="awgn")
    assert total["bits"] + total["missed_bits"] + total["unmatched_bits"] == 40_000
    assert "missed" in failure(total, 0.03)


def test_on_a_fading_link_all_found_frames_count():
    link = Profile(**FRAMED, channel="awgn", fading="rayleigh", snr_db=15)
    _, total = measure(kalep.emulate(kalep.transmit(PRBS[: 40 * BITS], link), link), **FRAMED)
    assert total["bits"] >= (total["frames"] - 1) * BITS > 35 * BITS


@pytest.mark.parametrize(("prbs", "errors"), [(None, 0), (23, 20_000)])
def test_an_inverted_prbs_is_named(prbs, errors):
    meter, total = measure(noisy(2.0 * Prbs.standard(23).bits(0, 20_000) - 1, 20), prbs=prbs, channel="awgn")
    assert "PRBS23 inverted" in meter.advice
    assert (total["errors"], total["reference"]) == (errors, None if prbs else "PRBS23 inverted")


@pytest.mark.parametrize("stop", [23_000, 40_000])
@pytest.mark.parametrize("link", [{"channel": "awgn"}, FRAMED])
def test_a_change_of_polarity_counts_as_errors(link, stop):
    bits = PRBS[:40_200].copy()
    bits[19_800:stop] ^= 1
    meter, total = measure(noisy(kalep.transmit(bits, Profile(**link)), 20), **link)
    assert total["errors"] + total["unmatched_bits"] == pytest.approx(stop - 19_800, abs=BITS)
    assert total["errors"] > 0.8 * (stop - 19_800)
    assert "came inverted" in meter.advice


@pytest.mark.parametrize(
    "link", [FRAMED, FRAMED | {"burst_gap": 3000}, pytest.param(ONE_PREAMBLE, marks=pytest.mark.slow)]
)
def test_a_link_that_dies_fails_if_its_sender_was_on(link):
    samples = kalep.transmit(FROM_THE_START, Profile(**link))
    told = {key: value for key, value in link.items() if key != "burst_gap"}
    delayed = measure(noisy(np.pad(samples, (30_000, 0)), 20), prbs=23, **told)[1]
    assert (delayed["unheard_samples"], failure(delayed, 1e-4, is_announced=True)) == (0, None)

    samples[len(samples) // 2 :] = 0
    total = measure(noisy(samples, 20), prbs=23, **told)[1]
    assert total["unheard_samples"] == pytest.approx(len(samples) / 2, rel=0.2)
    assert "unheard" in failure(total, 0.125, is_announced=True)
    assert failure(total, 0.125) is None


def test_so_does_one_that_starts_late_unless_the_receiver_did():
    samples = kalep.transmit(FROM_THE_START, Profile(**FRAMED))
    samples[: (half := len(samples) // 2)] = 0
    assert "unheard" in failure(measure(noisy(samples, 20), prbs=23, **FRAMED)[1], 0.125, is_announced=True)
    joined = measure([(half, noisy(samples[half:], 20))], prbs=23, **FRAMED)[1]
    assert failure(joined, 1e-4, is_announced=True) is None


@pytest.mark.parametrize("last", [0, 8])
@pytest.mark.parametrize("link", [FRAMED, {"channel": "awgn"}])
def test_a_gap_that_runs_to_the_end_is_unheard(link, last):
    samples = noisy(kalep.transmit(FROM_THE_START, Profile(**link)), 20)
    meter, stop = Meter(load("rx", flags=link), ["ep"]), len(samples) - last
    list(meter.receive([Chunk("s", 0, samples[:10_000], prbs=23), Chunk("s", stop, samples[stop:], end=True)]))
    assert meter.unheard_samples == pytest.approx(len(samples) - 10_000, abs=BITS)


@pytest.mark.parametrize("link", [FRAMED, {"channel": "awgn"}])
def test_a_sender_that_repeats_itself_is_named(link):
    samples = kalep.transmit(np.tile(PRBS[: 10 * BITS], 5), Profile(**link))
    assert "repeats itself" in measure(noisy(samples, 20), **link)[0].advice


def test_a_prbs_between_silences_is_counted():
    _, total = measure(noisy(np.pad(1 - 2.0 * PRBS[:100_000], 20_000), 20), channel="awgn")
    assert (total["bits"], total["errors"]) == (pytest.approx(100_000, abs=1024), 0)


@pytest.mark.slow
@pytest.mark.parametrize("waveform", ["mil-188-110a", "stanag-4285"])
def test_a_good_message_that_the_input_cuts_has_no_errors(waveform):
    link = {"waveform": waveform, "sample_rate": 9600}
    samples = kalep.emulate(kalep.transmit(PRBS[:24_000], Profile(**link)), Profile(**link, channel="awgn", snr_db=25))
    for stop in range(50_000, 56_000, 500):
        _, total = measure(samples[7000 * (waveform == "stanag-4285") : stop], **link)
        assert total["bits"] > 6000 and total["errors"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("link", [{"channel": "awgn"}, {"channel": "awgn", "code": "k7"}, FRAMED])
def test_swapped_iq_is_named_and_swapped_back(link):
    link = link | {"modulation": "qpsk"}
    swapped = 1j * noisy(kalep.transmit(PRBS[:12_000], Profile(**link)), 20).conj()
    assert "--swap-iq" in measure(swapped, **link)[0].advice
    meter, _ = measure(swapped, swap_iq=True, **link)
    assert (meter.advice, meter.bits[:12_000].tolist()) == (None, PRBS[:12_000].tolist())


def test_a_turned_constellation_is_named():
    link = {"channel": "awgn", "modulation": "qpsk"}
    assert "turned by 90" in measure(1j * noisy(kalep.transmit(PRBS[:12_000], Profile(**link)), 20), **link)[0].advice


@pytest.mark.parametrize("algorithm", ["ep", "ep-a", "lmmse", "dfe", "beam", "bcjr"])
@pytest.mark.parametrize(
    "link",
    [
        {"snr_db": 16},
        pytest.param({"modulation": "pam4", "snr_db": 23}, marks=pytest.mark.slow),
        pytest.param({"code": "k7", "snr_db": 4.5}, marks=pytest.mark.slow),
        pytest.param({"snr_db": 12, "preamble": 256, "phase_deg": 30}, marks=pytest.mark.slow),
    ],
)
def test_the_estimated_ber_is_within_a_factor_of_3(algorithm, link):
    samples = kalep.emulate(kalep.transmit(PRBS, Profile(**link)), Profile(**link))
    meter, total = measure(samples, algorithm, **link)
    errors = np.count_nonzero(meter.bits[: len(PRBS)] != PRBS)
    assert errors > 50
    assert 1 / 3 < total["estimated_ber"] * len(PRBS) / errors < 3


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ep", "dfe"])
@pytest.mark.parametrize(("sent", "told"), [({}, {"channel": "blind"}), (ONE_PREAMBLE, ONE_PREAMBLE)])
def test_so_is_that_of_a_signal_without_single_frames(algorithm, sent, told):
    link = Profile(**sent, samples_per_symbol=2, phase_deg=30, snr_db=14)
    _, total = measure(kalep.emulate(kalep.transmit(PRBS, link), link), algorithm, samples_per_symbol=2, **told)
    assert total["errors"] > 50
    assert 1 / 3 < total["estimated_ber"] / total["ber"] < 3


@pytest.mark.parametrize("link", [FRAMED, {"channel": "awgn"}])
def test_the_totals_snr_is_the_mean_of_the_run(link):
    samples = kalep.transmit(PRBS[:60_000], Profile(**link))
    snr_db = np.where(np.arange(len(samples)) < 0.8 * len(samples), 10, 30)
    assert measure(noisy(samples, snr_db), **link)[1]["snr_db"] == pytest.approx(14, abs=1)


def test_no_lock_without_samples_or_with_bits_that_stop_following():
    bits = np.concatenate([PRBS[: 5 * BITS], np.random.default_rng(0).integers(0, 2, 5 * BITS)])
    samples = noisy(kalep.transmit(bits, Profile(**FRAMED)), 20)
    assert measure(samples, **FRAMED)[1]["lock"] == "searching"
    meter, total = measure(samples[: len(samples) // 2], **FRAMED)
    idle = Reporter("rx", Faults())
    idle.meter = meter
    assert (total["lock"], idle.status()["lock"]) == ("locked", "searching")


@pytest.mark.parametrize("rail", [1.0, 1.25, 5.0])
def test_clipping_is_measured(rail):
    samples = np.round(64 * noisy(1 - 2.0 * PRBS[:20_000], 10).view("f4").clip(-rail, rail)).view("c8") / 64
    share = np.mean(np.abs(samples.view("f4")) >= rail)
    assert measure(samples, channel="awgn")[1]["clipped"] == pytest.approx(share, rel=0.25)


@pytest.mark.parametrize("link", [{"channel": "awgn"}, {"channel": "proakis-c"}, FRAMED | {"samples_per_symbol": 2}])
def test_a_clean_signal_is_not_clipped(link):
    samples = kalep.emulate(kalep.transmit(PRBS[:20_000], Profile(**link)), Profile(**link, snr_db=300))
    assert measure(samples, **link)[1]["clipped"] == 0


def test_a_missing_prbs_is_mentioned_only_where_one_is_wanted(kalep, tmp_path):
    noisy(np.random.default_rng(0).choice([-1, 1], 20_000), 18).tofile(path := tmp_path / "x.cf32")
    plain, judged = (
        kalep("rx", "--input", path, "--channel=awgn", "--json", *more) for more in ([], ["--max-ber=0.1"])
    )
    assert (plain.total()["lock"], judged.wait(), judged.status["lock"]) == ("locked", 3, "searching")
    assert ("PRBS" in plain.log, "followed no PRBS" in judged.log) == (False, True)
