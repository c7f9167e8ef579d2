"""FIR and IIR channels, noise and radio impairments."""
