"""This module tells the age of a live signal from its time stamps."""

import math
from typing import Any

#: A first time stamp that is this many seconds from the present comes from another clock.
_OTHER_CLOCK = 60.0
#: A clock was set if its stamps go back by this many seconds.
_SET_BACK = 1.0
#: Stamps that count the samples may fall behind by this share of the time, as an amplifier's rate is never exact.
_DRIFT = 1e-3


class SenderClock:
    """Follows one sender's clock. It outlives a connection, or a backlog after an outage would pass for the present."""

    def __init__(self) -> None:
        #: These seconds bring stamps from another clock to the present.
        self.shift = 0.0
        self._latest = self._then = math.nan
        #: This much of the lag is the clock's error: stamps that run ahead, or that have slowly drifted behind.
        self._error = 0.0

    def follow(self, stamp: float, now: float) -> float:
        """Takes the newest stamp of a chunk that has just come, and returns `shift`."""
        was_set = stamp < self._latest - _SET_BACK
        if was_set or math.isnan(self._latest):
            self.shift = now - stamp if was_set or abs(now - stamp) > _OTHER_CLOCK else 0.0
            self._error, self._then = 0.0, now
        self._error = min(now - stamp - self.shift, self._error + _DRIFT * (now - self._then))
        self._latest, self._then = stamp, now
        return self.shift

    def age(self, stamps: Any, now: float) -> Any:
        """Returns the seconds since the samples with these shifted stamps were recorded."""
        return now - stamps - self._error
