"""Why the command for a signal may not give its bits, or the signal may be none."""

import math
from typing import NamedTuple

from kalep.inspecting.trial import MOST_SAMPLES_PER_SYMBOL, WIDEST_OFFSET, Choice
from kalep_receiver.survey.spectrum import Band

_WEAK_BER = 0.01
_WEAK_DB, _FEW_BITS = 10.0, 4000  # noise, or the edge of another signal, can give such a lock
_LEAST_SYMBOLS = 100  # for which a signal is present
_IMAGE_DB = 10.0  # below the signal that it mirrors


class Place(NamedTuple):
    """Of a signal among the others. Frequencies are in hertz."""

    band: Band
    symbol_rate: float
    power: float
    present_s: float


def doubts_of_place(place: Place, earlier: list[Place]) -> list[str]:
    """`earlier` are those of the signals that are listed before it, which are the more credible."""
    doubts = []
    if (symbols := place.present_s * place.symbol_rate) < _LEAST_SYMBOLS:
        doubts.append(f"its band is loud for only {symbols:.0f} symbols, which are too few to lock on")
    for number, other in enumerate(earlier, 1):
        below_db = 10 * math.log10((other.power + 1e-30) / (place.power + 1e-30))
        if place.band.overlap(other.band) > 0:
            return [*doubts, f"it reaches into the band of signal {number}, and may be only a part of that"]
        if below_db > _IMAGE_DB and math.isclose(place.symbol_rate, other.symbol_rate, rel_tol=0.002):
            return [
                *doubts,
                f"it may be an image of signal {number}: it has that rate, and is {below_db:.0f} dB weaker",
            ]
    return doubts


def doubts_of_choice(choice: Choice, period: float | None) -> list[str]:
    """A right CRC leaves none about the modulation. `period` is in samples."""
    reading, modulation, trial, rival_rates = choice
    doubts = []
    if period and not trial.ax25_frames:
        symbols = period * reading.rate / (2 if modulation == "oqpsk" else 1)
        doubts.append(f"the data repeats every {symbols:.0f} symbols, so other rates and modulations may fit as well")
    if reading.rate < 1 / MOST_SAMPLES_PER_SYMBOL:
        doubts.append(
            f"the receiver takes up to {MOST_SAMPLES_PER_SYMBOL} samples a symbol; lower the sample rate first"
        )
    elif not trial.is_locked:
        doubts.append("the receiver did not lock, so the command is only a guess from the spectrum")
    elif not trial.ax25_frames:
        if trial.ber > _WEAK_BER:
            doubts.append(f"the receiver expects a BER of {trial.ber:.1g}; the signal is weak, or of another kind")
        elif trial.bits < _FEW_BITS and (trial.snr_db or 0) < _WEAK_DB:
            doubts.append(f"the lock is weak and gave only {trial.bits} bits, so this may be no signal")
        if trial.doubt:
            doubts.append(trial.doubt)
        if rival_rates:
            doubts.append(f"it locks about as well at {', '.join(f'{rate:.5g}' for rate in rival_rates)} Bd")
        if reading.is_offset:
            other = "msk and gmsk lock" if modulation == "oqpsk" else "oqpsk at half the symbol rate locks"
            doubts.append(f"{other} as well, with other bits; only the envelope speaks for {modulation}")
    if reading.may_be_fsk and not trial.ax25_frames:
        doubts.append("it may be FSK tones, which kalep takes only as MSK, or at baseband from an FM discriminator")
    if reading.wander > 0.9 * WIDEST_OFFSET * reading.rate:
        doubts.append("the carrier may stray beyond the receiver's search; correct the Doppler shift first")
    return doubts
