"""Every option of every command."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from kalep.profile import values
from kalep.profile.values import choice, integer, number, several, switch, text
from kalep_io.recordings import FORMATS
from kalep_receiver.equalization import limits
from kalep_signal.channel import NAMED_CHANNELS
from kalep_signal.code import Encoder
from kalep_signal.modulation import MODULATIONS
from kalep_signal.prbs import PRBS_ORDERS


@dataclass(frozen=True)
class Option:
    parse: Callable[[Any], Any]
    metavar: str
    help: str
    commands: tuple[str, ...]


def option(default: Any, parse: Callable[[Any], Any], metavar: str, commands: str, help: str) -> Any:
    return field(default=default, metadata={"option": Option(parse, metavar, help, tuple(commands.split()))})


_LIVE = "tx channel rx demo"
_LINK = "tx channel rx demo sweep"
_PATH = "channel rx demo sweep"
_EMULATOR = "channel demo"
_EQUALIZER = "rx demo sweep"
_FRAME = "tx channel rx demo"
_RECEIVER = "rx demo"
_algorithms = several(choice(*limits.ALGORITHMS))
_format = choice("kalep", "raw", *FORMATS)

# A flag for one key of a group also sets aside what the profile says under the others.
ALTERNATIVES = (
    ("channel", "taps"),
    ("channel", "denominator"),
    ("snr_db", "ebn0_db"),
    ("sample_rate", "samples_per_symbol"),
    ("frequency_offset", "frequency_offset_hz"),
    ("doppler_spread", "doppler_spread_hz"),
)


# fmt: off
@dataclass(frozen=True)
class Profile:
    channel: str | None = option(None, choice(*NAMED_CHANNELS, "estimate"), "NAME", _PATH,
        f"{', '.join(NAMED_CHANNELS)}, or for rx, estimate. Default: proakis-c.")
    taps: tuple[complex, ...] | None = option(None, values.coefficients, "LIST|FILE", _PATH,
        "The channel's taps, one a symbol: 1,0.5-0.2j, or a text, CSV or .npy file.")
    denominator: tuple[complex, ...] | None = option(None, values.coefficients, "LIST|FILE", _PATH,
        "The denominator of an IIR channel: 1,-0.9.")
    snr_db: tuple[float, ...] | None = option(None, values.decibels, "DB", _PATH,
        "The channel's energy over the noise variance. A sweep takes 12,16 or 10:20:1. Default: 18.")
    ebn0_db: tuple[float, ...] | None = option(None, values.decibels, "DB", _PATH,
        "The noise as Eb/N0, counting code rate and bits per symbol.")
    gain_db: float = option(0.0, number(-200, 200), "DB", _LIVE,
        "The level of the samples: tx and channel apply it, and rx undoes it.")
    modulation: str = option("bpsk", choice(*MODULATIONS), "NAME", _LINK, f"{', '.join(MODULATIONS)}.")
    code: Encoder | None = option(None, values.code, "CODE", _LINK,
        "none, k7, ccsds, or octal polynomials such as 171,133. Default: none.")
    block_bits: int = option(4096, integer(1, 1 << 18), "N", _LINK,
        "Information bits in a code block. With a preamble, a block fills each frame instead.")
    interleaver_seed: int = option(0, integer(0), "N", _LINK, "Chooses the interleaver; the same at both ends.")
    prbs: int = option(23, values.one_of(PRBS_ORDERS), "ORDER", "tx demo",
        f"The ITU-T O.150 sequence to send: {', '.join(map(str, PRBS_ORDERS))}.")
    seed: int = option(0, integer(0), "N", _LINK, "Seeds the noise and the fading.")

    symbol_rate: float | None = option(None, number(1e-3, 1e12), "HZ", _LIVE,
        "Symbols a second. Without it, tx sends as fast as the link takes them.")
    sample_rate: float | None = option(None, number(1e-3, 1e12), "HZ", _LIVE,
        "Samples a second; over --symbol-rate it gives the samples a symbol. WAV and SigMF files state their own.")
    samples_per_symbol: float | None = option(None, number(1, 10000), "N", _LIVE,
        "More than 1 means root-raised-cosine pulses. Default: 1.")
    rolloff: float = option(0.35, number(0.05, 1), "X", "tx rx demo", "The pulse's excess bandwidth.")
    preamble: tuple[complex, ...] | None = option(None, values.known_symbols, "SYMBOLS", _FRAME,
        "Known symbols that start each frame: a count, a string of + and -, or a list of numbers.")
    frame_data: int = option(2400, integer(1, 1 << 16), "N", _FRAME, "Data symbols in a frame.")
    probe: tuple[complex, ...] | None = option(None, values.known_symbols, "SYMBOLS", _FRAME,
        "Known symbols that follow each run of data symbols.")
    probe_every: int | None = option(None, integer(1, 1 << 16), "N", _FRAME, "Data symbols before each probe.")
    burst_gap: int = option(0, integer(0, 1 << 40), "N", "tx demo", "Silent symbols after each frame.")

    delay_symbols: float = option(0.0, number(0, 1e5), "X", _EMULATOR, "Delay, which may be fractional.")
    phase_deg: float = option(0.0, number(-360, 360), "DEG", _EMULATOR, "Carrier phase.")
    frequency_offset: float = option(0.0, number(-0.5, 0.5), "X", _EMULATOR,
        "Carrier offset, as a fraction of the symbol rate.")
    frequency_offset_hz: float | None = option(None, number(-1e12, 1e12), "HZ", _EMULATOR,
        "The same in hertz, with --symbol-rate.")
    clock_offset_ppm: float = option(0.0, number(-1e4, 1e4), "PPM", _EMULATOR,
        "How much faster the receiver's sample clock runs.")
    fading: str = option("none", choice("none", "rayleigh", "watterson"), "MODEL", _EMULATOR,
        "none, or each tap fades: rayleigh (Jakes spectrum) or watterson (Gaussian spectrum).")
    doppler_spread: float = option(1e-4, number(1e-9, 0.05), "X", _EMULATOR,
        "The largest Doppler shift (rayleigh) or twice its deviation (watterson), over the symbol rate.")
    doppler_spread_hz: float | None = option(None, number(1e-9, 1e9), "HZ", _EMULATOR,
        "The same in hertz, with --symbol-rate.")

    algorithm: tuple[str, ...] | None = option(None, _algorithms, "NAME", _EQUALIZER,
        f"{', '.join(limits.ALGORITHMS)}. A sweep takes a list. Default: ep; for the demo see --compare.")
    compare: tuple[str, ...] | None = option(None, _algorithms, "NAMES", _RECEIVER,
        "Count these equalizers on the same samples. The demo's default is lmmse,ep,beam.")
    sweeps: int | None = option(None, integer(1, limits.MAX_SWEEPS), "N", _EQUALIZER,
        "Passes of ep and ep-a. Default: one for each alpha.")
    alphas: tuple[float, ...] | None = option(None, several(number(0, 1)), "LIST", _EQUALIZER,
        "The weight of Minka's message in each pass. Default: suits the SNR.")
    window: int | None = option(None, integer(1, limits.MAX_WINDOW), "N", _EQUALIZER,
        "Symbols decided together. Default: suits the channel.")
    overlap: int | None = option(None, integer(0, limits.MAX_WINDOW), "N", _EQUALIZER,
        "Symbols read on each side of a window. Default: suits the channel.")
    beam_width: int | None = option(None, integer(1, limits.MAX_BEAM_WIDTH), "K", _EQUALIZER,
        "Paths that beam keeps. Default: 4 to 16, to suit the link.")
    iterations: int = option(8, integer(1, 100), "N", _EQUALIZER, "The most turbo iterations for a block.")
    threads: int | None = option(None, integer(1, limits.MAX_THREADS), "N", _EQUALIZER,
        "Default: one for each core.")
    estimate: bool = option(False, switch, "", "demo",
        "Tell rx only the frame format, on a link with a preamble, pulses, delay, carrier and clock offset, at 15 dB.")
    span: int = option(10, integer(2, 64), "N", _RECEIVER, "Symbols of channel to estimate, with the pulse's tails.")
    max_frequency_offset: float = option(0.02, number(0, 0.2), "X", _RECEIVER,
        "How far to search for the carrier, as a fraction of the symbol rate.")
    carrier_hz: float | None = option(None, number(-1e12, 1e12), "HZ", "rx",
        "Where the signal lies in the input, as in a mono WAV file.")

    input: str | None = option(None, text, "WHERE", "channel rx monitor",
        "A ZeroMQ endpoint, a file, or - for standard input. The monitor takes telemetry endpoints, with commas.")
    output: str | None = option(None, text, "WHERE", "tx channel rx sweep",
        "A ZeroMQ endpoint, a file, or - for standard output. rx writes one bit a byte; sweep, CSV or JSON Lines.")
    llr_out: str | None = option(None, text, "WHERE", _RECEIVER, "A file or an endpoint for the LLRs, as float32.")
    format: str | None = option(None, _format, "NAME", "tx channel rx",
        f"Of the samples: kalep (frames), {', '.join(FORMATS)}. Default: kalep on a socket, else by suffix.")
    input_format: str | None = option(None, _format, "NAME", "channel rx", "Overrides --format for the input.")
    output_format: str | None = option(None, _format, "NAME", "tx channel rx",
        "Overrides --format for the output. With raw, rx sends bare bits and LLRs to its sockets.")
    tags: bool = option(False, switch, "", "tx channel rx", "Raw messages have GNU Radio's tag header (pass_tags).")
    key: str | None = option(None, text, "TEXT", "tx channel rx", "The key of a pub or sub socket.")
    input_socket: str = option("pull", choice("pull", "sub", "req"), "KIND", "channel rx", "pull, sub or req.")
    output_socket: str = option("push", choice("push", "pub", "rep"), "KIND", _LIVE,
        "push, pub or rep. Only pub drops samples when its peer is slow.")
    bind_input: bool = option(False, switch, "", "channel rx", "Bind the input instead of connecting it.")
    connect_output: bool = option(False, switch, "", "tx channel rx", "Connect the output instead of binding it.")

    symbols: int | None = option(None, integer(1), "N", "tx rx demo",
        "Stop after this many data symbols, or the code block that holds the last.")
    seconds: float | None = option(None, number(1e-3, 1e9), "S", f"{_LIVE} monitor", "Stop after this long.")
    max_ber: float | None = option(None, number(0, 1), "X", _RECEIVER,
        "Exit with status 3 if the BER is higher, or no bit was counted.")
    json: bool = option(False, switch, "", _LINK, "Print JSON Lines.")
    name: str = option("rx", text, "TEXT", _RECEIVER, "The receiver's name in the monitor.")
    telemetry: str | None = option(None, text, "ENDPOINT", "rx", "Publish the receiver's state here, for a monitor.")
    listen: str | None = option(None, text, "HOST:PORT", "monitor demo",
        "Where the monitor serves its page. Default: 127.0.0.1:8080; the demo takes a free port.")
    monitor: bool = option(True, switch, "", "demo", "Run the monitor too.")
    heartbeat: str | None = option(None, text, "FILE", "tx channel rx",
        "Touch this file every second while working, for health checks.")

    min_errors: int = option(200, integer(1), "N", "sweep", "End a point once it has this many errors.")
    max_bits: int = option(10**7, integer(1), "N", "sweep", "End a point after this many bits at the latest.")
    plot: str | None = option(None, text, "FILE", "sweep", "Draw the curves to this PNG, SVG or PDF file.")
    scheduler: str | None = option(None, text, "ADDRESS", "sweep", "Run on this Dask scheduler's workers.")
# fmt: on
