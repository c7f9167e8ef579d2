"""Independent random streams from one seed, so that adding an impairment changes none of the others."""

import enum

import numpy as np


class Stream(enum.IntEnum):
    FADING = 0
    PHASE_ANCHORS = 1
    PHASE_STEPS = 2
    TONE_PHASES = 3
    PULSE_PLACES = 4
    PULSE_NOISE = 5
    NEIGHBOUR_PHASES = 6
    NEIGHBOUR_SYMBOLS = 7


def bit_source(seed: int, stream: Stream, *place: int) -> np.random.PCG64:
    return np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(int(stream), *place)))


def generator(seed: int, stream: Stream, *place: int) -> np.random.Generator:
    return np.random.Generator(bit_source(seed, stream, *place))
