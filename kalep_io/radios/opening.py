"""From the name of an input to its radio."""

import logging

from kalep_io.radios.radio import RTL_TCP, SOAPY, UDP, Radio, RadioSettings
from kalep_io.radios.rtl_tcp import RtlTcp
from kalep_io.radios.soapy import Soapy
from kalep_io.radios.sound_card import SoundCard
from kalep_io.radios.udp import Udp
from kalep_io.recordings import RAW_FORMATS
from kalep_io.streams.faults import Faults

log = logging.getLogger(__name__)


def open_radio(where: str, sample_format: str | None, settings: RadioSettings, faults: Faults) -> Radio:
    if sample_format not in (None, *RAW_FORMATS):
        raise ValueError(f"{where} gives bare samples, not {sample_format}; formats are {', '.join(RAW_FORMATS)}")
    if where.startswith(SOAPY):
        return Soapy(where, settings, faults)
    if where.startswith(RTL_TCP):
        if sample_format not in (None, "cu8"):
            raise ValueError(f"an rtl_tcp server sends cu8, not {sample_format}; leave out --format")
        return RtlTcp(where, settings)
    if settings.center_hz is not None or settings.gain_db is not None:
        log.warning("%s cannot be tuned from here, so --center-hz and --rf-gain-db have no effect", where)
    if where.startswith(UDP):
        return Udp(where, sample_format or "cf32", settings.has_sequence_header, faults)
    return SoundCard(where, bool(sample_format and sample_format.startswith("c")), settings.rate_hz, faults)
