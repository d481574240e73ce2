"""Drivers that lose nothing, but send it in a way of their own."""

import math
from itertools import cycle, repeat

import numpy as np
import pytest
from drives import edited, simulated
from faults import faults, in_bursts, quick

from qcbound_ros.nav.events import Fix, Imu
from qcbound_ros.nav.outputs import Reason, Status

NOTHING, NAN = (0.0, 0.0, 0.0), (math.nan,) * 3


@pytest.fixture(scope="module")
def run():
    return simulated(duration=7.0, imu_rate=100.0, gnss_rate=4.0)


@pytest.fixture(scope="module")
def clean(run):
    return quick(run).finish()


def assert_as_good(drive, clean):
    assert drive.statuses(2) == {Status.CERTIFIED} and not faults(drive) and not drive.health.resets
    assert drive.last.horizontal_protection_level < 1.3 * clean.last.horizontal_protection_level


@pytest.mark.parametrize(
    ("sizes", "spacing"),
    [([20], 1e-4), ([4], 0.0), ([2], 0.0), ([5], 2e-3), ([3, 7, 4, 9, 2], 1e-5), ([1] * 130 + [12], 1e-4)],
    ids=["of 20", "shared stamps", "pairs", "slow link", "uneven", "now and then"],
)
def test_bursts_are_spread_over_their_true_interval(run, clean, sizes, spacing):
    drive = quick(run).finish(in_bursts(run, cycle(sizes), spacing))
    assert_as_good(drive, clean)
    assert not drive.health.sensors["imu"].dropped


def test_a_burst_that_is_lost_is_still_a_gap(run):
    events = edited(run, Imu, lambda sample: [], 5.1, 5.5, in_bursts(run, repeat(20), 1e-4))
    drive = quick(run).finish(events)
    assert drive.between(5.5)[0].reasons & Reason.IMU_GAP and drive.last.status is Status.CERTIFIED


@pytest.mark.parametrize("empty", [NOTHING, NAN], ids=["zeros", "flagged"])
@pytest.mark.parametrize("order", ["gyro first", "accel first", "two gyros each"])
def test_halves_that_take_turns_are_paired(run, clean, empty, order):
    def halves(sample):
        gyro, accel = sample._replace(accel=empty), sample._replace(gyro=empty)
        if order == "accel first":
            return [accel, gyro._replace(t=sample.t + 1e-3)]
        return [gyro, accel] if order == "gyro first" or round(sample.t * 100) % 2 == 0 else [gyro]

    drive = quick(run).finish(edited(run, Imu, halves))
    assert_as_good(drive, clean)


def test_a_fix_that_is_sent_again_under_new_stamps_is_fused_once():
    run = simulated(duration=12.0, gnss_rate=1.0)
    copies = edited(run, Fix, lambda fix: [fix._replace(t=fix.t + k / 4) for k in range(4)])
    drive, clean = quick(run).finish(sorted(copies, key=lambda event: event.t)), quick(run).finish()
    np.testing.assert_array_equal(drive.last.upper, clean.last.upper)
    assert drive.health.sensors["fix"].fused == 12 and not faults(drive)


@pytest.mark.parametrize("delay", [0.0, 0.002])
def test_of_two_copies_the_one_with_a_height_is_used(run, delay):
    events = edited(run, Fix, lambda fix: [fix._replace(alt=math.nan, t=fix.t - delay), fix])
    drive = quick(run, {"datum.fixed": False, "datum.altitude": 0.0}, aligned=False).finish(events)
    assert drive.navigator.datum.alt == pytest.approx(250.0, abs=0.5)
    assert {len(innovation.residual) for innovation in drive.innovations[1:]} == {3}
    assert not drive.last.reasons & Reason.NO_HEIGHT


def test_a_height_that_drops_to_exactly_zero_is_missing(run):
    drive = quick(run).finish(edited(run, Fix, lambda fix: fix._replace(alt=0.0), 2.0, 5.0))
    missing = quick(run).finish(edited(run, Fix, lambda fix: fix._replace(alt=math.nan), 2.0, 5.0))
    np.testing.assert_array_equal(drive.last.upper, missing.last.upper)
    assert faults(drive) == {"height_zero"} and drive.statuses() == {Status.CERTIFIED}


def test_at_sea_level_zero_is_a_height():
    run = simulated(duration=4.0, datum=(45.0, 7.0, 0.0))
    drive = quick(run).finish(edited(run, Fix, lambda fix: fix._replace(alt=round(fix.alt, 1))))
    assert {len(innovation.residual) for innovation in drive.innovations} == {3}
