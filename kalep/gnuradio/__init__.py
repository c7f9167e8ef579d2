"""Blocks for GNU Radio Companion."""
