"""The options of a live radio. The class is a topic of `--help`."""

from dataclasses import dataclass

from kalep.profile.declaring import option
from kalep.profile.values import choice, hertz, number

_LISTENERS = "channel rx inspect"


# fmt: off
@dataclass(frozen=True)
class RadioOptions:
    """Live radios (--input soapy:driver=NAME, rtl_tcp://HOST:PORT, udp://HOST:PORT or audio:NAME)"""

    center_hz: float | None = option(None, hertz(0, 1e12), "HZ", _LISTENERS,
        "Tune a SoapySDR or rtl_tcp radio here. Default: where it is.")
    rf_gain_db: float | None = option(None, number(-100, 200), "DB", _LISTENERS,
        "Its gain. Default: automatic, if it has that.")
    udp_header: str = option("none", choice("none", "sequence"), "KIND", _LISTENERS,
        "none, or sequence for datagrams that start with GNU Radio's 64-bit count.")
# fmt: on
