"""What lies between two antennas. Times are in symbols, and frequencies in cycles a symbol."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Impairments:
    fading: str = "none"
    doppler_spread: float = 0.0
    delay_symbols: float = 0.0
    clock_offset_ppm: float = 0.0
    frequency_offset: float = 0.0
    phase_deg: float = 0.0
    gain: float = 1.0
    seed: int = 0

    @property
    def turns_carrier(self) -> bool:
        return bool(self.frequency_offset or self.phase_deg)
