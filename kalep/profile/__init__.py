"""A link's settings. Each is declared once; its flag, profile key, check and help text follow from that."""

from kalep.profile.options import flag_for, options_of
from kalep.profile.profile import Profile, load

__all__ = ["Profile", "flag_for", "load", "options_of"]
