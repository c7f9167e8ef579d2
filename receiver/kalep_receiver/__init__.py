"""Acquisition, equalizers, decoder and error counting."""
