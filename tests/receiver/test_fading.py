"""Channels that fade, last or give way to another, against a receiver that is told the true channel."""

import numpy as np
import pytest

import kalep
from tests.receiver.links import Link, errors_by_frame, most_errors, qpsk_ber, white_noise

HF_POOR = {"symbol_rate": 2400, "channel": "hf-poor"}
DENSE_PROBES = {"probe": 16, "probe_every": 32, "frame_data": 1024}
SPARSE_PROBES = {"probe": 31, "probe_every": 256, "frame_data": 2048}
slow = pytest.mark.slow


def assert_loses_at_most(loss_db, link):
    """Both receivers get the same fades and the same noise, so chance moves their counts together."""
    told = link.errors_when_told(snr_db=link.profile.snr_db[0] - loss_db).sum()
    assert 100 < told < 0.01 * link.bits.size
    assert link.errors(link.samples()).sum() <= most_errors(told)


@pytest.mark.parametrize(
    ("modulation", "spread_hz", "probes", "snr_db", "frames"),
    [
        ("qpsk", 5, DENSE_PROBES, 16, 20),
        pytest.param("psk8", 1, SPARSE_PROBES, 22, 20, marks=slow),
        pytest.param("qam16", 5, DENSE_PROBES, 24, 30, marks=slow),
        pytest.param("qam64", 1, SPARSE_PROBES, 30, 20, marks=slow),
    ],
)
def test_two_watterson_paths_cost_at_most_1_db(modulation, spread_hz, probes, snr_db, frames):
    link = Link(frames, modulation=modulation, doppler_spread_hz=spread_hz, snr_db=snr_db, **HF_POOR, **probes)
    assert_loses_at_most(1, link)


@slow
@pytest.mark.parametrize(
    ("modulation", "spread_hz", "probes"), [("qam16", 5, DENSE_PROBES), ("qam64", 1, SPARSE_PROBES)]
)
def test_fading_leaves_no_floor_at_40_db(modulation, spread_hz, probes):
    link = Link(20, modulation=modulation, doppler_spread_hz=spread_hz, snr_db=40, **HF_POOR, **probes)
    # So few errors come in bursts, of about ten to a fade.
    assert link.errors(link.samples()).sum() <= 10 * most_errors(link.errors_when_told(snr_db=39).sum() / 10 + 1)


@pytest.mark.parametrize(
    ("modulation", "rotation_deg", "snr_db"),
    [
        ("bpsk", [0, 90], 6),
        ("qpsk", [0, 45], 9),
        ("qpsk", [10, 200, 75], 9),
        pytest.param("psk8", None, 14, marks=slow),
    ],
)
def test_turned_symbols_and_8psk_on_an_estimated_echo(modulation, rotation_deg, snr_db):
    link = Link(40, modulation=modulation, rotation_deg=rotation_deg, taps="1,0.5j", path_delays="0.3,2", snr_db=snr_db)
    assert_loses_at_most(0.5, link)


@slow
def test_coded_bursts_gain_from_the_bursts_before_them():
    link = Link(40, code="k7", channel="proakis-c", preamble=128, frame_data=2000, burst_gap=250, snr_db=7)
    samples = link.samples()
    alone = np.split(samples, [link.sample_at(frame, -100) for frame in range(1, 40)])
    bad_alone = np.count_nonzero(errors_by_frame(link.bits, np.concatenate([link.receive(x).bits for x in alone])))
    bad_in_turn, bad_told = np.count_nonzero(link.errors(samples)), np.count_nonzero(link.errors_when_told(snr_db=6.5))
    assert bad_in_turn <= most_errors(bad_told + 1) < bad_alone


@pytest.mark.parametrize("gap", [40, 400])
def test_two_senders_30_db_apart_take_turns(gap):
    """Each has its own echoes and carrier. The noise is the receiver's, so the weak one has 14 dB and the other 44."""
    senders = (
        {"taps": "1,0,0.4j", "frequency_offset": 0.012},
        {"taps": "0.3,-1", "frequency_offset": -0.009, "delay_symbols": 0.4},
    )
    turns = [0, 0, 0, 1, 0, 1, 1, 1, 0, 1]
    links = [Link(1, seed=number, burst_gap=gap, snr_db=200, **senders[sender]) for number, sender in enumerate(turns)]
    samples = np.concatenate(
        [link.samples() * (1 if turn else 10**1.5) for link, turn in zip(links, turns, strict=True)]
    )
    noise_var = 2 * np.mean(np.abs(links[3].samples()[100:2000]) ** 2) / 10**1.4
    got = links[0].receive(samples + np.sqrt(noise_var) * white_noise(len(samples), np.random.default_rng(0)))

    bits = np.concatenate([link.bits for link in links])
    assert len(got.frames) == len(turns)
    assert errors_by_frame(bits, got.bits).sum() <= most_errors(1 + qpsk_ber(12) * bits.size / 2)
    offsets = [senders[sender]["frequency_offset"] for sender in turns]
    assert [frame.frequency_offset for frame in got.frames] == pytest.approx(offsets, abs=1e-4)
    assert [frame.snr_db for frame in got.frames if frame.snr_db < 25] == pytest.approx([14] * 5, abs=1)


def test_a_first_frame_whose_preamble_is_in_a_fade_is_found_from_the_next():
    link = Link(3, probe=16, probe_every=50, code="k7", snr_db=15)
    times = (np.arange(len(link.sent)) - link.sample_at(0, 64)) / 2
    link.sent *= np.where(times < 950, np.sin(np.pi * times / 1900) ** 2, 1 - 0.3 * np.sin((times - 950) / 300) ** 2)
    assert not link.errors(link.samples()).any()


@pytest.mark.slow
def test_unsure_decisions_in_a_fade_do_not_teach_the_channel():
    """With dense symbols on a strong signal, they would make the Doppler spread run away, and cost whole frames."""
    paths = {"symbol_rate": 2400, "path_delays_s": "0,0.002", "fading": "watterson", "doppler_spread_hz": 5}
    frame = {"samples_per_symbol": 2, "preamble": 128, "frame_data": 6144, "probe": 16, "probe_every": 32}
    profile = kalep.Profile(**paths, **frame, modulation="qam64", snr_db=40, seed=1)
    bits = np.random.default_rng(0).integers(0, 2, 8 * 6 * 6144 - 200)
    got = kalep.receive(kalep.emulate(kalep.transmit(bits, profile), profile), profile)
    assert len(got.frames) == 8
    assert np.mean(got.bits[: len(bits)] != bits) < 1e-3
