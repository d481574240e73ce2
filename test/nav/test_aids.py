"""Each aid: that it helps, that it reports, and what its drivers really send."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from drives import Drive, edited, simulated

from qcbound_ros.nav.events import Heading, Velocity, WheelOdometry
from qcbound_ros.nav.outputs import Reason, Status
from qcbound_ros.sim.motions import Motion

VELOCITY_X, HEADING = 3, 8


@dataclass(frozen=True)
class Steady(Motion):
    pace: float = 0.0
    turn: float = 0.0

    def speed(self, t):
        return self.pace + 0.0 * t

    def yaw_rate(self, t):
        return self.turn + 0.0 * t


def standard(*aids, **changes):
    return simulated("city-consumer-standard", aids=aids, **changes)


@pytest.fixture(scope="module")
def unaided():
    return Drive(standard()).finish()


@pytest.mark.parametrize(
    ("aid", "count", "state"),
    [
        ("velocity", 40, VELOCITY_X),
        ("heading", 40, HEADING),
        ("odometry", 200, VELOCITY_X),
        ("no_slip", 200, VELOCITY_X),
    ],
)
def test_each_aid_helps_and_reports(unaided, aid, count, state):
    drive = Drive(standard(aid)).finish()
    assert drive.statuses() == {Status.CERTIFIED} and not drive.problems
    assert drive.last.nominal[state, state] < 0.9 * unaided.last.nominal[state, state]
    health, reports = drive.health.sensors[aid], [report for report in drive.innovations if report.aid == aid]
    assert health.received == health.fused + sum(health.dropped.values()) == len(reports)
    assert len(reports) == pytest.approx(count, abs=1) and health.fused > 0.9 * count
    assert health.test_ratio == reports[-1].test_ratio and 0 < health.window_ratio < 1
    assert aid == "no_slip" or health.rate == pytest.approx(count / 20)


@pytest.mark.parametrize(
    ("aid", "kind", "switch", "wrong", "broken"),
    [
        ("velocity", Velocity, "gnss.use_velocity", {"enu": (50.0, 0.0, 0.0)}, {"enu": (math.nan, 0.0, 0.0)}),
        ("heading", Heading, "heading.enabled", {"angle": -2.0}, {"angle": math.inf}),
        ("odometry", WheelOdometry, "odometry.enabled", {"forward": -5.0}, {"forward": math.nan}),
    ],
)
def test_each_aid_has_its_gate_its_screen_and_its_switch(aid, kind, switch, wrong, broken):
    run = standard(aid, duration=6.0)
    events = edited(run, kind, lambda event: [event._replace(**broken), event._replace(**wrong)], 2.95, 3)
    drive = Drive(run).finish(events)
    assert drive.health.sensors[aid].dropped == {"not_finite": 1, "gated": 1}
    assert drive.statuses() == {Status.CERTIFIED}
    off = Drive(run, {switch: False}).finish().health.sensors[aid]
    assert off.dropped == {"not_enabled": off.received}


def test_an_aid_that_keeps_contradicting_the_rest_is_suspended_until_it_agrees_again():
    run = simulated(aids=("odometry",), duration=30.0)
    events = edited(run, WheelOdometry, lambda wheels: wheels._replace(forward=wheels.forward + 3), 5, 10)
    drive = Drive(run, {"integrity.restore_after": 5.0}).finish(events)
    assert drive.problems["aid_suspended"].sensor == "odometry"
    assert drive.between(7, 7)[0].reasons == Reason.INNOVATIONS
    assert {report.outcome for report in drive.innovations if report.t > 1016} == {"fused"}
    assert drive.last.status is Status.CERTIFIED and not drive.health.problems


def test_odometry_is_fused_at_most_once_a_filter_step():
    wheels = Drive(standard("odometry", odometry_rate=50.0, duration=3.0)).finish().health.sensors["odometry"]
    assert (wheels.fused, wheels.dropped) == (31, {"above_filter_rate": 119})


def test_velocity_is_east_north_up_however_the_vehicle_and_the_imu_are_turned():
    run = standard(
        "velocity", initial_yaw=2.5, imu_mounting_rpy=(math.pi, 0.0, 1.0), gnss_lever_arm=(1.0, 0.5, 1.5)
    )
    drive = Drive(run).finish()
    assert drive.health.sensors["velocity"].fused == 40 and drive.statuses() == {Status.CERTIFIED}


def test_a_velocity_with_no_covariance_and_no_vertical_part_is_fused_horizontally():
    run = standard("velocity")
    events = edited(run, Velocity, lambda event: Velocity(event.t, (*event.enu[:2], math.nan)))
    drive = Drive(run, {"gnss.velocity_default_sigma": 0.5}).finish(events)
    first = next(report for report in drive.innovations if report.aid == "velocity")
    assert np.sqrt(first.covariance.diagonal()) == pytest.approx([0.5, 0.5], rel=0.05)
    assert drive.health.sensors["velocity"].fused == 40
    assert "gnss.velocity_default_sigma" in drive.problems["no_covariance"].cure


@pytest.mark.parametrize(
    ("aid", "parameter"),
    [
        ("velocity", "gnss.velocity_time_offset"),
        ("heading", "heading.time_offset"),
        ("odometry", "odometry.time_offset"),
    ],
)
def test_an_aid_that_lags_is_mended_by_its_own_time_offset(aid, parameter):
    precise = {f"{aid}_sigma": 0.002 if aid == "heading" else 0.02, f"{aid}_time_offset": -0.13}
    run = simulated(aids=(aid,), gnss_rate=5.0, **precise)
    mended, lagging = Drive(run).finish(), Drive(run, {parameter: 0.0}).feed(run.events())
    mended_nis, lagging_nis = (
        max(
            np.mean([report.nis / len(report.residual) for report in drive.innovations if report.aid == name])
            for name in (aid, "fix")
        )
        for drive in (mended, lagging)
    )
    assert mended.statuses() == {Status.CERTIFIED}
    assert mended_nis < 1.3 and lagging_nis > 1.25 * mended_nis


def as_compass(run):
    return edited(run, Heading, lambda event: event._replace(angle=(math.pi / 2 - event.angle) % math.tau))


def test_compass_angles_work_with_their_convention():
    run = simulated(aids=("heading",), baseline_yaw=math.pi / 2)
    compass = Drive(run, {"heading.convention": "compass"}, aligned=False).finish(as_compass(run))
    enu = Drive(run, aligned=False).finish()
    assert compass.last.status is Status.CERTIFIED and not compass.health.problems
    np.testing.assert_allclose(compass.last.estimate.map_R_base, enu.last.estimate.map_R_base, atol=1e-9)


@pytest.mark.parametrize(("convention", "sigma"), [("enu", 0.0), ("compass", 0.0), ("enu", math.pi)])
def test_the_wrong_convention_is_found_from_the_course(convention, sigma):
    run = simulated(aids=("heading",), initial_yaw=2.0, duration=60.0 if sigma else 30.0)
    events = as_compass(run) if convention == "enu" else run.events()
    drive = Drive(
        run, {"heading.convention": convention, "heading.baseline_yaw_sigma": sigma}, aligned=False
    ).finish(events)
    assert drive.problems["heading_convention"].cure.endswith("compass" if convention == "enu" else "enu")
    assert drive.health.sensors["heading"].dropped["wrong_convention"] > 50
    assert drive.last.status is Status.CERTIFIED


def test_reversing_is_not_the_wrong_convention():
    drive = Drive(simulated(motion=Steady(-3.0, 0.1), aids=("heading",), duration=40.0)).finish()
    assert drive.statuses() == {Status.CERTIFIED} and not drive.problems


def test_a_backward_heading_that_no_gate_refuses_is_covered_by_the_bound():
    run = simulated(aids=("heading",), duration=2.0)
    events = edited(run, Heading, lambda event: event._replace(angle=event.angle + 3.0), 1.9)
    drive = Drive(run, {"heading.gate_probability": 0.0, "integrity.false_alarm_probability": 0.0}).feed(
        events
    )
    assert 0.1 < abs(drive.errors([drive.last])[0, 3]) <= drive.last.heading_protection_level


@pytest.mark.parametrize("model", ["car", "differential"])
def test_a_mounting_error_of_a_few_degrees_is_learnt(model):
    slopes = (math.radians(3), math.radians(-4))
    run = simulated(
        aids=("no_slip",), travel_slopes=slopes, duration=60.0, outages=((45.0, 60.0),), imu_rate=25.0
    )
    drive, free = (Drive(run, {"vehicle.model": name}).finish() for name in (model, "free"))
    assert drive.statuses() == {Status.CERTIFIED} and not drive.health.sensors["no_slip"].dropped
    assert drive.last.horizontal_protection_level < free.last.horizontal_protection_level


def rests(drive):
    return [report.t - 1000 for report in drive.innovations if report.aid == "zero_velocity"]


@pytest.mark.parametrize("gnss", ["rtk", "standard"])
@pytest.mark.parametrize("speed", [25.0, 0.15], ids=["cruising", "creeping"])
def test_smooth_motion_is_no_standstill_with_fixes_or_without(gnss, speed):
    run = simulated(
        f"city-industrial-{gnss}", motion=Steady(speed), duration=60.0, outages=((45.0, 60.0),), imu_rate=25.0
    )
    assert not rests(Drive(run).finish())


def test_a_slow_turn_on_the_spot_is_no_standstill():
    drive = Drive(simulated(motion=Steady(0.0, 0.05))).finish()
    assert not drive.health.sensors["zero_rate"].fused


def test_real_standstill_is_used_and_ends_with_the_first_motion():
    run = simulated(initial_rest=15.0, duration=25.0, aids=("no_slip",))
    drive, ignoring = Drive(run).finish(), Drive(run, {"rest.enabled": False}).finish()
    assert rests(drive)[0] < 3 and 14.9 < rests(drive)[-1] < 16 and not rests(ignoring)
    assert drive.health.sensors["zero_velocity"].fused > 110 and drive.health.sensors["zero_rate"].fused > 110
    [held], [drifting] = drive.between(15, 15), ignoring.between(15, 15)
    assert held.sigma[3] < 0.7 * drifting.sigma[3]


def test_standing_wheels_prove_standstill_with_no_fix():
    run = simulated(initial_rest=20.0, outages=((0.0, 20.0),), aids=("odometry",))
    drive = Drive(run).finish(edited(run, WheelOdometry, lambda wheels: wheels._replace(forward=0.0)))
    assert len(rests(drive)) > 180 and drive.last.horizontal_protection_level < 2


def test_a_first_fix_that_finds_the_vehicle_standing_does_not_pin_the_gyro_bias():
    bias = (0.01, -0.01, 0.01)
    run = simulated(
        initial_rest=20.0, duration=6.0, outages=((0.0, 2.9),), aids=("odometry",), gyro_bias=bias
    )
    drive = Drive(run, {"imu.gyro_bias_sigma": 0.01}, aligned=False)
    drive.finish(edited(run, WheelOdometry, lambda wheels: wheels._replace(forward=0.0, yaw_rate=0.0)))
    assert drive.last.estimate.gyro_bias == pytest.approx(bias, abs=1e-3)


def test_an_imu_that_nobody_has_placed_may_sit_beside_the_wheels():
    run = simulated(
        motion=Steady(2.0, 0.4),
        aids=("odometry",),
        imu_lever_arm=(0.0, 0.8, 0.0),
        gnss_lever_arm=(0.0, 0.8, 0.0),
        wheel_scale=0.0,
        odometry_sigma=0.02,
        duration=6.0,
    )
    unplaced = {"imu.lever_arm": (0, 0, 0), "gnss.lever_arm": (0, 0, 0), "odometry.scale_sigma": 0.001}
    allowed, known = (
        Drive(run, unplaced | {"gnss.unknown_arm_sigma": sigma}, aligned=False)
        .start((0, 0, 0), np.repeat([1.0, 0.5, 0.01], 3))
        .feed(run.events())
        for sigma in (1.0, 0.0)
    )
    assert not allowed.health.sensors["odometry"].dropped and allowed.statuses() == {Status.CERTIFIED}
    assert Status.UNAVAILABLE in known.statuses()
