"""A link's settings. Each is declared once; its flag, profile key, check and help text follow from that."""

from kalep.profile.loading import load, options_of
from kalep.profile.options import Option, Profile

__all__ = ["Option", "Profile", "load", "options_of"]
