"""Bits to code to symbols to frames."""
