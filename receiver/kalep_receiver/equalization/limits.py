"""The equalizers' names and limits, for whoever checks options without loading the kernels."""

ALGORITHMS = ("ep", "ep-a", "lmmse", "dfe", "bcjr", "beam")
MAX_BEAM_WIDTH = 64
MAX_STATES = 4096
MAX_SWEEPS = 1000
MAX_WINDOW = 16384
MAX_THREADS = 256
