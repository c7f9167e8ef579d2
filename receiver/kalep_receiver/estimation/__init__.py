"""The channel and the noise."""
