"""The turbo receiver and the decoder on one thread, the decoder beside GNU Radio's."""

import numpy as np

import kalep
from benchmarks.measuring import gnuradio, make_signal, race, table, timed
from kalep import link
from kalep_receiver.decoding.decoder import Decoder
from kalep_receiver.decoding.turbo import TurboStream
from kalep_receiver.equalization.tuning import Tuning
from kalep_signal.code import BlockCode

_BLOCKS, _STEPS = 250, 4102


def _receiver(snr_db: float) -> list[object]:
    signal = make_signal(_BLOCKS * 2 * _STEPS, code="k7", snr_db=snr_db)
    code, modulation = (waveform := link.waveform_of(signal.profile)).code, waveform.modulation
    assert code is not None
    stream = TurboStream(signal.channel, signal.noise_var, modulation, Tuning(threads=1), code)
    [(parts, seconds)] = race(timed(lambda: (stream.process(signal.samples), stream.flush())))
    ber = signal.ber(np.concatenate([part.llr for part in parts]).ravel() < 0)
    return [snr_db, f"{len(signal.bits) / seconds / 1e6:.2f}", f"{parts[0].iterations.mean():.1f}", f"{ber:.1e}"]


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
