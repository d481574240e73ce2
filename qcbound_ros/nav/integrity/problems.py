"""What is wrong with the input, or what the navigator waits for, in words, with the cure."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..intake.aids import OFFSET_PARAMETERS, AidIntake
from ..intake.imu import ImuIntake
from ..outputs import Problem, SensorHealth
from ..parameters import Parameters
from ..tracking.track import Track
from .watch import OUTAGE

NOTE, WARNING, ERROR = range(3)
_DEFAULT_SIGMAS = {
    "fix": "gnss.default_sigma",
    "velocity": "gnss.velocity_default_sigma",
    "heading": "heading.default_sigma",
    "odometry": "odometry.default_sigma",
}
_STAMP_CURE = "make the driver stamp its messages"
_TUNE = "run `qcbound tune` on a recording"


def imu_problems(imu: ImuIntake, parameters: Parameters) -> Iterator[Problem]:
    if imu.zero_stamps:
        yield Problem("zero_stamp", ERROR, "imu", "the IMU's stamps are zero", _STAMP_CURE)
    elif math.isnan(imu.t):
        yield Problem(
            "waiting_for_imu", WARNING, "imu", "waiting for the first IMU sample", "check the IMU topic"
        )
    if imu.fault:
        yield imu.fault
    elif imu.frozen:
        yield imu.frozen_problem()
    if imu.too_slow:
        needed, rate = parameters.imu.min_rate, 1 / imu.period
        cause = f"alignment waits for {needed:g} Hz or more; the IMU runs at {rate:.1f} Hz"
        yield Problem("imu_slow", ERROR, "imu", cause, "raise the IMU's rate, ideally to 100 Hz")
    if imu.t < imu.saturated_until and not imu.fault:
        cure = "choose a wider range in the driver, and set imu.accel_range and imu.gyro_range to it"
        yield Problem("imu_saturated", ERROR, "imu", "the IMU is saturated", cure)
    if imu.t < imu.gap_until:
        cure = "stamp samples in the driver, not on arrival, and check the link's load"
        yield Problem(
            "imu_gap", WARNING, "imu", "IMU samples were lost or stalled; the bounds were widened", cure
        )


def aid_problems(
    aids: AidIntake, health: dict[str, SensorHealth], parameters: Parameters
) -> Iterator[Problem]:
    for sensor, stamps in aids.stamps.items():
        if stamps.fault == "zero_stamp":
            yield Problem("zero_stamp", ERROR, sensor, f"the {sensor} stamps are zero", _STAMP_CURE)
        elif stamps.fault == "clock_offset":
            side = "ahead of" if stamps.lead > 0 else "behind"
            cause = f"the {sensor} stamps are {abs(stamps.lead):.1f} s {side} the IMU's"
            cure = f"put both on one clock (check use_sim_time), or set {OFFSET_PARAMETERS[sensor]}"
            yield Problem("clock_offset", ERROR, sensor, cause, cure)
        elif stamps.fault == "late":
            cause = f"the {sensor} messages arrive {-stamps.lead:.2f} s late, and are dropped"
            yield Problem("late", ERROR, sensor, cause, "raise filter.max_delay")
        if not stamps.stated:
            cause = f"the {sensor} messages state no covariance, so {_DEFAULT_SIGMAS[sensor]} is used"
            yield Problem("no_covariance", WARNING, sensor, cause, f"check {_DEFAULT_SIGMAS[sensor]}")
    if health["velocity"].received and not parameters.gnss.use_velocity:
        cure = "fit its time offset with `qcbound tune`, then set gnss.use_velocity"
        yield Problem("velocity_unused", NOTE, "velocity", "GNSS velocity arrives but is not fused", cure)
    if aids.course.contradicted:
        other = "enu" if parameters.heading.convention == "compass" else "compass"
        cause = f"the headings contradict the course, but fit it as {other} angles; they are not fused"
        yield Problem("heading_convention", ERROR, "heading", cause, f"set heading.convention to {other}")


def track_problems(track: Track, t: float, unacknowledged: bool) -> Iterator[Problem]:
    if track.fix is None and track.leader is None:
        cure = "check the fix topic, and the counts of dropped fixes"
        yield Problem("waiting_for_fix", WARNING, "fix", "waiting for a usable GNSS fix", cure)
    elif track.aligned is None:
        cure = (
            "speed up, brake and turn at over 0.5 m/s; a slow or steady vehicle needs wheel odometry, "
            "vehicle.model, a dual-antenna heading or the set_pose service; an uncalibrated gyro needs a "
            "start at rest, or a larger imu.gyro_bias_sigma"
        )
        yield Problem("aligning", NOTE, "", "alignment waits for motion that shows the heading", cure)
    if track.fix and t - track.fix.t > OUTAGE:
        yield Problem(
            "gnss_outage", NOTE, "fix", "no usable fix for over 5 s", "the bounds grow until one comes"
        )
    if track.height_assumed:
        cure = "the vertical bounds mean nothing until the receiver reports a height"
        yield Problem("no_height", WARNING, "fix", "the fixes carry no height", cure)
    if unacknowledged:
        cause = "the fixes contradicted the position, and the filter was reset to them"
        yield Problem("reset", WARNING, "fix", cause, "check the position, then acknowledge the reset")


def model_problems(track: Track, parameters: Parameters) -> Iterator[Problem]:
    if oversized := track.oversized_bias(parameters):
        sensor, bias = oversized
        cause = f"the {sensor} bias seems to be {bias:.2g} {'rad/s' if sensor == 'gyro' else 'm/s^2'} or more"
        cure = f"raise imu.{sensor}_bias_sigma" + (", or start at rest" if sensor == "gyro" else "")
        yield Problem(f"{sensor}_bias", ERROR, "imu", cause, cure)
    if track.watch.withdrawn:
        cure = (
            f"{_TUNE}; check imu.gyro_bias_sigma, the IMU's units, the lever arm and gnss.time_offset; if "
            "the receiver overstates its accuracy, raise gnss.sigma_scale or gnss.sigma_floor; if its "
            "errors are white, as in a simulator, set gnss.correlated_fraction to 0"
        )
        yield Problem("innovations", ERROR, "fix", "the measurements contradict the noise model", cure)
    for aid in track.watch.windows:
        if aid != "fix" and track.watch.failing(aid):
            cause = f"the {aid} aid contradicts the other sensors, and is suspended"
            yield Problem(
                "aid_suspended", WARNING, aid, cause, f"check its noise, axes and time offset; {_TUNE}"
            )
