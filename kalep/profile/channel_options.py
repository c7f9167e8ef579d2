"""The options for what lies between the link's two ends. Each class is a topic of `--help`."""

from dataclasses import dataclass

from kalep.profile import values
from kalep.profile.declaring import option
from kalep.profile.values import choice, hertz, integer, number, several, switch
from kalep_signal.channel import NAMED_CHANNELS

MAX_PATH_DELAY = 1000  # symbols
# Two equal paths that fade, as the keys that each name stands for.
HF_CHANNELS = {
    "hf-moderate": {"path_delays_s": (0, 1e-3), "fading": "watterson", "doppler_spread_hz": 0.5},
    "hf-poor": {"path_delays_s": (0, 2e-3), "fading": "watterson", "doppler_spread_hz": 1.0},
}

_PATH = "channel rx demo sweep"
_EMULATOR = "channel demo sweep"
_CHANNELS = ", ".join(NAMED_CHANNELS)
_level = number(-100, 100)
_iq_gain = number(-20, 20)
_iq_skew = number(-45, 45)


# fmt: off
@dataclass(frozen=True)
class ChannelOptions:
    """Channel and noise"""

    channel: str | None = option(None, choice(*NAMED_CHANNELS, *HF_CHANNELS, "estimate", "blind"), "NAME", _EMULATOR,
        f"{_CHANNELS}; or with --symbol-rate, {' and '.join(HF_CHANNELS)}, which fade. Default: proakis-c.",
        rx=f"{_CHANNELS}, estimate, which a preamble implies, or blind. Default: proakis-c.")
    taps: tuple[complex, ...] | None = option(None, values.coefficients, "LIST|FILE", _PATH,
        "The channel's taps, one a symbol: 1,0.5-0.2j, or a text, CSV or .npy file.")
    denominator: tuple[complex, ...] | None = option(None, values.coefficients, "LIST|FILE", _PATH,
        "The denominator of an IIR channel: 1,-0.9.")
    path_delays: tuple[float, ...] | None = option(None, several(number(0, MAX_PATH_DELAY)), "LIST", _EMULATOR,
        "Each tap's delay in symbols, as in 0,2.4. Without --taps, the paths are equal.",
        rx="")  # taken, so that a receiver that is told its channel can refuse it
    path_delays_s: tuple[float, ...] | None = option(None, several(number(0, 1e6)), "LIST", _EMULATOR,
        "The same in seconds, with --symbol-rate.", rx="")
    snr_db: tuple[float, ...] | None = option(None, values.decibels, "DB", "channel rx demo",
        "The channel's energy over the noise variance. Default: 18.",
        sweep="The channel's energy over the noise variance, as 12,16 or 10:20:1. Default: 18.")
    snr_bandwidth_hz: float | None = option(None, hertz(1e-3, 1e12), "HZ", _PATH,
        "Makes --snr-db the signal over the noise in this bandwidth, such as 3k. Needs --symbol-rate.")
    ebn0_db: tuple[float, ...] | None = option(None, values.decibels, "DB", _PATH,
        "The noise as Eb/N0, counting code rate and bits per symbol.")
    gain_db: float = option(0.0, number(-200, 200), "DB", "channel demo", "Scales signal and noise.",
        tx="Scales the samples.", rx="The level of the samples, where the channel is known.")
    seed: int = option(0, integer(0), "N", "channel demo", "Seeds the noise, the fading and the interference.",
        sweep="Seeds the bits, the noise, the fading and the interference.",
        **dict.fromkeys(("tx", "rx"), ""))  # taken, so that one line of flags serves every process


