"""What each source of the budget is, and what would lower it.

An aid, a part of the state or an allowance that has no line here still gets a row, under its own name.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ....nav.aids.table import AID_NAMED
from .covariances import ACCEL_NOISE, GYRO_NOISE, IMU_GAP, JUMP, START, WALK
from .level import GIVEN_POSE, REMAINDERS


class Source(NamedTuple):
    what: str
    cure: str

    def settings(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The values of the parameters that the cure names."""
        return {name: values[name] for name in re.findall(r"\w+\.\w+", self.cure) if name in values}


def _latency(sensor: str, sigma: str) -> Source:
    return Source(f"the latency of {sensor}", f"stamp them on the IMU's clock, and lower {sigma}")


def _lasting(sensor: str, fraction: str) -> Source:
    return Source(f"the lasting error of {sensor}", f"lower {fraction}, if a reference shows less")


def _noise(sensor: str, settings: str) -> Source:
    return Source(f"the noise of {sensor}", f"have the driver state its true sigma, and lower {settings}")


def _calibration(what: str, sigma: str) -> Source:
    return Source(what, f"calibrate the IMU, and lower {sigma}")


def _imu(what: str, setting: str) -> Source:
    return Source(what, f"run qcbound tune, which fits {setting}; damp the IMU's mount; a better IMU")


def _walk(sensor: str, setting: str) -> Source:
    return Source(
        f"the drift of the {sensor}'s bias", f"measure it over a long standstill, and lower {setting}"
    )


def _drift(part: str, settings: str) -> Source:
    return Source(
        f"the drift of the pose odometry's {part}", f"measure it against good fixes, and lower {settings}"
    )


