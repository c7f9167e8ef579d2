"""Standard waveforms. Each is a description, which both ends read; no other code knows one by name."""

from kalep_signal.waveforms import hfdl, mil_188_110a, stanag_4285

STANDARDS = {"mil-188-110a": mil_188_110a.STANDARD, "stanag-4285": stanag_4285.STANDARD, "hfdl": hfdl.STANDARD}
