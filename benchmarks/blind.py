"""The blind receiver: how often it locks, what it loses against a known channel, and GNU Radio's usual chain."""

import functools

import numpy as np

import kalep
from benchmarks.alignment import settled_ber, wrong_shares
from benchmarks.measuring import gnuradio, race, table, timed
from kalep_signal.modulation import Modulation

_OFF_TUNE = {"samples_per_symbol": 2, "frequency_offset": 0.01, "clock_offset_ppm": 4000}
_LOCK_SYMBOLS = 10_000
# For each modulation, the SNR for a BER near 1e-3 on proakis-b, proakis-c and a typical random channel.
_LEVELS = {
    "bpsk": (9, 12.3, 7.5),
    "pam4": (17.5, 21.2, 14.5),
    "qpsk": (12, 15.3, 10.5),
    "psk8": (17, 20.3, 15.5),
    "qam16": (20.5, 24.2, 18),
}
_RACED_SYMBOLS = 2_000_000
_CHAIN_GAINS = (0.003, 1e-3, 0.01), (0.003, 3e-4, 0.02), (0.001, 3e-4, 0.01)


def _link(name: str, symbols: int, seed: int, **path: object) -> tuple[np.ndarray, np.ndarray, kalep.Profile]:
    rng = np.random.default_rng(seed)
    link = kalep.Profile(modulation=name, seed=seed, phase_deg=rng.uniform(0, 360), **_OFF_TUNE | path)
    bits = rng.integers(0, 2, symbols * Modulation.named(name).bits_per_symbol)
    told = kalep.Profile(modulation=name, samples_per_symbol=2, channel="blind", algorithm="beam", threads=1)
    return bits, kalep.emulate(kalep.transmit(bits, link), link), told


def _start(name: str, seed: int, snr_db: float, **path: object) -> tuple[bool, float, float, float]:
    """Whether it locked in time; then its BER, and that on the known channel at this SNR and 0.5 dB below."""
    bits, samples, told = _link(name, 2 * _LOCK_SYMBOLS, seed, snr_db=snr_db, **path)
    wrong = wrong_shares(bits, kalep.receive(samples, told).bits, Modulation.named(name).points)[_LOCK_SYMBOLS:-100]
    known = []
    for level in snr_db, snr_db - 0.5:
        link = kalep.Profile(modulation=name, seed=seed, snr_db=level, algorithm="beam", threads=1, **path)
        heard = kalep.emulate(kalep.transmit(bits, link).astype(np.complex64), link)
        known.append(float(np.mean(kalep.receive(heard, link).bits != bits)))
    return bool(wrong.mean() < 0.05), float(wrong.mean()), known[0], known[1]


def _received(samples: np.ndarray, profile: kalep.Profile) -> np.ndarray:
    return kalep.receive(samples, profile).bits


def _race_row(kind: str, snr_db: float) -> list[str]:
    path = {"taps" if "," in kind else "channel": kind}
    bits, samples, told = _link("qpsk", _RACED_SYMBOLS, 0, **path, snr_db=snr_db, clock_offset_ppm=100)
    ours = (timed(functools.partial(_received, samples, told.replace(algorithm=name))) for name in ("beam", "ep"))
    theirs = (gnuradio("cma_chain", samples=samples, gains=np.array(gains)) for gains in _CHAIN_GAINS)
    results, seconds = zip(*race(*ours, *theirs, rounds=3), strict=True)
    bers = [settled_ber(bits, decided, Modulation.named("qpsk").points) for decided in results]
    cells = zip([*seconds[:2], min(seconds[2:])], [*bers[:2], min(bers[2:])], strict=True)
    return [f"{kind}, {snr_db} dB", *(f"{_RACED_SYMBOLS / time / 1e6:.2f} ({ber:.2e})" for time, ber in cells)]


def main() -> None:
    rows = []
    for name, levels in _LEVELS.items():
        randoms = [{"taps": np.random.default_rng(seed).normal(size=(5, 2)) @ [1, 1j]} for seed in range(50)]
        kinds = {
            "proakis-b": [{"channel": "proakis-b"}] * 12,
            "proakis-c": [{"channel": "proakis-c"}] * 12,
            "random": randoms,
        }
        for (kind, paths), snr_db in zip(kinds.items(), levels, strict=True):
            starts = np.array([_start(name, seed, snr_db, **path) for seed, path in enumerate(paths)])
            bers = starts[starts[:, 0] > 0, 1:].mean(axis=0)
            rows.append(
                [name, kind, snr_db, f"{starts[:, 0].sum():.0f} of {len(paths)}", *(f"{each:.1e}" for each in bers)]
            )
    table("blind starts", ["", "channel", "SNR, dB", "locked", "BER", "known", "known, 0.5 dB less"], rows)

    rows = [_race_row(*link) for link in (("awgn", 10), ("1,0.5j", 12), ("proakis-a", 12), ("proakis-c", 16))]
    table("QPSK: Msym/s (BER)", ["", "beam", "ep", "GNU Radio, at its best"], rows)
