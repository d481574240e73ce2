"""What each format's code for the kind of a fix means."""

from __future__ import annotations

from typing import NamedTuple

from ..nav.events import Fix, Solution


class Quality(NamedTuple):
    """The fields of `Fix` of the same names."""

    status: int
    solution: Solution = Solution.UNKNOWN


NO_FIX, PLAIN, GBAS = Quality(-1), Quality(0), Quality(2)
DEAD_RECKONING = Quality(-1, Solution.DEAD_RECKONING)
SINGLE = Quality(0, Solution.SINGLE)
DIFFERENTIAL, SBAS = Quality(0, Solution.DIFFERENTIAL), Quality(1, Solution.DIFFERENTIAL)
FLOAT, FIXED = Quality(0, Solution.FLOAT), Quality(2, Solution.FIXED)

OF_GGA = {1: SINGLE, 2: DIFFERENTIAL, 3: PLAIN, 4: FIXED, 5: FLOAT, 6: DEAD_RECKONING, 9: DIFFERENTIAL}
"""By NMEA's quality. 3 is the military service, or PPP. A manual position and a simulation are no fix."""
OF_RTKLIB = {1: FIXED, 2: FLOAT, 3: DIFFERENTIAL, 4: DIFFERENTIAL, 5: SINGLE, 6: PLAIN, 7: DEAD_RECKONING}
"""By Q. 6 is PPP."""
OF_PX4 = {2: SINGLE, 3: SINGLE, 4: DIFFERENTIAL, 5: FLOAT, 6: FIXED, 8: DEAD_RECKONING}
"""By fix_type."""
_OF_STATUS = {1: SBAS, 18: DIFFERENTIAL, 19: FIXED, 20: FLOAT, 33: SBAS}
"""By NavSatStatus, or by GPSStatus, whose further values gps_tools copies into a NavSatFix too.

0 and 2 tell no solution. ublox_gps sends 0 for float RTK, and gpsd_client's GPSFix for every fix.
nmea_navsat_driver and Septentrio's driver send 2 for float and fixed alike.
"""
_STATUS_OF = {Solution.DEAD_RECKONING: -1, Solution.DIFFERENTIAL: 18, Solution.FIXED: 19, Solution.FLOAT: 20}


def of_status(status: int) -> Quality:
    return _OF_STATUS.get(status) or Quality(status)


def message_status(fix: Fix) -> int:
    """The one from which `of_status` learns most of this fix."""
    if fix.status < 0:
        return NO_FIX.status
    if of_status(fix.status).solution == fix.solution:
        return int(fix.status)
    return _STATUS_OF.get(fix.solution, int(fix.status))
