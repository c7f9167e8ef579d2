"""The options that describe a link. Each class is a topic of `--help`, under the heading in its docstring."""

from dataclasses import dataclass

from kalep.profile import values
from kalep.profile.declaring import option
from kalep.profile.values import choice, hertz, integer, number, several, switch
from kalep_receiver.equalization import limits
from kalep_signal.code import CcsdsEncoder, Encoder
from kalep_signal.interleaving import PUNCTURES
from kalep_signal.keying import MODULATION_NAMES
from kalep_signal.messages import CHARACTERS
from kalep_signal.waveforms import STANDARDS

_LINK = "tx channel rx demo sweep"
_ENDS = "tx rx demo sweep"
_RECEIVER = "rx demo sweep"
_ALGORITHMS = ", ".join(limits.ALGORITHMS)
_algorithms = several(choice(*limits.ALGORITHMS))


# fmt: off
@dataclass(frozen=True)
class StandardOptions:
    """Standard waveforms"""

    waveform: str | None = option(None, choice(*STANDARDS), "NAME", _LINK,
        f"{', '.join(STANDARDS)}. It sets the symbols, code, frames and rates.")
    bit_rate: int | None = option(None, integer(1), "N", "tx channel demo sweep",
        "Its bits a second. Default: 2400, or for hfdl 300.", rx="Its bits a second. Default: found from the signal.")
    interleave: str | None = option(None, choice("short", "long", "zero"), "NAME", "tx channel demo sweep",
        "short, long, or for mil-188-110a zero. In hfdl, long is two slots. Default: short.",
        rx="short, long, or for mil-188-110a zero. Default: short or long, as found.")
    characters: str = option("bytes", choice(*CHARACTERS), "NAME", "tx rx demo",
        "How it carries a payload: as bare bytes, or 8n1 with a start and a stop bit.")


@dataclass(frozen=True)
class SymbolOptions:
    """Symbols and code"""

    modulation: str | tuple[complex, ...] = option("bpsk", values.modulation, "NAME|POINTS", _LINK,
        f"{', '.join(MODULATION_NAMES)}, or a list or file of up to 64 points in the order of their labels.")
    rotation_deg: tuple[float, ...] | None = option(None, values.angles, "LIST|FILE", _LINK,
        "Turns each symbol, as in 0,45. The list repeats, and starts again with each frame.")
    differential: bool = option(False, switch, "", "tx rx", "PSK labels are steps of the phase, as in GNU Radio.")
    code: Encoder | None = option(None, values.code, "CODE", _LINK,
        "none, k7, ccsds, or octal polynomials such as 171,133. Default: none.")
    block_bits: int = option(4096, integer(1, 1 << 18), "N", _LINK,
        "Information bits in a code block. With a preamble, a block fills each frame instead.")
    code_tail: bool = option(True, switch, "", _LINK, "End each block with zeros. Without them, the code runs on.")
    puncture: str | None = option(None, values.puncture, "RATE|BITS", _LINK,
        f"{', '.join(PUNCTURES)}, or which coded bits are sent, as in 1110.")
    repeat: int = option(1, integer(1, 32), "N", _LINK, "Send the coded bits of each input bit this many times.")
    interleaver: str = option("random", values.interleaver, "KIND", _LINK,
        "random, none, block:ROWS,COLUMNS, diagonal:ROWS,COLUMNS,ROW_STEP,COLUMN_STEP, or convolutional:ROWS,DELAY.")
    interleaver_seed: int = option(0, integer(0), "N", _LINK, "Chooses the random interleaver; the same at both ends.")

    def __post_init__(self) -> None:
        if isinstance(self.code, CcsdsEncoder):
            pattern = PUNCTURES.get(self.puncture or "", self.puncture or "1")
            object.__setattr__(self, "code", self.code.punctured_by(pattern))


@dataclass(frozen=True)
class RateOptions:
    """Rates and pulses (hertz take k, M and G, as in 2.048M)"""

    symbol_rate: float | None = option(None, hertz(1e-3, 1e12), "HZ", "channel rx sweep", "Symbols a second.",
        tx="Symbols a second. Without it, they go as fast as they are taken.",
        demo="Symbols a second. Without it, the link runs as fast as it can.")
    sample_rate: float | None = option(None, hertz(1e-3, 1e12), "HZ", "tx demo sweep",
        "Samples a second; over --symbol-rate it gives the samples a symbol.",
        **dict.fromkeys(("channel", "rx", "inspect"), "Samples a second, unless the file states its own."))
    samples_per_symbol: float | None = option(None, number(1, 10000), "N", _LINK,
        "More than 1 means that each symbol is a --pulse. Default: 1, or for oqpsk, msk and gmsk 4.")
    pulse: str = option("root-raised-cosine", choice("root-raised-cosine", "rectangular"), "SHAPE", _LINK,
        "root-raised-cosine, or rectangular for unfiltered symbols.")
    rolloff: float = option(0.35, number(0.05, 1), "X", _LINK, "The root-raised cosine's excess bandwidth.")
    bt: float = option(0.35, number(0.2, 10), "X", "tx channel demo sweep",
        "The bandwidth of gmsk's Gaussian filter, over the bit rate.",
        rx="The BT of gmsk. Only a receiver that is told its channel makes use of it.")
    carrier_hz: float | None = option(None, hertz(-1e12, 1e12), "HZ", "tx demo sweep",
        "Send a real passband signal on this carrier, as for a radio's audio input.",
        channel="The input is a real passband signal on this carrier, and so is the output.",
        rx="Where the signal lies in the input, as in a mono WAV file.")


