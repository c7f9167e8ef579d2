"""The samples that a radio dropped. After an overflow a USRP's offsets run on, and only its next time tag jumps."""

import logging
import math

from kalep_io.gnuradio import Stamp

log = logging.getLogger(__name__)

_LONGEST_GAP_S = 3600.0  # a longer step is a clock that was set
_SAME_RATE = 0.01  # a radio rounds the rate that it is asked for


class RadioClock:
    """Between two stamps, lost = (time passed) * rate - (samples that came).

    >>> clock = RadioClock(stated_rate_hz=None)
    >>> clock.lost_before(Stamp(0, (7, 0.0), 1e6)), clock.lost_before(Stamp(4000, (7, 0.005), 1e6))
    (0, 1000)
    """

    def __init__(self, stated_rate_hz: float | None) -> None:
        self._stated_hz = stated_rate_hz
        self._tagged_hz: float | None = None
        self._previous: Stamp | None = None

    def lost_before(self, stamp: Stamp) -> int:
        if stamp.rate_hz is not None:
            if self._tagged_hz not in (None, stamp.rate_hz):  # no one rate holds since the previous stamp
                self._previous = None
            self._tagged_hz = stamp.rate_hz
        if stamp.time is None:
            return 0
        previous, self._previous = self._previous, stamp
        if previous is None or previous.time is None:
            return 0
        # Whole seconds apart from their fraction: one float cannot tell samples apart in the seconds since 1970.
        passed_s = (stamp.time[0] - previous.time[0]) + (stamp.time[1] - previous.time[1])
        return self._lost_in(passed_s, stamp.offset - previous.offset)

    def _lost_in(self, passed_s: float, arrived: int) -> int:
        rate_hz = self._rate_hz()
        if rate_hz is None:
            log.warning("an rx_time tag may mark lost samples, but no rx_rate tag came; give --sample-rate")
            return 0
        excess_s = passed_s - arrived / rate_hz
        if not -2 / rate_hz < excess_s < _LONGEST_GAP_S:
            log.warning("rx_time is %+.6g s off the count of samples; taking it that the clock was set", excess_s)
            return 0
        lost = round(excess_s * rate_hz)
        rounding = 0 if rate_hz == self._tagged_hz else 1  # a resampler moves each tag to its nearest sample
        return lost if lost > rounding else 0

    def _rate_hz(self) -> float | None:
        """The radio's own figure is exact, but a resampler passes it on unchanged."""
        tagged, stated = self._tagged_hz, self._stated_hz
        if tagged and stated and not math.isclose(tagged, stated, rel_tol=_SAME_RATE):
            return stated
        return tagged or stated
