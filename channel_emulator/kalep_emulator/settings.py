"""What lies between two antennas. Times are in symbols, and frequencies in cycles a symbol."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Interference:
    """Powers are over the signal's mean power."""

    dc_power: float = 0.0
    tones: tuple[float, ...] = ()  # from the carrier
    tone_power: float = 0.0  # of each
    pulse_every: float = 0.0
    pulse_symbols: float = 0.0
    pulse_power: float = 0.0  # while a pulse lasts
    neighbours: tuple[float, ...] = ()  # from the carrier
    neighbour_power: float = 0.0  # of each


@dataclass(frozen=True)
class Imbalance:
    gain_db: float = 0.0  # I's gain over Q's
    skew_deg: float = 0.0  # by how much the angle from the I axis to the Q axis exceeds 90 degrees

    def __bool__(self) -> bool:
        return bool(self.gain_db or self.skew_deg)


@dataclass(frozen=True)
class Impairments:
    path_delays: tuple[float, ...] = ()  # one for each tap; without them, taps lie a symbol apart
    fading: str = "none"
    doppler_spread: float = 0.0
    delay_symbols: float = 0.0
    clock_offset_ppm: float = 0.0
    frequency_offset: float = 0.0
    frequency_drift: float = 0.0  # the offset's change in a symbol
    phase_deg: float = 0.0
    phase_noise_deg: float = 0.0  # the rms step in a symbol
    interference: Interference | None = None
    gain: float = 1.0
    seed: int = 0
    tx_imbalance: Imbalance = Imbalance()
    tx_iq_delay_symbols: float = 0.0  # of Q after I
    rx_imbalance: Imbalance = Imbalance()

    @property
    def carrier_wanders(self) -> bool:
        return bool(self.frequency_drift or self.phase_noise_deg)

    @property
    def turns_carrier(self) -> bool:
        return bool(self.frequency_offset or self.phase_deg)

    @property
    def is_complex(self) -> bool:
        """Whether they make a real baseband signal complex."""
        has_carriers = bool(self.interference and (self.interference.tones or self.interference.neighbours))
        is_imbalanced = bool(self.tx_imbalance or self.tx_iq_delay_symbols or self.rx_imbalance)
        return self.turns_carrier or self.carrier_wanders or self.fading != "none" or has_carriers or is_imbalanced
