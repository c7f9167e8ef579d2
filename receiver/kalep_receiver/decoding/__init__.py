"""The decoder and the turbo loop."""
