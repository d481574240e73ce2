"""What IMU drivers really send. An `Imu` event has no orientation, so none is ever needed."""

import math

import numpy as np
import pytest
from drives import Drive, edited, simulated
from faults import brisk

from qcbound_ros.nav.events import Clipped, Imu
from qcbound_ros.nav.outputs import Reason, Status


def scaled(sample, gyro=1.0, accel=1.0):
    return Imu(sample.t, tuple(gyro * np.array(sample.gyro)), tuple(accel * np.array(sample.accel)))


def without_gravity(sample):
    return sample._replace(accel=(*sample.accel[:2], sample.accel[2] - 9.805))


def test_repeated_stale_and_non_finite_samples_change_nothing():
    run = simulated()

    def among_others(sample):
        wrong = scaled(sample, 3.0, 3.0)
        broken = [sample._replace(gyro=(math.nan, 0, 0)), sample._replace(accel=(0, 1e308, 0))]
        return [*broken, sample._replace(t=math.nan), sample, wrong, wrong._replace(t=sample.t - 0.1)]

    drive, clean = brisk(run).finish(edited(run, Imu, among_others)), brisk(run).finish()
    np.testing.assert_array_equal(drive.last.estimate.position, clean.last.estimate.position)
    np.testing.assert_array_equal(drive.last.upper, clean.last.upper)
    assert drive.health.sensors["imu"].dropped == {"not_finite": 3000, "repeated": 1000, "out_of_order": 1000}
    assert drive.health.sensors["imu"].fused == 1000


@pytest.mark.parametrize(
    ("edit", "code", "cause", "cure"),
    [
        (lambda sample: scaled(sample, accel=1 / 9.81), "accel_units", "in g", "m/s^2"),
        (lambda sample: scaled(sample, accel=1000 / 9.81), "accel_units", "unit", "m/s^2"),
        (without_gravity, "gravity_removed", "gravity", "raw IMU topic"),
        (lambda sample: scaled(sample, gyro=180 / math.pi), "gyro_units", "deg/s", "rad/s"),
    ],
    ids=["g", "milli-g", "gravity removed", "deg/s"],
)
@pytest.mark.parametrize("aids", [(), ("heading",)], ids=["fixes alone", "with heading"])
def test_wrong_units_get_no_certificate_and_are_named(edit, code, cause, cure, aids):
    run = simulated(aids=aids, duration=8.0, imu_rate=25.0)
    drive = brisk(run, aligned=False).finish(edited(run, Imu, edit))
    assert drive.statuses() == {Status.UNAVAILABLE}
    assert drive.last.reasons & Reason.IMU_FAULT
    [problem] = [problem for problem in drive.health.problems if problem.level == 2]
    assert problem.code == code and cause in problem.cause and cure in problem.cure


def test_the_scales_multiply_each_raw_axis_before_the_mounting_turns_it():
    run = simulated(imu_mounting_rpy=(math.pi / 2, 0.0, -math.pi / 2), duration=5.0)
    gyro, accel = np.array([64.0, -1.0, 0.5]), np.array([-1.0, 0.125, 2.0])
    events = edited(run, Imu, lambda sample: scaled(sample, gyro, accel))
    drive = brisk(run, {"imu.gyro_scale": 1 / gyro, "imu.accel_scale": 1 / accel}).finish(events)
    for field, expected in zip(drive.last.estimate, brisk(run).finish().last.estimate, strict=True):
        np.testing.assert_array_equal(field, expected)


def test_a_mended_driver_is_believed_again():
    run = simulated(duration=40.0, imu_rate=25.0)
    drive = brisk(run, aligned=False).finish(edited(run, Imu, without_gravity, 0, 5))
    assert "gravity_removed" in drive.problems and not drive.health.problems
    assert drive.last.status is Status.CERTIFIED


