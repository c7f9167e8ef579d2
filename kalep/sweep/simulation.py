"""One batch: random bits through the link's three blocks, and its errors counted."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from kalep import link
from kalep.path import emulator_of, noise_of
from kalep.profile import Profile
from kalep.reception import assembly_of, receiver_of
from kalep.sweep.blind_bits import aligned_locks
from kalep.sweep.plan import Batch, Plan
from kalep.sweep.points import DECIBEL_DECIMALS, Counts, Point
from kalep_emulator.emulator import Emulator
from kalep_receiver.metering.tally import BATCH_BITS, Tally
from kalep_receiver.receiver import Receiver
from kalep_receiver.results import Decisions
from kalep_signal.channel import memory
from kalep_signal.code import RunningCode
from kalep_signal.pulse import PULSE_SYMBOLS

_SPARE_SYMBOLS = 128
_CHUNK_SAMPLES = 1 << 19


def simulate(profile: Profile, point: Point, batch: Batch) -> Counts:
    plan = Plan(profile)
    bits, chunks = transmit(plan, point.snr_db, batch)
    if profile.told:
        receiver = _genie_aided(plan, point, batch)
    else:
        received = link.as_received(profile.replace(snr_db=point.snr_db))
        receiver = receiver_of(received, point.algorithm, announces=False, checks_mode=False)
    spans = [span for chunk in chunks for span in receiver.process(chunk)] + receiver.flush()
    return _count(plan, bits, spans, batch.counted)


def _genie_aided(plan: Plan, point: Point, batch: Batch) -> Receiver:
    profile, frame = plan.profile.replace(snr_db=point.snr_db), plan.waveform.frame
    assert frame is not None
    paths, noise_var = _emulator(plan, point.snr_db, batch)[1].paths, noise_of(profile).variance(plan.complex_samples)
    starts = np.arange(batch.bits // plan.unit_bits) * (frame.length + profile.burst_gap)
    starts += plan.waveform.pulse.delay
    truth = paths(0, 0).delays, lambda *span: paths(*span).gains, noise_var
    assembly = replace(assembly_of(profile, point.algorithm), announces=False)
    return assembly.genie_aided(starts.tolist(), profile.burst_gap > 0, truth)


def _emulator(plan: Plan, snr_db: float, batch: Batch) -> tuple[np.random.PCG64, Emulator]:
    """A batch's source of bits, and its emulator. Beyond a plain link all levels fade alike, for a smooth curve."""
    level = round(snr_db * 10**DECIBEL_DECIMALS) % 2**32 if plan.is_plain else 0
    source = np.random.PCG64(np.random.SeedSequence(plan.profile.seed, spawn_key=(level, batch.number)))
    return source, emulator_of(plan.profile.replace(snr_db=snr_db), seed=int(source.random_raw()))


def transmit(plan: Plan, snr_db: float, batch: Batch) -> tuple[np.ndarray, Iterator[np.ndarray]]:
    """A batch's information bits and its samples, which are the same for every algorithm."""
    source, emulator = _emulator(plan, snr_db, batch)
    transmitter, bits = link.transmitter_of(plan.profile), _random_bits(source, batch.bits)
    # Without symbols after them, the last ones would lack their echoes, and make an error floor.
    spare_symbols = (
        memory(plan.channel)
        + _SPARE_SYMBOLS
        + round(plan.impairments.delay_symbols + max(plan.impairments.path_delays, default=0))
    )
    spare = _random_bits(source, 0 if plan.waveform.message else plan.waveform.information_bits(spare_symbols))

    def chunks() -> Iterator[np.ndarray]:
        yield from map(emulator.process, transmitter.process(bits, _CHUNK_SAMPLES))
        rest = itertools.chain(transmitter.process(spare), transmitter.flush())
        wanted = round((spare_symbols + 2 * PULSE_SYMBOLS) * link.samples_per_symbol_of(plan.profile))
        if plan.waveform.message or isinstance(plan.waveform.code, RunningCode):  # their endings hold counted bits
            for chunk in rest:
                yield emulator.process(chunk)
            rest = itertools.chain([np.zeros(wanted, chunk.dtype)])
        for chunk in rest:
            yield emulator.process(chunk[:wanted])
            if (wanted := wanted - len(chunk)) <= 0:
                break
        yield emulator.flush()

    return bits, chunks()


