"""The options that say what a process reads, writes and reports. Each class is a topic of `--help`."""

from dataclasses import dataclass

from kalep.profile import values
from kalep.profile.declaring import option
from kalep.profile.values import choice, integer, number, switch, text
from kalep_io.recordings import FORMATS
from kalep_signal.prbs import PRBS_ORDERS

_STREAMS = "tx channel rx"
_format = choice("kalep", "raw", *FORMATS)


# fmt: off
@dataclass(frozen=True)
class DataOptions:
    """Input and output"""

    input: str | None = option(None, text, "WHERE", "channel rx",
        "A ZeroMQ endpoint, a live radio, a file, or - for standard input.",
        inspect="The recording or live radio, in place of FILE; - is standard input.",
        monitor="The receivers' telemetry endpoints, with commas.")
    output: str | None = option(None, text, "WHERE", "tx channel",
        "A ZeroMQ endpoint, a file, audio:NAME for a sound card, or - for standard output.",
        rx="Where the bits go, one a byte: a ZeroMQ endpoint, a file, or - for standard output.",
        sweep="A .csv or .jsonl file for the results, from which the same command resumes.")
    payload: str | None = option(None, text, "FILE", "demo", "Send this file's bytes instead of a PRBS.",
        tx="Send this file's bytes instead of a PRBS; - is standard input.")
    prbs: int = option(23, values.one_of(PRBS_ORDERS), "ORDER", "tx demo",
        f"The pseudo-random sequence to send: {', '.join(map(str, PRBS_ORDERS))}.")
    prbs_reversed: bool = option(False, switch, "", "tx demo",
        "Use its reciprocal polynomial. With --prbs 20 that is the other PN20, x^20 + x^17 + 1.")
    pattern: str | None = option(None, text, "FILE", "tx rx demo",
        "The test pattern is this file's bytes in a loop, highest bit first, in place of a PRBS.")
    payload_out: str | None = option(None, text, "FILE", "demo", "Write the bytes that arrive here.",
        rx="Write the sender's bytes here; - is standard output. Exit status 4 means that some or all are missing.")
    framing: str | None = option(None, choice("ax25"), "NAME", "rx",
        "ax25 finds that protocol's frames in the bits. Those with a right CRC go to --payload-out as KISS.")
    llr_out: str | None = option(None, text, "WHERE", "rx demo", "A file or an endpoint for the LLRs, as float32.")
    frames_out: str | None = option(None, text, "FILE", "rx demo",
        "Write each frame's first sample, SNR, carrier offset, taps and verdict here, as JSON Lines.")
    format: str | None = option(None, _format, "NAME", _STREAMS,
        f"Of the samples: kalep (wire frames), {', '.join(FORMATS)}. "
        "Default: kalep on a socket, else by suffix or header.",
        inspect=f"Of the samples: {', '.join(FORMATS)}. Default: by suffix or header.")
    input_format: str | None = option(None, _format, "NAME", "channel rx", "Overrides --format for the input.")
    output_format: str | None = option(None, _format, "NAME", "tx channel", "Overrides --format for the output.",
        rx="kalep, or raw for bare bits and LLRs on sockets.")
    plot: str | None = option(None, text, "FILE", "sweep", "Draw the curves to this PNG, SVG or PDF file.",
        inspect="Draw the spectrum and the waterfall to this PNG, SVG or PDF file.")


@dataclass(frozen=True)
class SocketOptions:
    """Sockets"""

    tags: bool = option(False, switch, "", _STREAMS, "Raw messages have GNU Radio's tag header (pass_tags).")
    key: str | None = option(None, text, "TEXT", _STREAMS, "The key of a pub or sub socket.")
    input_socket: str = option("pull", choice("pull", "sub", "req"), "KIND", "channel rx", "pull, sub or req.")
    output_socket: str = option("push", choice("push", "pub", "rep"), "KIND", f"{_STREAMS} demo",
        "push, pub or rep. Only pub drops samples when its peer is slow.")
    bind_input: bool = option(False, switch, "", "channel rx", "Bind the input instead of connecting it.")
    connect_output: bool = option(False, switch, "", _STREAMS, "Connect the output instead of binding it.")


@dataclass(frozen=True)
class RunOptions:
    """Running and reporting"""

    symbols: int | None = option(None, integer(1), "N", "tx rx demo",
        "Stop after this many data symbols, or the code block that holds the last.")
    seconds: float | None = option(None, number(1e-3, 1e9), "S", f"{_STREAMS} demo monitor", "Stop after this long.",
        inspect="Measure only this much. Default: a whole recording, or up to 10 s of a live radio.")
    max_ber: float | None = option(None, number(0, 1), "X", "rx demo",
        "Exit with status 3 if the BER is higher, or no bit was counted.")
    max_evm: float | None = option(None, number(0, 1000), "PERCENT", "rx demo",
        "Exit with status 3 if the rms EVM is higher, or none was measured.")
    measure_all: bool = option(False, switch, "", "rx demo",
        "Measure the EVM on every symbol, not on a sample. It is slower, and --frames-out implies it.")
    min_errors: int = option(200, integer(1), "N", "sweep", "End a point once it has this many errors.")
    max_bits: int = option(10**7, integer(1), "N", "sweep", "End a point after this many bits at the latest.")
    scheduler: str | None = option(None, text, "ADDRESS", "sweep", "Run on this Dask scheduler's workers.")
    json: bool = option(False, switch, "", f"{_STREAMS} demo sweep", "Print JSON Lines.", inspect="Print JSON.")
    name: str = option("rx", text, "TEXT", "rx demo", "The receiver's name in the monitor.")
    telemetry: str | None = option(None, text, "ENDPOINT", "rx", "Publish the receiver's state here, for a monitor.")
    listen: str | None = option(None, text, "HOST:PORT", "monitor", "Where to serve the page. Default: 127.0.0.1:8080.",
        demo="Where the monitor serves its page. Default: a free port on 127.0.0.1.")
    monitor: bool = option(True, switch, "", "demo", "Run the monitor too.")
    heartbeat: str | None = option(None, text, "FILE", _STREAMS,
        "Touch this file every second while working, for health checks.")
# fmt: on