@pytest.mark.parametrize(
    ("rpy", "up"),
    [((math.pi, 0.0, 0.0), "-z"), ((math.pi / 2, 0.0, -math.pi / 2), "+y")],
    ids=["z down", "sideways"],
)
def test_a_mounting_is_applied_when_stated_and_named_when_not(rpy, up):
    run = simulated(imu_mounting_rpy=rpy, imu_lever_arm=(0.5, -0.3, 0.5), gnss_lever_arm=(-1.0, 0.4, 1.5))
    stated = brisk(run).finish()
    assert stated.statuses() == {Status.CERTIFIED} and stated.last.horizontal_protection_level < 0.3
    unstated = brisk(run, {"imu.mounting_rpy": (0, 0, 0)}, aligned=False).advance(0, 8)
    assert unstated.statuses() == {Status.UNAVAILABLE}
    assert f"{up} axis points up" in unstated.problems["mounting"].cause
    assert "imu.mounting_rpy" in unstated.problems["mounting"].cure


BIAS = (-0.01, 0.035, -0.07)


@pytest.mark.parametrize("aids", [(), ("no_slip",)])
def test_a_large_gyro_bias_is_learnt_at_rest_by_a_car_and_on_the_move_by_any_vehicle(aids):
    run = simulated(gyro_bias=BIAS, initial_rest=10.0, duration=50.0, imu_rate=25.0, aids=aids)
    drive = brisk(run, aligned=False).finish()
    learnt = drive.between(10, 10)[0] if aids else drive.last
    assert learnt.estimate.gyro_bias == pytest.approx(BIAS, abs=1e-3)
    assert drive.last.status is Status.CERTIFIED and not drive.health.problems


@pytest.mark.parametrize("sigma", [0.001, 0.01])
def test_a_large_gyro_bias_on_the_move_is_named_with_the_parameter_to_raise(sigma):
    drive = brisk(simulated(gyro_bias=BIAS, duration=20.0), {"imu.gyro_bias_sigma": sigma}, aligned=False)
    assert drive.finish().statuses() == {Status.UNAVAILABLE}
    assert any("imu.gyro_bias_sigma" in problem.cure for problem in drive.problems.values())


def test_a_large_accelerometer_bias_is_named():
    drive = brisk(simulated(accel_bias=(0.0, 0.0, 0.6)), aligned=False).finish()
    assert drive.last.reasons & Reason.BIAS and "imu.accel_bias_sigma" in drive.problems["accel_bias"].cure


def test_stamp_jitter_does_no_harm():
    run, rng = simulated(), np.random.default_rng(0)
    events = edited(run, Imu, lambda sample: sample._replace(t=sample.t + rng.uniform(-0.004, 0.004)))
    drive = brisk(run).finish(events)
    assert drive.statuses() == {Status.CERTIFIED}
    assert not drive.health.sensors["imu"].dropped and not drive.health.sensors["fix"].dropped


def test_samples_count_for_their_real_interval():
    fast, slow = (simulated(imu_rate=rate, outages=((5.0, 20.0),), noisy=False) for rate in (50.0, 25.0))
    drive = brisk(fast).advance(0, 10).advance(10, 20, slow.events())
    assert drive.last.t == 1020 and np.abs(drive.errors([drive.last])).max() < 0.02


def frozen(run, begin, end):
    held = next(event for event in run.events() if isinstance(event, Imu) and event.t >= 1000 + begin)
    return edited(run, Imu, lambda sample: held._replace(t=sample.t), begin, end)


def clipped(limit):
    return lambda sample: sample._replace(gyro=tuple(np.clip(sample.gyro, -limit, limit)))


@pytest.mark.parametrize(
    ("events", "code", "status"),
    [
        (lambda run: edited(run, Imu, lambda sample: [], 10, 10.8), "imu_gap", Status.CONDITIONAL),
        (lambda run: frozen(run, 10, 10.8), "imu_frozen", Status.UNAVAILABLE),
    ],
    ids=["lost burst", "frozen"],
)
def test_a_short_lapse_is_flagged_and_widens_the_bound(events, code, status):
    run = simulated(outages=((9.0, 15.0),))
    drive, clean = Drive(run).finish(events(run)), Drive(run).finish()
    assert code in drive.problems and status in drive.statuses(10, 11.5)
    [wide], [narrow] = drive.between(15, 15), clean.between(15, 15)
    assert wide.horizontal_protection_level > 1.02 * narrow.horizontal_protection_level
    assert drive.last.status is not Status.UNAVAILABLE and not drive.health.resets


