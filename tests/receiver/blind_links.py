"""Random links for the blind receiver, made without kalep, and what it makes of them."""

import logging
from typing import NamedTuple

import numpy as np

import kalep
from benchmarks.alignment import wrong_shares
from tests import radios

POINTS = radios.POINTS
CHANNELS = {
    "none": (1,),
    "weak echo": (1, 0.25j),
    "echo": (1, 0.5j),
    "late echo": (1, 0, 0, -0.4 + 0.2j),
    "three paths": (1, 0.7j, -0.5),
    "null": (0.407, 0.815, 0.407),
}
CLEAR_SNR_DB = {"bpsk": 9, "qpsk": 12, "qam16": 19}  # for a BER under 1e-4 with no echo
DATA = ("random", "pn9", "pn7", "message", "text", "pattern", "flags", "idle", "preamble")
_WORDS = "the quick brown fox jumps over a lazy dog and runs 0123 4567 to its den".split()  # noqa: SIM905


def data_of(kind, count, rng):
    def bits_of(text):
        return np.unpackbits(np.frombuffer(text, np.uint8))

    def between(filler):
        sizes = rng.integers(300, 3000, (count // 600 + 1, 2)) // 8 * 8
        return np.concatenate([part for a, b in sizes for part in (rng.integers(0, 2, a), np.resize(filler, b))])

    makers = {
        "random": lambda: rng.integers(0, 2, count),
        "pn9": lambda: radios.prbs(9, count),
        "pn7": lambda: radios.prbs(7, count),
        "message": lambda: bits_of(" ".join(rng.choice(_WORDS, rng.integers(2, 12))).encode()),
        "text": lambda: bits_of(" ".join(rng.choice(_WORDS, count // 16)).encode()),
        "pattern": lambda: np.append([0, 1, 1, 0, 0, 0, 1, 1], rng.integers(0, 2, 8 * rng.integers(1, 8))),
        "flags": lambda: np.append(
            np.resize([0, 1, 1, 1, 1, 1, 1, 0], count // 24 * 8), between([0, 1, 1, 1, 1, 1, 1, 0])
        ),
        "idle": lambda: between([0]),
        "preamble": lambda: np.append(np.resize([0, 0, 1, 1], count // 24 * 8), rng.integers(0, 2, count)),
    }
    return np.resize(makers[kind](), count).astype(np.uint8)


class Link(NamedTuple):
    seed: int
    modulation: str = "qpsk"
    data: str = "random"
    channel: str = "none"
    snr_db: float = 20.0
    symbols: int = 6000
    silence: int = 0  # symbols of noise at each end
    is_cheap: bool = False
    named: str | None = None  # the modulation that the receiver is told, if that is another
    symbol_rate: float | None = None

    @classmethod
    def random(cls, seed):
        rng = np.random.default_rng([seed, 7])
        modulation, data, channel = (str(rng.choice(list(each))) for each in (POINTS, DATA, CHANNELS))
        snr_db = round(CLEAR_SNR_DB[modulation] + rng.choice([-6, -3, 0, 3, 6, 15]) + 2 * (channel == "null"))
        symbols, silence = int(rng.choice([300, 1500, 6000, 14000])), int(rng.choice([0, 700, 3000]))
        named = str(rng.choice(list(POINTS))) if rng.random() < 0.15 else modulation
        rate = (None, 1200.0)[rng.integers(2)]
        return cls(seed, modulation, data, channel, snr_db, symbols, silence, rng.random() < 0.5, named, rate)

    def signal(self):
        rng = np.random.default_rng([self.seed, 8])
        bits = data_of(self.data, self.symbols * radios.bits_per_symbol(self.modulation), rng)
        samples = np.pad(radios.unframed(bits, self.modulation, CHANNELS[self.channel]), 2 * self.silence)
        flaws = radios.CHEAP_RADIO if self.is_cheap else {}
        offset = rng.uniform(-0.015, 0.015)
        return bits, radios.heard(samples, self.snr_db, frequency_offset=offset, seed=self.seed, **flaws)

    def profile(self):
        keys = {"channel": "blind", "samples_per_symbol": 2, "algorithm": "beam", "threads": 1}
        return kalep.Profile(modulation=self.named or self.modulation, symbol_rate=self.symbol_rate, **keys)


class Outcome(NamedTuple):
    share: float  # the symbols that came out, over those sent
    ber: float  # of what came out, at the one best delay and rotation
    estimated_ber: float
    warnings: list[str]

    @property
    def is_honest(self):
        return bool(self.warnings) or self.ber <= max(1e-2, 10 * self.estimated_ber)


class _Warnings(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.said = []

    def emit(self, record):
        self.said += [record.getMessage()] * ("compiling" not in record.getMessage())


def received(samples, profile):
    """And the warnings on the way."""
    heard, logger = _Warnings(), logging.getLogger("kalep_receiver")
    logger.addHandler(heard)
    try:
        return kalep.receive(samples, profile), heard.said
    finally:
        logger.removeHandler(heard)


def outcome_of(link):
    bits, samples = link.signal()
    got, warnings = received(samples, link.profile())
    if not len(got.llr):
        return Outcome(0.0, 0.0, 0.0, warnings)
    named = link.named or link.modulation
    count, ber = len(got.llr) // radios.bits_per_symbol(named), 0.5
    if named == link.modulation:
        shares = wrong_shares(bits, got.bits, POINTS[named])
        ber = (np.nansum(shares) + 0.5 * (count - np.count_nonzero(~np.isnan(shares)))) / count
    estimate = np.mean(1 / (1 + np.exp(np.abs(got.llr.astype(float)).clip(max=60))))
    return Outcome(count / link.symbols, float(ber), float(estimate), warnings)
