"""Receives the signals of `tests.radios` through the library, and counts what came out wrong."""

import numpy as np
from scipy.signal import correlate

import kalep
from tests import radios

FRAME_DATA = 2400
EDGE = 100  # symbols at each end of a signal without known symbols, which a receiver may miss


def profile_for(is_framed, modulation="qpsk", **keys):
    start = {"preamble": 256, "frame_data": FRAME_DATA} if is_framed else {"channel": "blind"}
    usual = {"modulation": modulation, "samples_per_symbol": 2, "algorithm": "beam", "threads": 1}
    return kalep.Profile(**usual | start | keys)


def random_bits(frames, modulation="qpsk", seed=0):
    count = frames * FRAME_DATA * radios.bits_per_symbol(modulation)
    return np.random.default_rng(seed).integers(0, 2, count, np.uint8)


def sent_symbols(bits, is_framed, modulation="qpsk"):
    symbols = radios.symbols_of(bits, modulation)
    return np.pad(radios.in_frames(symbols), 100) if is_framed else symbols


def bit_errors(got, sent, is_framed, modulation="qpsk"):
    """Frames must all come out. A blind receiver has one delay and one quarter turn free, so a slip counts in full."""
    if is_framed:
        assert len(got) == len(sent)
        return np.count_nonzero(got != sent)
    width, points = radios.bits_per_symbol(modulation), radios.POINTS[modulation]
    assert abs(len(got) - len(sent)) <= 2 * EDGE * width
    sent = sent[EDGE * width : -EDGE * width]
    decided, wanted = radios.symbols_of(got, modulation), radios.symbols_of(sent, modulation)
    fits = correlate(decided, wanted, "valid")
    delay = np.argmax(np.abs(fits))
    turned = decided[delay:][: len(wanted)] / 1j ** round(np.angle(fits[delay]) / (np.pi / 2))
    labels = np.abs(turned[:, None] - points).argmin(axis=1)
    return np.count_nonzero((labels[:, None] >> np.arange(width)[::-1] & 1).ravel() != sent)


def errors_in(samples, sent, is_framed, modulation="qpsk", **keys):
    got = kalep.receive(samples.astype(np.complex64), profile_for(is_framed, modulation, **keys))
    return bit_errors(got.bits, sent, is_framed, modulation)


def errors_of_viterbi(bits, snr_db, modulation="qpsk", taps=radios.ECHO):
    """Those of the likeliest sequence behind two known taps, with a perfect radio. Each row starts from silence."""
    points, (direct, echo) = radios.POINTS[modulation], radios.unit_taps(taps)
    rows = np.pad(radios.symbols_of(bits, modulation).reshape(-1, FRAME_DATA), ((0, 0), (1, 1)))
    clean = direct * rows[:, 1:] + echo * rows[:, :-1]
    samples = radios.with_noise(clean.ravel(), snr_db, seed=99).reshape(clean.shape).T
    costs, parents = np.abs(samples[0, :, None] - direct * points) ** 2, []
    for sample in samples[1:-1]:
        ways = costs[:, None] + np.abs(sample[:, None, None] - direct * points[:, None] - echo * points) ** 2
        parents.append(ways.argmin(axis=2))
        costs = ways.min(axis=2)
    labels = [np.argmin(costs + np.abs(samples[-1, :, None] - echo * points) ** 2, axis=1)]
    for parent in reversed(parents):
        labels.append(parent[np.arange(len(rows)), labels[-1]])
    shifts = np.arange(radios.bits_per_symbol(modulation))[::-1]
    return np.count_nonzero((np.transpose(labels[::-1])[..., None] >> shifts & 1).ravel() != bits)