@pytest.mark.parametrize("limit", [0.21, 0.15])
def test_a_saturated_gyro_withdraws_the_bound_and_what_it_missed_is_bounded_afterwards(limit):
    run = simulated(outages=((3.0, 20.0),))
    drive = brisk(run, {"imu.gyro_range": limit}).finish(edited(run, Imu, clipped(limit)))
    assert drive.statuses(9, 11) == {Status.UNAVAILABLE}
    assert "imu.gyro_range" in drive.problems["imu_saturated"].cure
    assert not drive.last.reasons & Reason.IMU_FAULT


@pytest.mark.parametrize(("half", "lost"), [("gyro", 2.0), ("accel", 40.0)])
def test_what_a_sensor_flags_as_clipped_is_bounded_though_its_mean_is_small(half, lost):
    """The flagged samples lack a part of the true motion, and look ordinary."""
    run = simulated(outages=((9.0, 14.0),))

    def flagged(sample):
        return sample._replace(**{half: Clipped(getattr(sample, half))})

    drive = brisk(run).finish(edited(run, Imu, flagged, 10, 10.04))
    assert drive.statuses(10.1, 11) == {Status.UNAVAILABLE} and "imu_saturated" in drive.problems
    later = drive.between(12, 12.1)[0]
    missed = 0.04 * lost
    assert later.upper_sigma[3] > missed if half == "gyro" else later.upper_sigma[0] > 1.9 * missed


def test_a_knock_that_saturates_the_accelerometer_is_bounded_afterwards():
    run = simulated()
    events = edited(run, Imu, lambda sample: sample._replace(accel=(20.0, *sample.accel[1:])), 10, 10.2)
    drive = brisk(run, {"imu.accel_range": 20.0}).finish(events)
    assert drive.statuses(10.1, 11) == {Status.UNAVAILABLE}
    assert drive.statuses(12) == {Status.CERTIFIED} and not drive.health.sensors["fix"].dropped


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        (lambda run: edited(run, Imu, lambda sample: [], 2, 6), "imu_gap"),
        (lambda run: frozen(run, 2, 6), "imu_fault"),
    ],
    ids=["silent", "frozen"],
)
def test_after_a_long_lapse_the_filter_aligns_afresh(events, cause):
    run = simulated(duration=40.0, imu_rate=25.0)
    drive = brisk(run).finish(events(run))
    assert drive.statuses(2.5, 7) == {Status.UNAVAILABLE}
    assert set(drive.health.resets) == {cause} and "clock_offset" not in drive.problems
    assert drive.last.status is Status.CERTIFIED and drive.last.epoch > drive.bounds[0].epoch


@pytest.mark.parametrize("rate", [5.0, 0.5])
def test_alignment_says_that_it_waits_for_a_faster_imu(rate):
    run = simulated(imu_rate=5.0, aids=("heading",))
    drive = brisk(run, aligned=False)
    drive.finish(
        edited(run, Imu, lambda sample: [sample] if round(sample.t * 5) % round(5 / rate) == 0 else [])
    )
    assert drive.statuses() == {Status.UNAVAILABLE}
    [problem] = [problem for problem in drive.health.problems if problem.code == "imu_slow"]
    assert f"{rate:.1f} Hz" in problem.cause


def test_the_diagnostics_say_which_sensor_is_awaited():
    run = simulated(duration=3.0)
    for heard, awaited in ((Imu, "waiting_for_fix"), (type(None), "waiting_for_imu")):
        events = (event for event in run.events() if isinstance(event, Imu) == (heard is Imu))
        drive = brisk(run, aligned=False).finish(events)
        assert awaited in {problem.code for problem in drive.health.problems}
        assert drive.navigator.estimate() is None
