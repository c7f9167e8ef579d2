"""The frames that come out are those that were sent, whatever lies between the bursts."""

import numpy as np
import pytest

import kalep
from tests import radios
from tests.receiver.links import white_noise

PREAMBLE, RUNS, RUN, PROBE = 128, 20, 40, 12  # in symbols, but for the count of runs of data
SNR_DB = 20
FILLINGS = ["silence", "tone", "modulated", "noise bursts"]
KNOWN = np.random.default_rng(1).choice([-1.0, 1.0], PREAMBLE + PROBE)
LINK = {"modulation": "qpsk", "samples_per_symbol": 2, "preamble": KNOWN[:PREAMBLE], "frame_data": RUNS * RUN}
PROBES = {"probe": KNOWN[PREAMBLE:], "probe_every": RUN}


def frame_of(bits, has_probes):
    runs = radios.symbols_of(bits, "qpsk").reshape(RUNS, RUN)
    probes = np.tile(KNOWN[PREAMBLE:][: PROBE * has_probes], (RUNS, 1))
    return np.concatenate([KNOWN[:PREAMBLE], np.hstack([runs, probes]).ravel()])


def rayleigh_gains(count, rng):
    """A sum of sinusoids, with the Doppler spread of 1 Hz at 2400 Bd."""
    angles = np.outer(np.arange(count), rng.normal(0, np.pi / 4800, 16)) + rng.uniform(0, 2 * np.pi, 16)
    return np.exp(1j * angles).sum(axis=1) / 4


def faded(samples, rng):
    """Two paths, two symbols apart. No fade is so deep that a frame is lost by right."""
    while True:
        first, second = (rayleigh_gains(len(samples), rng) / 2**0.5 for _ in range(2))
        if np.min(np.abs(first) ** 2 + np.abs(second) ** 2) > 0.1:
            return first * samples + second * np.roll(samples, 4)


def filling(kind, count, rng):
    """From 10 dB below the bursts to 10 dB above them."""
    if kind == "tone":
        samples = np.full(count, 0.5**0.5)
    elif kind == "modulated":
        modulation, sps = rng.choice(list(radios.POINTS)), rng.integers(2, 5)
        samples = (
            radios.shaped(rng.choice(radios.POINTS[modulation], count + 1), [1], sps)[20:][:count] * (sps / 2) ** 0.5
        )
    elif kind == "noise bursts":
        samples = white_noise(count, rng) * np.repeat(rng.random(count) < 0.4, rng.integers(20, 600))[:count]
    else:
        samples = np.zeros(count)
    offset = rng.uniform(-0.4, 0.4) if kind == "tone" else rng.uniform(-0.02, 0.02)
    return radios.with_frequency_offset(samples, offset) * 10 ** rng.uniform(-0.5, 0.5)


def traffic(kind, is_fading, seed):
    """Bursts of one to three frames, with gaps of up to six frames. Also each frame's bits and first sample."""
    rng = np.random.default_rng([seed, FILLINGS.index(kind), is_fading])
    pieces, bits, starts = [], [], []
    for _ in range(5):
        pieces.append(filling(kind, int(rng.choice([rng.integers(60), rng.integers(2500), rng.integers(12_000)])), rng))
        rows = rng.integers(0, 2, (rng.integers(1, 4), 2 * RUNS * RUN), np.uint8)
        frames = [frame_of(row, is_fading) for row in rows]
        bits += list(rows)
        starts += [sum(map(len, pieces)) + 2 * (radios.PULSE_DELAY + n * len(frames[0])) for n in range(len(rows))]
        burst = radios.shaped(np.concatenate(frames), [1] if is_fading else radios.ECHO)
        pieces.append(faded(burst, rng) if is_fading else burst * np.exp(2j * np.pi * rng.random()))
    pieces.append(filling(kind, int(rng.integers(6000)), rng))
    return radios.heard(np.concatenate(pieces), SNR_DB, seed=seed), np.array(bits), starts


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))])
@pytest.mark.parametrize("is_fading", [False, True], ids=["echo", "fading"])
@pytest.mark.parametrize("kind", FILLINGS)
def test_the_frames_out_are_the_frames_sent(kind, is_fading, seed):
    """The deepest fade leaves 10 dB, at which a thousandth of the bits are wrong. A wrong frame has half."""
    samples, bits, starts = traffic(kind, is_fading, seed)
    got = kalep.receive(samples, kalep.Profile(**LINK, **PROBES if is_fading else {}, threads=1))
    assert [frame.first_sample for frame in got.frames] == pytest.approx(starts, abs=6)  # either path may be stronger
    assert np.mean(got.bits.reshape(bits.shape) != bits, axis=1).max() < 0.02
