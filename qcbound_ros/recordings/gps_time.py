"""GPS time, which counts weeks and seconds from 1980 and has no leap seconds."""

from __future__ import annotations

from datetime import datetime, timedelta, timezone

from pynmeagps import leapsecond

GPS_EPOCH = datetime(1980, 1, 6, tzinfo=timezone.utc)


def ahead_of_utc(reading: datetime) -> int:
    """The leap seconds at the time when a GPS clock reads this."""
    return int(leapsecond(reading - timedelta(seconds=leapsecond(reading))))
