"""The turbo receiver and the decoder on one thread, the decoder beside GNU Radio's."""

import numpy as np

import kalep
from benchmarks.measuring import fastest, fastest_peer, make_signal, table
from kalep_core import link
from kalep_core.code import BlockCode
from receiver.code import Decoder
from receiver.tuning import Tuning
from receiver.turbo import TurboStream

_BLOCKS, _STEPS = 250, 4102


def _receiver(snr_db: float) -> list[object]:
    signal = make_signal(_BLOCKS * 2 * _STEPS, code="k7", snr_db=snr_db)
    code, modulation = link.code_of(signal.profile), link.modulation_of(signal.profile)
    assert code is not None
    stream = TurboStream(signal.channel, signal.noise_var, modulation, Tuning(threads=1), code)
    parts, seconds = fastest(lambda: (stream.process(signal.samples), stream.flush()))
    ber = signal.ber(np.concatenate([part.llr for part in parts]).ravel() < 0)
    return [snr_db, f"{len(signal.bits) / seconds / 1e6:.2f}", f"{parts[0].iterations.mean():.1f}", f"{ber:.1e}"]


def main() -> None:
    table("Coded ep, proakis-c", ["SNR, dB", "Mbit/s", "iterations", "BER"], map(_receiver, (7, 7.5, 9, 12)))

    signal, code = (
        make_signal(_BLOCKS * 2 * _STEPS, code="k7", channel="awgn", ebn0_db=3),
        kalep.ConvolutionalCode.named("k7"),
    )
    blocks = BlockCode.holding(code, 4096, 1)
    llr = (2 * signal.samples / signal.noise_var).reshape(_BLOCKS, -1).take(np.argsort(blocks.permutation), axis=1)
    theirs, peer_seconds = fastest_peer("siso_decoder", llr=llr.ravel(), polynomials=code.polynomials, steps=_STEPS)
    runs = {
        "GNU Radio siso_f, min-sum": (theirs.reshape(_BLOCKS, -1)[:, :4096], peer_seconds),
        "the turbo loop's decoder": fastest(lambda: Decoder(code, np.float32).decode(llr)[0] < 0),
        "`ConvolutionalCode.decode`, a block a call": fastest(lambda: np.array([code.decode(row) < 0 for row in llr])),
    }
    rows = (
        [name, f"{bits.size / seconds / 1e6:.2f}", f"{peer_seconds / seconds:.1f}x", f"{signal.ber(bits.ravel()):.1e}"]
        for name, (bits, seconds) in runs.items()
    )
    table("k7 on awgn, Eb/N0 = 3 dB", ["decoder", "Mbit/s", "ratio", "BER"], rows)
