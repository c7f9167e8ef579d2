"""One batch: random bits through the channel and an equalizer, and its errors counted."""

import numpy as np

from kalep.profile import Profile
from kalep.sweep.plan import Batch, Plan
from kalep.sweep.points import DECIBEL_DECIMALS, Counts, Point
from kalep_emulator.multipath import Multipath
from kalep_emulator.noise import Noise
from kalep_receiver.decoding.turbo import TurboStream
from kalep_receiver.equalization.equalizer import StreamEqualizer
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.metering.tally import Tally
from kalep_signal.channel import memory

_SPARE_SYMBOLS = 128


def simulate(profile: Profile, point: Point, batch: Batch) -> Counts:
    plan = Plan(profile)
    bits, samples = transmit(plan, point.snr_db, batch)
    stream = receiver_for(plan, point)
    if isinstance(stream, StreamEqualizer):
        wrong = (np.concatenate([stream.process(samples), stream.flush()])[: len(bits)] < 0) != bits
        # A difference, because `counted` may start in the middle of one of the tally's own batches.
        return Counts(Tally.of(wrong[: batch.counted.stop]) - Tally.of(wrong[: batch.counted.start]))

    assert plan.code is not None
    block_bits, parts = plan.code.information_bits, (stream.process(samples), stream.flush())
    blocks = slice(batch.counted.start // block_bits, batch.counted.stop // block_bits)
    sent = bits.reshape(-1, block_bits)[blocks].ravel()
    wrong = (np.concatenate([part.llr for part in parts])[blocks].ravel() < 0) != sent
    raw_wrong = (np.concatenate([part.raw for part in parts])[blocks].ravel() < 0) != plan.code.encode(sent)
    return Counts(Tally.of(wrong, block_bits), raw_wrong.size, int(np.count_nonzero(raw_wrong)))


def transmit(plan: Plan, snr_db: float, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """A batch's information bits and its samples, which are the same for every algorithm."""
    level = round(snr_db * 10**DECIBEL_DECIMALS) % 2**32
    source = np.random.PCG64(np.random.SeedSequence(plan.profile.seed, spawn_key=(level, batch.number)))
    noise = Noise(_noise_var(plan, snr_db), plan.complex_samples, seed=int(source.random_raw()))
    bits = _random_bits(source, batch.bits)
    # Without symbols after them, the last ones would lack their echoes, and make an error floor.
    spare = _random_bits(source, (memory(plan.channel) + _SPARE_SYMBOLS) * plan.modulation.bits_per_symbol)
    symbols = plan.modulation.modulate(np.concatenate([plan.code.encode(bits) if plan.code else bits, spare]))
    return bits, noise.process(Multipath(plan.channel, 1).process(symbols))


def receiver_for(plan: Plan, point: Point) -> StreamEqualizer | TurboStream:
    """Raises ValueError if the algorithm does not suit the link. Nothing is compiled yet."""
    told = plan.channel, _noise_var(plan, point.snr_db), plan.modulation, Tuning.of(plan.profile, point.algorithm)
    return TurboStream(*told, plan.code, plan.profile.iterations) if plan.code else StreamEqualizer(*told)


def _noise_var(plan: Plan, snr_db: float) -> float:
    return plan.channel.energy / 10 ** (snr_db / 10)


def _random_bits(source: np.random.PCG64, count: int) -> np.ndarray:
    return np.unpackbits(source.random_raw(-(-count // 64)).astype("<u8").view(np.uint8), count=count)
