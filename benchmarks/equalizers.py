"""Error rate and speed of each equalizer on one thread, beside GNU Radio's on the same samples."""

from collections.abc import Iterator

from benchmarks.measuring import COMPLEX_TAPS, Signal, fastest, fastest_peer, make_signal, random_taps, table

_ALGORITHMS = ("lmmse", "dfe", "ep", "beam", "bcjr")
_TRAINING = 20_000
_TRELLIS_WORK = 1 << 25  # states times symbols


def _cell(ber: float, rate: float) -> str:
    return f"{rate / 1e6:.3g} ({ber:.1e})"


def _ours(signal: Signal, algorithm: str) -> tuple[str, float]:
    """A table cell, and symbols a second."""
    try:
        llr, seconds = fastest(lambda: signal.equalize(algorithm), 2 if algorithm == "bcjr" else 7)
    except ValueError:
        return "-", 0.0
    return _cell(signal.ber(llr < 0), len(signal.samples) / seconds), len(signal.samples) / seconds


def _theirs(signal: Signal) -> Iterator[tuple[str, float]]:
    taps = signal.channel.taps / signal.channel.energy**0.5
    samples, training = signal.samples / signal.channel.energy**0.5, 1 - 2.0 * signal.bits[:_TRAINING]
    for forward, feedback in (max(31, 3 * len(taps)), 0), (2 * len(taps) + 1, len(taps) - 1):
        bits, seconds = fastest_peer(
            "adaptive", samples=samples[:300_000], training=training, forward=forward, feedback=feedback
        )
        yield _cell(signal.ber(bits, _TRAINING), len(bits) / seconds), len(bits) / seconds
    for block, share, options in (
        ("viterbi", 1, {}),
        ("siso", 8, {"noise_var": signal.noise_var / signal.channel.energy}),
    ):
        if len(taps) > 12:
            yield "-", 0.0
            continue
        symbols = max(_TRELLIS_WORK // share >> len(taps) - 1, 10_000)
        bits, seconds = fastest_peer(block, samples=samples[:symbols], taps=taps, **options)
        yield _cell(signal.ber(bits), len(bits) / seconds), len(bits) / seconds


def main() -> None:
    links = {"proakis-c, 16 dB": make_signal(2_000_000, snr_db=16)}
    for count, symbols in (3, 1_000_000), (8, 500_000), (12, 300_000), (17, 300_000), (33, 200_000), (65, 100_000):
        links[f"{count} taps, 10 dB"] = make_signal(symbols, taps=random_taps(count), snr_db=10)
    ours, theirs = {}, {}
    for name, signal in links.items():  # each peer runs right after our own, under the same conditions
        ours[name], theirs[name] = [_ours(signal, each) for each in _ALGORITHMS], list(_theirs(signal))

    def rows(results: dict[str, list[tuple[str, float]]]) -> list[list[str]]:
        return [[name, *(cell for cell, _ in cells)] for name, cells in results.items()]

    table("BPSK: Msym/s (BER)", ["channel", *_ALGORITHMS], rows(ours))
    table("GNU Radio: Msym/s (BER)", ["channel", "LMS", "LMS DFE", "Viterbi", "SISO"], rows(theirs))
    viterbi = {name: cells[2][1] for name, cells in theirs.items() if cells[2][1]}
    ratios = ([name, *(f"{ours[name][i][1] / rate:.1f}x" for i in (2, 3))] for name, rate in viterbi.items())
    table("Speed over GNU Radio's Viterbi equalizer", ["channel", "ep", "beam"], ratios)

    others = {
        "iir-0.9, bpsk, 16 dB": make_signal(1_000_000, channel="iir-0.9", snr_db=16),
        "proakis-c, pam4, 26 dB": make_signal(300_000, modulation="pam4", snr_db=26),
        "complex, qpsk, 11 dB": make_signal(300_000, taps=COMPLEX_TAPS, modulation="qpsk", snr_db=11),
        "complex, qam16, 19 dB": make_signal(500_000, taps=COMPLEX_TAPS, modulation="qam16", snr_db=19),
        "complex, qam64, 26 dB": make_signal(500_000, taps=COMPLEX_TAPS, modulation="qam64", snr_db=26),
    }
    cells = {name: [_ours(signal, each) for each in _ALGORITHMS] for name, signal in others.items()}
    table("Other links: Msym/s (BER)", ["link", *_ALGORITHMS], rows(cells))