_DRIVE_ON = "drive on with good fixes"
_DEVIATION = "calibrate it on the vehicle, away from motors and cables, and lower compass.deviation_sigma"
_FLOOR = "lower gnss.sigma_floor if the receiver truly does better"
_ONE_CLOCK = "stamp the fixes and the IMU by one hardware clock, and set gnss.time_offset_sigma to 0"
SOURCES = {
    "fix": Source("the fixes' white noise", f"RTK, or more fixes a second; {_FLOOR}"),
    "gnss_error": Source(
        "the fixes' slow error",
        f"RTK, or a better antenna; {_FLOOR}; bring gnss.correlation_time_min and gnss.correlation_time_max "
        "together, if you have measured that time",
    ),
    "gnss_bias": Source(
        "the fixes' lasting error",
        f"RTK, with a surveyed base nearby; {_FLOOR}; "
        "lower gnss.constant_fraction if a surveyed point shows less",
    ),
    "degraded": Source(
        "RTK float and other degraded fixes",
        "wheels or a better IMU, so that the filter leans on them less; "
        "lower gnss.degraded_sigma only if a reference shows that your float is better",
    ),
    "probation": Source("fixes on probation", "it passes after gnss.probation; shorten what came before it"),
    "lever_arm": Source(
        "the antenna's place", "measure gnss.lever_arm, and say how well in gnss.lever_arm_sigma"
    ),
    "time_offset": Source(
        "the fixes' clock",
        f"{_ONE_CLOCK}; or run qcbound tune, which fits gnss.time_offset",
    ),
    "velocity": _noise("GNSS velocities", "gnss.velocity_sigma_floor"),
    "velocity_latency": _latency("GNSS velocities", "gnss.velocity_time_offset_sigma"),
    "velocity_bias": _lasting("GNSS velocities", "gnss.velocity_constant_fraction"),
    "heading": _noise("the headings", "heading.sigma_floor"),
    "heading_latency": _latency("the headings", "heading.time_offset_sigma"),
    "heading_bias": _lasting("the headings", "heading.constant_fraction"),
    "baseline_yaw": Source(
        "the antennas' baseline",
        "measure heading.baseline_yaw, and say how well in heading.baseline_yaw_sigma",
    ),
    ACCEL_NOISE: _imu("the accelerometer's noise", "imu.accel_noise_density"),
    GYRO_NOISE: _imu("the gyro's noise", "imu.gyro_noise_density"),
    IMU_GAP: Source("lost or faulty IMU samples", "mend the driver or the link; Input says what was lost"),
    "accel_bias": _calibration("the accelerometer's bias at the start", "imu.accel_bias_sigma"),
    "gyro_bias": Source(
        "the gyro's bias at the start",
        "stand for longer before setting off; or calibrate, and lower imu.gyro_bias_sigma",
    ),
    "accel_bias" + WALK: _walk("accelerometer", "imu.accel_bias_walk"),
    "gyro_bias" + WALK: _walk("gyro", "imu.gyro_bias_walk"),
    "accel_scale": _calibration("the accelerometer's scale", "imu.accel_scale_sigma"),
    "gyro_scale": Source(
        "the gyro's scale",
        "turn with good fixes; or calibrate, and lower imu.gyro_scale_sigma and imu.gyro_scale_walk",
    ),
    "accel_cross": _calibration("the coupling of the accelerometer's axes", "imu.cross_axis_sigma"),
    "gyro_cross": _calibration("the coupling of the gyro's axes", "imu.cross_axis_sigma"),
    "odometry": _noise("the wheel speed", "odometry.sigma_floor"),
    "wheel_latency": _latency("the wheel speeds", "odometry.time_offset_sigma"),
    "wheel_bias": _lasting("the wheel speed", "odometry.constant_fraction"),
    "wheel_scale": Source(
        "the wheels' radius", f"{_DRIVE_ON}; or measure it, and lower odometry.scale_sigma"
    ),
    "creep": Source(
        "creep while the wheels read zero", "set odometry.least_speed to the least that they show"
    ),
    "sideslip": Source(
        "crabbing", "set vehicle.model if the wheels cannot slide; or lower odometry.sideslip_sigma"
    ),
    "no_slip": Source(
        "the slip that the vehicle's model allows",
        "put the base frame where the vehicle pivots, and lower vehicle.pivot_sigma; "
        "on firm ground, lower vehicle.slip_density",
    ),
    "travel_slope": Source(
        "the IMU's angle to the direction of travel",
        f"{_DRIVE_ON}; or measure imu.mounting_rpy, and lower vehicle.mounting_sigma",
    ),
    "pose": _noise("the poses on a map", "pose.sigma_floor"),
    "pose_yaw": _noise("the poses' yaw", "pose.yaw_sigma_floor"),
    "pose_error": Source(
        "the poses' slow error",
        "a better map or localiser; lower pose.sigma_floor if it truly does better, and "
        "pose.correlation_time if you have measured that time",
    ),
    "pose_bias": _lasting("the poses on a map", "pose.constant_fraction"),
    "pose_latency": _latency("the poses on a map", "pose.time_offset_sigma"),
    "pose_origin": Source(
        "the place of the localiser's map",
        "drive under good fixes and poses together; or run qcbound tune, which fits pose.origin, "
        "and say how well in pose.origin_sigma",
    ),
    "pose_origin_yaw": Source(
        "the yaw of the localiser's map",
        "drive under good fixes and poses together; or run qcbound tune, and lower pose.origin_yaw_sigma",
    ),
    "pose_odometry": _drift("position", "pose_odometry.position_drift and pose_odometry.jitter"),
    "pose_odometry_drift": _drift("heading", "pose_odometry.heading_drift"),
    "pose_odometry_yaw": Source(
        "the jitter of the pose odometry's heading", "measure it at rest, and lower pose_odometry.jitter"
    ),
    "pose_odometry_scale": Source(
        "the pose odometry's scale", f"{_DRIVE_ON}; or measure it, and lower pose_odometry.scale_sigma"
    ),
    "pose_odometry_mounting": Source(
        "the angles of the lidar or camera",
        f"{_DRIVE_ON}; or measure pose_odometry.mounting_rpy, and lower pose_odometry.mounting_sigma",
    ),
    "pose_odometry_latency": _latency("the odometry's poses", "pose_odometry.time_offset_sigma"),
    "compass": _noise("the magnetic headings", "compass.sigma_floor"),
    "compass_error": Source("the compass's changing deviation", _DEVIATION),
    "compass_bias": Source("the compass's lasting error", f"set compass.declination; {_DEVIATION}"),
    "compass_latency": _latency("the magnetic headings", "compass.time_offset_sigma"),
    "zero_velocity": Source(
        "motion at a standstill",
        "wheels, which prove it; lower rest.velocity_sigma or rest.wander if it stands firm",
    ),
    "zero_rate": Source("turning at a standstill", "lower rest.rate_sigma if the vehicle stands firm"),
    START: Source("the start", "it fades with turns, under good fixes or poses"),
    JUMP: Source(
        "a jolt: setting off, a knock, a reset or a step of the clock",
        "it fades with good fixes; Input names any fault",
    ),
    REMAINDERS: Source(
        "the remainders of linearising",
        "narrow the errors that they are products of, above all the clocks' (gnss.time_offset_sigma, "
        "pose.time_offset_sigma) and the heading's (wheels, or a second antenna); or raise bounds.samples",
    ),
    "other_place": Source(
        "another place that the fixes or poses have shown",
        "check the position, and call nav_node/acknowledge after a step",
    ),
    "stale_pose": Source(
        "an IMU that may be stamped late",
        f"{_ONE_CLOCK}; or set imu.time_offset",
    ),
    "sway": Source("the sway of a parked vehicle", "lower rest.velocity_sigma if it stands firm"),
    "misplaced_imu": Source(
        "an arm that turns have shown to differ from that given",
        "measure gnss.lever_arm and imu.lever_arm again",
    ),
    GIVEN_POSE: Source("a given pose that may be wrong", "it passes once the fixes have confirmed the pose"),
}


def source_named(name: str) -> Source:
    if name in SOURCES:
        return SOURCES[name]
    words = name.replace("_", " ")
    if (aid := AID_NAMED.get(name)) and aid.sensor:
        return _noise(f"the {words} input", aid.sensor.default_sigma)
    return Source(words, "")
