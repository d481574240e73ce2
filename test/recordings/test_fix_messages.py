"""NavSatFix and GPSFix as their drivers fill them, and what must survive a trip through a message."""

import math

import pytest

from qcbound_ros.messages.sensor import FIX, GPS_FIXES, IMU
from qcbound_ros.messages.sensors.fix import fill_fix, fix_event, gps_fix_event
from qcbound_ros.messages.sensors.imu import fill_imu, imu_event
from qcbound_ros.messages.sensors.velocity import gps_fix_velocity
from qcbound_ros.nav.events import Clipped, Fix, Imu
from qcbound_ros.recordings.bags.typestore import blank, typestore

PLACE = Fix(1.0, 47.4, 8.5, 402.0)


def message_of(kind, fix=PLACE):
    return fill_fix(blank(typestore("cdr"), kind), fix, "gps")


@pytest.mark.parametrize(("kind", "reader"), [(FIX, fix_event), (GPS_FIXES[0], gps_fix_event)])
@pytest.mark.parametrize(("given", "status"), [(-2, 0), (-1, -1), (2, 2), (18, 0), (19, 2), (20, 0), (33, 1)])
def test_statuses(kind, reader, given, status):
    message = message_of(kind)
    message.status.status = given
    assert reader(message).status == status


def test_a_message_with_neither_status_nor_position_is_no_fix():
    message = message_of(FIX, Fix(1.0, 0.0, 0.0, 0.0))
    message.status.status = -2
    assert fix_event(message).status < 0


def test_a_failed_fix_of_a_table_stays_one_as_a_message():
    assert fix_event(message_of(FIX, PLACE._replace(status=-2))).status < 0


@pytest.mark.parametrize(("err_vert", "vertical"), [(5.0, 25.0), (math.nan, 36.0)])
def test_the_errors_of_gpsd_client_are_taken_as_sigmas(err_vert, vertical):
    message = message_of(GPS_FIXES[0])
    message.err, message.err_vert, message.err_speed, message.speed = 3.0, err_vert, 0.5, 1.0
    assert gps_fix_event(message).covariance.diagonal().tolist() == [9.0, 9.0, vertical]
    assert gps_fix_velocity(message).covariance[0, 0] == 0.25


def test_a_height_that_may_be_above_sea_level_never_passes_for_an_ellipsoidal_one():
    fix = gps_fix_event(message_of(GPS_FIXES[0]))
    assert (fix.alt, fix.ellipsoidal) == (402.0, False)
    assert math.isnan(message_of(FIX, fix).altitude)


def test_clipping_passes_through_a_message_that_is_used_again():
    message, whole, clipped = blank(typestore("cdr"), IMU), (0.0, 0.0, 9.8), Clipped((0.0, 0.0, 9.8))
    for halves in ((clipped, whole), (whole, clipped), (whole, whole)):
        _, *found = imu_event(fill_imu(message, Imu(1.0, *halves), "imu"))
        assert list(map(type, found)) == list(map(type, halves))