@dataclass(frozen=True)
class FrameOptions:
    """Frames"""

    preamble: tuple[complex, ...] | None = option(None, values.known_symbols, "SYMBOLS", _LINK,
        "Known symbols that start each frame: a count, + and -, bits (0,1,1 or 0x1ACF), numbers, or a file.")
    frame_data: int = option(2400, integer(1, 1 << 16), "N", _LINK, "Data symbols in a frame.")
    probe: tuple[complex, ...] | None = option(None, values.known_symbols, "SYMBOLS", _LINK,
        "Known symbols that follow each run of data symbols, written like --preamble.")
    probe_every: int | None = option(None, integer(1, 1 << 16), "N", _LINK, "Data symbols before each probe.")
    layout: tuple[complex, ...] | None = option(None, values.layout, "SYMBOLS", _LINK,
        "Or a whole frame: + and - are known symbols and . is data, as in 58*. ++-+ 58*.; or numbers, with 0 for data.")
    preamble_once: bool = option(False, switch, "", _LINK, "Send the preamble only before the first frame.")
    scrambler: str | None = option(None, values.scrambler, "DIGITS", _LINK,
        "Turns each symbol from a frame's first data on by eighths, 0 to 7, or by + and -. It repeats.")
    burst_gap: int = option(0, integer(0, 1 << 40), "N", "tx demo sweep", "Silent symbols after each frame.")


@dataclass(frozen=True)
class ReceiverOptions:
    """Receiver"""

    algorithm: tuple[str, ...] | None = option(None, _algorithms, "NAME", "rx", f"{_ALGORITHMS}. Default: ep.",
        demo=f"{_ALGORITHMS}. Default: those of --compare.", sweep=f"Any of {_ALGORITHMS}, with commas. Default: ep.")
    compare: tuple[str, ...] | None = option(None, _algorithms, "NAMES", "rx",
        "Count these equalizers on the same samples.",
        demo="Count these equalizers on the same samples. Default: lmmse,ep,beam.")
    span: int = option(20, integer(2, 64), "N", _RECEIVER, "The most symbols over which echoes may be spread.")
    max_frequency_offset: float = option(0.02, number(0, 0.5), "X", _RECEIVER,
        "How far to search for the carrier, as a fraction of the symbol rate.")
    swap_iq: bool = option(False, switch, "", "rx",
        "Exchange I and Q first, which inverts the spectrum. For real audio: the radio was on the other sideband.")
    blind: bool = option(False, switch, "", "demo sweep",
        "Use the blind receiver. --channel still names the emulator's channel.")
    told: bool = option(False, switch, "", "sweep", "Tell the receiver of frames the true channel, as a yardstick.")
    iterations: int = option(8, integer(1, 100), "N", _RECEIVER, "The most turbo iterations for a block.")
    threads: int | None = option(None, integer(1, limits.MAX_THREADS), "N", _RECEIVER, "Default: one for each core.")


@dataclass(frozen=True)
class TuningOptions:
    """Equalizer tuning"""

    sweeps: int | None = option(None, integer(1, limits.MAX_SWEEPS), "N", _RECEIVER,
        "Passes of ep and ep-a. Default: one for each alpha.")
    alphas: tuple[float, ...] | None = option(None, several(number(0, 1)), "LIST", _RECEIVER,
        "The weight of Minka's message in each pass. Default: suits the SNR.")
    window: int | None = option(None, integer(1, limits.MAX_WINDOW), "N", _RECEIVER,
        "Symbols decided together. Default: suits the channel.")
    overlap: int | None = option(None, integer(0, limits.MAX_WINDOW), "N", _RECEIVER,
        "Symbols read on each side of a window. Default: suits the channel.")
    beam_width: int | None = option(None, integer(1, limits.MAX_BEAM_WIDTH), "K", _RECEIVER,
        "Paths that beam keeps. Default: suits the link.")
# fmt: on
