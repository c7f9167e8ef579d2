"""The turbo receiver and the decoder on one thread, the decoder beside GNU Radio's."""

import numpy as np

import kalep
from benchmarks.measuring import gnuradio, make_signal, race, table, timed
from kalep import link
from kalep_receiver.decoding.blocks import BlockDecoder
from kalep_receiver.decoding.decoder import Decoder
from kalep_receiver.decoding.turbo import Equalized
from kalep_receiver.equalization.known import KnownChannelEqualizer
from kalep_receiver.equalization.tuning import Tuning
from kalep_receiver.interfaces import HeldObservation
from kalep_signal.code import BlockCode

_BLOCKS, _STEPS = 250, 4102


def _receiver(snr_db: float) -> list[object]:
    signal = make_signal(_BLOCKS * 2 * _STEPS, code="k7", snr_db=snr_db)
    code, modulation = (waveform := link.waveform_of(signal.profile)).code, waveform.modulation
    assert isinstance(code, BlockCode)
    receiver = kalep.Receiver(signal.profile.replace(threads=1))
    [(reception, seconds)] = race(timed(lambda: receiver.process(signal.samples) + receiver.flush()))

    equalizer = KnownChannelEqualizer(signal.channel, modulation, Tuning(threads=1).for_turbo())
    observation = HeldObservation(signal.samples, 0, signal.noise_var)

    def equalize(rows: np.ndarray, priors: np.ndarray | None) -> np.ndarray:
        return equalizer.equalize(observation, code.sent_bits * rows, code.sent_bits, priors)

    first = equalize(np.arange(_BLOCKS), None)
    block = Equalized(range(first.size), first, equalizer.llr_limit(observation), again=equalize)
    iterations = np.mean(BlockDecoder(code, signal.profile.iterations, threads=1).add(block).iterations)
    return [snr_db, f"{len(signal.bits) / seconds / 1e6:.2f}", f"{iterations:.1f}", f"{signal.ber(reception.bits):.1e}"]


def main() -> None:
    table("Coded ep, proakis-c", ["SNR, dB", "Mbit/s", "iterations", "BER"], map(_receiver, (7, 7.5, 9, 12)))

    signal = make_signal(_BLOCKS * 2 * _STEPS, code="k7", channel="awgn", ebn0_db=3)
    code = kalep.ConvolutionalCode.named("k7")
    blocks = BlockCode.holding(code, 4096, 1)
    llr = (2 * signal.samples / signal.noise_var).reshape(_BLOCKS, -1).take(np.argsort(blocks.sources), axis=1)
    runs = {
        "GNU Radio `siso_f`, min-sum": gnuradio(
            "siso_decoder", llr=llr.ravel(), polynomials=code.polynomials, steps=_STEPS
        ),
        "the turbo loop's decoder": timed(lambda: np.log(Decoder(code, np.float32).odds(llr)[0]) < 0),
        "`ConvolutionalCode.decode`, a block a call": timed(lambda: np.array([code.decode(row) < 0 for row in llr])),
    }
    outcomes, rows = race(*runs.values()), []
    for name, (decided, seconds) in zip(runs, outcomes, strict=True):
        bits = decided.reshape(_BLOCKS, -1)[:, :4096].ravel()
        rows.append(
            [name, f"{len(bits) / seconds / 1e6:.2f}", f"{outcomes[0][1] / seconds:.1f}x", f"{signal.ber(bits):.1e}"]
        )
    table("k7 on awgn, Eb/N0 = 3 dB", ["decoder", "Mbit/s", "ratio", "BER"], rows)
