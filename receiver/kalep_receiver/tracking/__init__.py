"""From samples and beliefs about their symbols to the taps, the carrier, the clock and the noise."""