def _count(plan: Plan, bits: np.ndarray, spans: list[Decisions], counted: range) -> Counts:
    """Each array has a row for each frame or block, or else for each bit."""
    size, code = plan.unit_bits, plan.code
    sent, missed_bits = bits.reshape(-1, size), 0
    rows: np.ndarray | None
    if plan.profile.blind:
        decided, is_heard = _placed(aligned_locks(plan, spans, bits), sent)
        rows, missed_bits = None, int(np.count_nonzero(~is_heard.ravel()[counted.start : counted.stop]))
    elif plan.waveform.is_continuous:
        decided, is_heard = _placed(_stated_places(plan, spans), sent)
        rows = np.where(is_heard.any(axis=1), np.arange(len(sent)), -1)
    else:
        llr = np.concatenate([span.filled().llr for span in spans] or [np.empty(0)])
        decided = llr[: len(llr) // size * size].reshape(-1, size) < 0
        rows = _rows_of_frames(plan, spans, len(sent), len(decided)) if plan.waveform.frame else None
    units = slice(counted.start // size, counted.stop // size)
    wrong = _compare(decided, sent, rows)
    missed = 0 if rows is None else int(np.count_nonzero(rows[units] < 0))
    # A difference, because `counted` may start in the middle of one of the tally's own batches.
    batch_bits = size if size > 1 else BATCH_BITS
    tally = Tally.of(wrong[: units.stop].ravel(), batch_bits) - Tally.of(wrong[: units.start].ravel(), batch_bits)
    if not code:
        return Counts(tally, missed_frames=missed, missed_bits=missed_bits)
    raw = np.concatenate([np.empty(0), *(span.raw for span in spans if span.raw is not None)])
    raw_wrong = _compare(raw.reshape(-1, code.sent_bits) < 0, code.encode(bits).reshape(len(sent), -1), rows)[units]
    return Counts(tally, raw_wrong.size, int(np.count_nonzero(raw_wrong)), missed)


def _compare(decided: np.ndarray, sent: np.ndarray, rows: np.ndarray | None) -> np.ndarray:
    """Where the bits are wrong. Every second bit of a frame that was not found counts as wrong."""
    if rows is None:
        return decided[: len(sent)] != sent
    wrong = np.tile(np.arange(sent.shape[1]) % 2 == 0, (len(sent), 1))
    wrong[rows >= 0] = decided[rows[rows >= 0]] != sent[rows >= 0]
    return wrong


def _frames_before(plan: Plan, samples: np.ndarray) -> np.ndarray:
    """How many frames were sent before those that start at these samples."""
    waveform = plan.waveform
    assert waveform.frame is not None
    lead_in, gap = len(waveform.lead_in), plan.profile.burst_gap * waveform.pulse.rails
    return (plan.symbols_before(samples) - len(waveform.preamble) - lead_in) / (lead_in + waveform.frame.length + gap)


def _stated_places(plan: Plan, spans: list[Decisions]) -> Iterator[tuple[int, np.ndarray]]:
    """A continuous waveform's bits, after the place where the receiver says that they start."""
    lead = plan.waveform.message.lead_bits if plan.waveform.message else 0
    for span in spans:
        assert span.place
        frames = round(float(_frames_before(plan, np.array([span.place.first_sample]))[0]))
        yield frames * plan.unit_bits + span.place.offset - lead, span.llr < 0


def _placed(runs: Iterable[tuple[int, np.ndarray]], sent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """These runs of bits in their places, and which places have one. Of the others, every second counts as wrong."""
    decided, is_heard = sent.ravel() ^ (np.arange(sent.size) % 2 == 0), np.zeros(sent.size, bool)
    for first, bits in runs:
        places = first + np.arange(len(bits))
        inside = (places >= 0) & (places < sent.size)
        decided[places[inside]], is_heard[places[inside]] = bits[inside], True
    return decided.reshape(sent.shape), is_heard.reshape(sent.shape)


def _rows_of_frames(plan: Plan, spans: list[Decisions], sent: int, decided: int) -> np.ndarray:
    """For each sent frame, the row of the decided one that started nearest to it, or -1. The bits have no say."""
    places = _frames_before(plan, np.array([record.first_sample for span in spans for record in span.frames][:decided]))
    rows = np.full(sent, -1)
    for row in np.argsort(-np.abs(places - places.round())):
        if 0 <= round(places[row]) < sent:
            rows[round(places[row])] = row
    return rows


def _random_bits(source: np.random.PCG64, count: int) -> np.ndarray:
    return np.unpackbits(source.random_raw(-(-count // 64)).astype("<u8").view(np.uint8), count=count)
