"""SoapySDR's C interface, through ctypes: it has no package on the Python index."""

import ctypes
import ctypes.util
import functools
import logging
import os
from ctypes import POINTER, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from typing import Any

log = logging.getLogger(__name__)

RX = 1
TIMEOUT, CORRUPTION, OVERFLOW = -1, -3, -4
HAS_TIME = 1 << 2

_ABI = b"0.8"
_CHANNEL = [c_void_p, c_int, c_size_t]  # device, direction, channel
_STREAM = [c_void_p, c_void_p]  # device, stream
_SIGNATURES: dict[str, tuple[Any, list[Any]]] = {
    "SoapySDR_getABIVersion": (c_char_p, []),
    "SoapySDR_listModules": (POINTER(c_char_p), [POINTER(c_size_t)]),
    "SoapySDR_loadModule": (c_char_p, [c_char_p]),
    "SoapySDR_errToStr": (c_char_p, [c_int]),
    "SoapySDRDevice_lastError": (c_char_p, []),
    "SoapySDRDevice_makeStrArgs": (c_void_p, [c_char_p]),
    "SoapySDRDevice_unmake": (c_int, [c_void_p]),
    "SoapySDRDevice_setSampleRate": (c_int, [*_CHANNEL, c_double]),
    "SoapySDRDevice_getSampleRate": (c_double, _CHANNEL),
    "SoapySDRDevice_setFrequency": (c_int, [*_CHANNEL, c_double, c_void_p]),
    "SoapySDRDevice_getFrequency": (c_double, _CHANNEL),
    "SoapySDRDevice_hasGainMode": (c_bool, _CHANNEL),
    "SoapySDRDevice_setGainMode": (c_int, [*_CHANNEL, c_bool]),
    "SoapySDRDevice_setGain": (c_int, [*_CHANNEL, c_double]),
    "SoapySDRDevice_getGain": (c_double, _CHANNEL),
    "SoapySDRDevice_setupStream": (c_void_p, [c_void_p, c_int, c_char_p, c_void_p, c_size_t, c_void_p]),
    "SoapySDRDevice_activateStream": (c_int, [*_STREAM, c_int, c_longlong, c_size_t]),
    "SoapySDRDevice_deactivateStream": (c_int, [*_STREAM, c_int, c_longlong]),
    "SoapySDRDevice_closeStream": (c_int, _STREAM),
    "SoapySDRDevice_readStream": (
        c_int,
        [*_STREAM, POINTER(c_void_p), c_size_t, POINTER(c_int), POINTER(c_longlong), c_long],
    ),
}


@functools.cache
def load_library() -> ctypes.CDLL:
    """The library with its drivers."""
    try:
        library = ctypes.CDLL(ctypes.util.find_library("SoapySDR") or "libSoapySDR.so.0.8")
        for name, (result, arguments) in _SIGNATURES.items():
            function = getattr(library, name)
            function.restype, function.argtypes = result, arguments
    except (OSError, AttributeError):
        raise ValueError(
            "soapy: needs SoapySDR 0.8 and the radio's driver, as from: "
            "apt install libsoapysdr0.8 soapysdr0.8-module-rtlsdr"
        ) from None
    if not (version := library.SoapySDR_getABIVersion()).startswith(_ABI):
        raise ValueError(f"soapy: needs SoapySDR {_ABI.decode()}, and this machine has {version.decode()}")
    _load_drivers(library)
    return library


def _load_drivers(library: ctypes.CDLL) -> None:
    """All but SoapyRemote, which searches the network. Once one is loaded by hand, the library loads none itself."""
    count = c_size_t()
    paths = library.SoapySDR_listModules(count)[: count.value]
    local = [path for path in paths if b"remote" not in os.path.basename(path).lower()]
    if not local:
        raise ValueError("SoapySDR has no driver; install the radio's, as with: apt install soapysdr0.8-module-rtlsdr")
    for path in local:
        if complaint := library.SoapySDR_loadModule(path):
            log.warning("SoapySDR cannot load a driver: %s", complaint.decode(errors="replace"))
