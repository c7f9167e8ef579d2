"""Tries each way to read a signal on the real receiver, and keeps the one that locks best."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import entr, expit

from kalep.link import waveform_of
from kalep.profile import Profile
from kalep.reception import receiver_of
from kalep_receiver.framing.ax25 import Ax25Reader
from kalep_receiver.framing.records import StandardRecord
from kalep_receiver.survey.findings import Signal
from kalep_receiver.survey.symbols import Symbols

_MOST_SYMBOLS = 30_000  # of a trial
_MOST_TRIALS = 10
_RIVAL = 0.2  # of the best evidence, from which a reading is tried although another has locked
# How much more merit displaces a likelier modulation, and a likelier reading. Idle flags lock well at many rates.
_BETTER_MODULATION, _BETTER_READING = 1.05, 1.5
_LEAST_BITS, _MOST_BER = 200, 0.1  # of a lock
_OFFSET_MARGIN = 0.02  # of the symbol rate, beyond the carrier's measured range
WIDEST_OFFSET, MOST_SAMPLES_PER_SYMBOL = 0.5, 10_000  # that the receiver takes


class Trial(NamedTuple):
    keys: dict[str, Any]  # of the profile
    bits: int = 0
    ber: float = 0.5  # as the LLRs predict it
    snr_db: float | None = None
    merit: float = 0.0  # the bits by which the lock describes the samples more briefly than noise would
    ax25_frames: int = 0
    doubt: str | None = None  # the receiver's own
    mode: tuple[int, str] | None = None  # of a standard: the bit rate and interleave of its first frame

    @property
    def is_locked(self) -> bool:
        return self.ax25_frames > 0 or (self.bits >= _LEAST_BITS and self.ber < _MOST_BER)


class Choice(NamedTuple):
    reading: Symbols
    modulation: str
    trial: Trial
    rival_rates: tuple[float, ...] = ()  # at which it locks about as well


def attempt(keys: dict[str, Any], samples: np.ndarray) -> Trial:
    profile = Profile(**keys, threads=1)
    receiver, waveform = receiver_of(profile, "ep", announces=False), waveform_of(profile)
    decisions, reader = receiver.process(samples) + receiver.flush(), Ax25Reader(waveform)
    for each in decisions:
        reader.read(each)
    llr = np.concatenate([np.empty(0), *(each.llr for each in decisions)])
    if not len(llr) or receiver.snr_db is None:
        return Trial(keys)
    wrong = expit(-np.abs(llr))
    capacity = math.log2(1 + 10 ** (receiver.snr_db / 10)) / waveform.modulation.bits_per_symbol
    merit = len(llr) * (capacity - 1) + np.sum(entr(wrong) + entr(1 - wrong)) / math.log(2)
    records = (record for each in decisions for record in each.frames if isinstance(record, StandardRecord))
    mode = next(((record.bit_rate, record.interleave) for record in records), None)
    return Trial(keys, len(llr), float(wrong.mean()), receiver.snr_db, float(merit), reader.good, receiver.doubt, mode)


def choose(signal: Signal, samples: np.ndarray, rate_hz: float) -> Choice:
    """The likeliest, unless another gives more frames, or locks where it does not, or locks clearly better."""
    first = signal.readings[0]
    choices: list[Choice] = []
    count = max(round(_MOST_SYMBOLS / first.rate), 1)
    start = np.clip((first.span.start + first.span.stop - count) // 2, 0, max(len(samples) - count, 0))
    for reading, modulation in list(_candidates(signal))[:_MOST_TRIALS]:
        keys = _keys(reading, modulation, rate_hz)
        if choices and _is_settled(_best(choices), reading):
            continue
        is_possible = keys["symbol_rate"] < rate_hz <= MOST_SAMPLES_PER_SYMBOL * keys["symbol_rate"]
        trial = attempt(keys, samples[start : start + count]) if is_possible else Trial(keys)
        choices.append(Choice(reading, modulation, trial))
    best = _best(choices)
    rivals = (
        each for each in choices if each.trial.is_locked and each.trial.merit > best.trial.merit / _BETTER_READING
    )
    rates = {each.trial.keys["symbol_rate"] for each in rivals if abs(each.reading.rate / best.reading.rate - 1) > 0.01}
    return best._replace(rival_rates=tuple(sorted(rates)))


def _candidates(signal: Signal) -> Iterator[tuple[Symbols, str]]:
    """Every modulation of the likeliest reading, and the likeliest of each other."""
    first, *others = signal.readings
    yield from ((first, modulation) for modulation in first.modulations if not _is_twin(first, modulation))
    yield from ((each, each.modulations[0]) for each in others if each.evidence > 0.02 * first.evidence)


def _is_twin(reading: Symbols, modulation: str) -> bool:
    """MSK and GMSK are received alike."""
    return modulation != reading.modulations[0] and {modulation, reading.modulations[0]} == {"msk", "gmsk"}


def _is_settled(best: Choice, reading: Symbols) -> bool:
    return best.trial.ax25_frames > 0 or (best.trial.is_locked and reading.evidence < _RIVAL * best.reading.evidence)


def _best(choices: list[Choice]) -> Choice:
    best = choices[0]
    for choice in choices[1:]:
        held, trial = best.trial, choice.trial
        # Offset modulations differ only in their bits, so a lock cannot tell them apart.
        is_other = not (choice.reading.is_offset and choice.reading is best.reading)
        margin = _BETTER_MODULATION if choice.reading is best.reading else _BETTER_READING
        is_better = trial.is_locked and (not held.is_locked or trial.merit > margin * max(held.merit, 0))
        is_credible = choice.reading.evidence > _RIVAL * choices[0].reading.evidence
        if trial.ax25_frames > held.ax25_frames or (is_other and is_better and is_credible and not held.ax25_frames):
            best = choice
    return best


def _keys(reading: Symbols, modulation: str, rate_hz: float) -> dict[str, Any]:
    """Rounded as they are printed, so that the command is the one that was tried."""
    rate = reading.rate / (2 if modulation == "oqpsk" else 1)
    symbol_rate = float(f"{rate * rate_hz:.6g}")
    keys: dict[str, Any] = {"sample_rate": rate_hz, "channel": "blind", "symbol_rate": symbol_rate}
    if abs(reading.carrier) > 0.002 * rate:
        keys["carrier_hz"] = round(reading.carrier * rate_hz, 4 - int(math.log10(symbol_rate)))
    if reading.wander:  # it may stray further where it is too weak to be seen
        offset = 1.2 * reading.wander / rate + _OFFSET_MARGIN
        keys["max_frequency_offset"] = min(math.ceil(100 * offset) / 100, WIDEST_OFFSET)
    if reading.rolloff > 0.5 and modulation not in ("msk", "gmsk"):
        keys["rolloff"] = reading.rolloff
    return keys | {"modulation": modulation}
