"""Modulations that are more than a constellation: each is BPSK or QPSK whose symbols are turned one by one."""

from typing import NamedTuple

from kalep_signal.modulation import MODULATIONS


class Keying(NamedTuple):
    points: str  # the constellation's name
    rotation_deg: tuple[float, ...]
    is_differential: bool = False
    rails: int = 1  # as in `Pulse`
    has_constant_envelope: bool = False

    @property
    def is_offset(self) -> bool:
        """Real symbols that take turns on I and Q. Their pulses overlap, so one sample a symbol cannot hold them."""
        return self.points == "bpsk"


# With the quarter turns downward, a 0 keeps the symbol and lowers the frequency, and a 1 flips it and raises it.
_MINIMUM_SHIFT = Keying("bpsk", (0, -90, -180, -270), is_differential=True, has_constant_envelope=True)

KEYINGS = {
    "oqpsk": Keying("bpsk", (0, 90), rails=2),
    "pi4-dqpsk": Keying("qpsk", tuple(range(0, 360, 45)), is_differential=True),
    "msk": _MINIMUM_SHIFT,
    "gmsk": _MINIMUM_SHIFT,
}

MODULATION_NAMES = (*MODULATIONS, *KEYINGS)
