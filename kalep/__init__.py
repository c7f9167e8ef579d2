"""A streaming Kalman-EP equalizer and receiver for software-defined radio."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kalep.library import Emulator, Receiver, Transmitter, emulate, receive, transmit
    from kalep.profile import Profile
    from kalep_receiver.decoding.decoder import ConvolutionalCode
    from kalep_receiver.equalization.equalizer import Equalizer, equalize
    from kalep_signal.channel import Channel

__all__ = [
    "Channel",
    "ConvolutionalCode",
    "Emulator",
    "Equalizer",
    "Profile",
    "Receiver",
    "Transmitter",
    "emulate",
    "equalize",
    "receive",
    "transmit",
]

# Loaded on first use, because importing Numba would delay every command.
_HOMES = dict.fromkeys(__all__, "kalep.library") | {
    "Channel": "kalep_signal.channel",
    "ConvolutionalCode": "kalep_receiver.decoding.decoder",
    "Equalizer": "kalep_receiver.equalization.equalizer",
    "equalize": "kalep_receiver.equalization.equalizer",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kalep' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
