"""What the sizes of each algorithm's LLRs are worth, against BCJR's exact ones."""

import numpy as np

from benchmarks.measuring import make_signal, table


def main() -> None:
    signal = make_signal(2_000_000, snr_db=14)
    exact, rows = signal.equalize("bcjr"), []
    for algorithm in "bcjr", "beam", "lmmse", "ep", "dfe":
        llr = signal.equalize(algorithm)
        predicted = np.mean(np.exp(-np.logaddexp(0, np.abs(llr))))
        loss = np.mean(np.logaddexp(0, (2.0 * signal.bits - 1) * llr)) / np.log(2)
        agreement = np.corrcoef(np.abs(llr), np.abs(exact))[0, 1]
        rows.append([algorithm, f"{signal.ber(llr < 0):.1e}", f"{predicted:.1e}", f"{loss:.3f}", f"{agreement:.2f}"])
    header = ["", "BER", "BER that the LLRs predict", "cross-entropy, bits", "correlation of size with BCJR's"]
    table("proakis-c, 14 dB", header, rows)
