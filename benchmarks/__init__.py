"""Measurements for the docs. `python -m benchmarks` prints them as Markdown tables."""