@dataclass(frozen=True)
class ImpairmentOptions:
    """Impairments"""

    estimate: bool = option(False, switch, "", "demo sweep",
        "Estimate the channel, on a link with a preamble, pulses, delay, carrier and clock offset, at 15 dB.")
    delay_symbols: float = option(0.0, number(0, 1e5), "X", _EMULATOR, "Delay, which may be fractional.")
    phase_deg: float = option(0.0, number(-360, 360), "DEG", _EMULATOR, "Carrier phase.")
    phase_noise_deg: float = option(0.0, number(0, 180), "DEG", _EMULATOR,
        "A random walk of the carrier's phase: its rms step in a symbol.")
    frequency_offset: float = option(0.0, number(-0.5, 0.5), "X", _EMULATOR,
        "Carrier offset, as a fraction of the symbol rate.")
    frequency_offset_hz: float | None = option(None, hertz(-1e12, 1e12), "HZ", _EMULATOR,
        "The same in hertz, with --symbol-rate.")
    frequency_drift: float = option(0.0, number(-0.01, 0.01), "X", _EMULATOR,
        "How much that offset grows in a symbol, as a fraction of the symbol rate.")
    frequency_drift_hz: float | None = option(None, hertz(-1e12, 1e12), "HZ", _EMULATOR,
        "The same in hertz a second, with --symbol-rate.")
    clock_offset_ppm: float = option(0.0, number(-1e4, 1e4), "PPM", _EMULATOR,
        "How much faster the receiver's sample clock runs.")
    fading: str = option("none", choice("none", "rayleigh", "watterson"), "MODEL", _EMULATOR,
        "none, or each path fades: rayleigh (Jakes spectrum) or watterson (Gaussian spectrum).")
    doppler_spread: float = option(1e-4, number(1e-9, 0.05), "X", _EMULATOR,
        "The largest Doppler shift (rayleigh) or twice its deviation (watterson), over the symbol rate.")
    doppler_spread_hz: float | None = option(None, hertz(1e-9, 1e9), "HZ", _EMULATOR,
        "The same in hertz, with --symbol-rate.")
    tx_iq_gain_db: float = option(0.0, _iq_gain, "DB", _EMULATOR, "The transmitter's gain on I over that on Q.")
    tx_iq_skew_deg: float = option(0.0, _iq_skew, "DEG", _EMULATOR,
        "By how much the angle between its I and Q axes exceeds 90 degrees.")
    tx_iq_delay_symbols: float = option(0.0, number(-1, 1), "X", _EMULATOR, "How much later it sends Q than I.")
    rx_iq_gain_db: float = option(0.0, _iq_gain, "DB", _EMULATOR, "The receiver's gain on I over that on Q.")
    rx_iq_skew_deg: float = option(0.0, _iq_skew, "DEG", _EMULATOR,
        "By how much the angle between its I and Q axes exceeds 90 degrees.")


@dataclass(frozen=True)
class InterferenceOptions:
    """Interference (levels are over the signal's mean power)"""

    dc_db: float | None = option(None, _level, "DB", _EMULATOR, "Add a constant of this power to the samples.")
    tones: tuple[float, ...] | None = option(None, several(number(-5000, 5000)), "LIST", _EMULATOR,
        "Add steady tones this far from the carrier, as fractions of the symbol rate.")
    tones_hz: tuple[float, ...] | None = option(None, several(hertz(-1e12, 1e12)), "LIST", _EMULATOR,
        "The same in hertz, with --symbol-rate.")
    tone_db: float = option(0.0, _level, "DB", _EMULATOR, "The power of each tone.")
    neighbours: tuple[float, ...] | None = option(None, several(number(-5000, 5000)), "LIST", _EMULATOR,
        "Add QPSK carriers of the same symbol rate and rolloff this far from the carrier, in symbol rates.")
    neighbours_hz: tuple[float, ...] | None = option(None, several(hertz(-1e12, 1e12)), "LIST", _EMULATOR,
        "The same in hertz, with --symbol-rate.")
    neighbour_db: float = option(0.0, _level, "DB", _EMULATOR, "The power of each neighbour.")
    pulse_every: float | None = option(None, number(1, 1e12), "SYMBOLS", _EMULATOR,
        "Add a pulse of white noise at a random place in each stretch of this length.")
    pulse_symbols: float = option(8.0, number(1e-4, 1e12), "X", _EMULATOR, "The length of a pulse.")
    pulse_db: float = option(20.0, _level, "DB", _EMULATOR, "The power of a pulse while it lasts.")
# fmt: on
