"""liquid-dsp's `symtrack` as a peer: gain, clock, a linear equalizer and a carrier loop, from its shared library."""

import ctypes
import ctypes.util
import functools
import time

import numpy as np

_PULSE_DELAY = 7  # symbols, as by default
_CHUNK = 1 << 15  # samples


@functools.cache
def _library() -> ctypes.CDLL:
    if not (name := ctypes.util.find_library("liquid")):
        raise SystemExit("this benchmark needs liquid-dsp, which Debian has as libliquid-dev")
    library, pointer, count = ctypes.CDLL(name), ctypes.c_void_p, ctypes.c_uint
    library.symtrack_cccf_create.argtypes = ctypes.c_int, count, count, ctypes.c_float, ctypes.c_int
    library.symtrack_cccf_create.restype = pointer
    library.symtrack_cccf_set_bandwidth.argtypes = pointer, ctypes.c_float
    library.symtrack_cccf_execute_block.argtypes = pointer, pointer, count, pointer, ctypes.POINTER(count)
    library.symtrack_cccf_set_eq_dd.argtypes = library.symtrack_cccf_destroy.argtypes = (pointer,)
    return library


def symtrack(
    samples: np.ndarray, modulation: str, rolloff: float, bandwidth: float, is_directed: bool
) -> tuple[np.ndarray, float]:
    """The symbols in samples at two a symbol, and the seconds that it took.

    It acquires on the first chunk as it does by default. Then it takes the `bandwidth`, and if it `is_directed`, its
    equalizer learns from decisions instead of the modulus.
    """
    library, samples = _library(), np.ascontiguousarray(samples, np.complex64)
    pulse, scheme = library.liquid_getopt_str2firfilt(b"rrcos"), library.liquid_getopt_str2mod(modulation.encode())
    tracker = library.symtrack_cccf_create(pulse, 2, _PULSE_DELAY, rolloff, scheme)
    symbols, filled, written = np.ones(len(samples) + 2 * _CHUNK, np.complex64), 0, ctypes.c_uint()
    started = time.perf_counter()
    for first in range(0, len(samples), _CHUNK):
        chunk = samples[first : first + _CHUNK]
        library.symtrack_cccf_execute_block(tracker, chunk.ctypes, len(chunk), symbols[filled:].ctypes, written)
        filled += written.value
        if first == 0:
            library.symtrack_cccf_set_bandwidth(tracker, bandwidth)
            if is_directed:
                library.symtrack_cccf_set_eq_dd(tracker)
    seconds = time.perf_counter() - started
    library.symtrack_cccf_destroy(tracker)
    return symbols[:filled], seconds
