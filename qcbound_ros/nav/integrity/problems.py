"""What is wrong with the input, or what the navigator waits for, in words, with the cure."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..aids.table import OFFSET_PARAMETERS, SENSOR_NAMED
from ..inertial.state import GYRO_BIAS
from ..intake.aids import AidIntake
from ..intake.imu import ImuIntake
from ..intake.screens import Screens
from ..intake.static_hold import StaticHold
from ..outputs import Problem, SensorHealth
from ..parameters import Parameters
from ..tracking.fix_control import agree
from ..tracking.innovations import OUTAGE
from ..tracking.jumps import FixStep
from ..tracking.track import Track
from .diagnosis import Diagnosis
from .weakness import Weakness

NOTE, WARNING, ERROR = range(3)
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
    if imu.t < imu.spike_until and not imu.fault:
        cause = "the gyro leapt by more than imu.max_turn_rate, and that reading was left out"
        yield Problem(
            "imu_spike", WARNING, "imu", cause, "check the IMU's wiring, and its driver's checksums"
        )
    if imu.t < imu.gap_until:
        cure = "stamp samples in the driver, not on arrival, and check the link's load"
        yield Problem(
            "imu_gap", WARNING, "imu", "IMU samples were lost or stalled; the bounds were widened", cure
        )


def silence_problems(imu: ImuIntake, aids: AidIntake, parameters: Parameters) -> Iterator[Problem]:
    """While the fixes go on without the IMU; and for a while after it returns, as the filter starts again."""
    if imu.zero_stamps:
        return
    fixes, cure = aids.stamps["fix"], "check the IMU's driver and its link"
    if fixes.lead > parameters.filter.max_clock_offset and not fixes.fault and imu.t == fixes.imu_t:
        cause = f"the IMU has been silent for {fixes.lead:.0f} s, while the fixes go on"
        yield Problem("imu_silent", ERROR, "imu", cause, cure)
    elif imu.t < imu.silence_end + OUTAGE and not imu.too_slow:
        cause = (
            f"the IMU was silent for {imu.silence:.1f} s, or its clock jumped, so the filter aligns afresh"
        )
        yield Problem("imu_silent", ERROR, "imu", cause, cure)


def screen_problems(screens: Screens, t: float, parameters: Parameters) -> Iterator[Problem]:
    fixes = screens.fixes
    if screens.static_hold.frozen(t):
        cause = "the fixes are frozen: they repeat one position, with no sign that the vehicle stands"
        cure = "check the receiver and its driver, and switch off any static hold; this counts as an outage"
        yield Problem("fix_frozen", ERROR, "fix", cause, cure)
    if fix := fixes.misscaled:
        unit = "degrees times 1e7" if 1e5 < max(abs(fix.lat), abs(fix.lon)) <= 3.6e9 else "another unit"
        cause = f"the latitude and longitude are {fix.lat:.9g} and {fix.lon:.9g}: they seem to be in {unit}"
        yield Problem("fix_unit", ERROR, "fix", cause, "make the driver publish degrees")
    # The cure gives two digits, which must be enough to end the problem.
    if (step := fixes.rounding) > 1.05 * max(screens.fix_sigma, parameters.gnss.sigma_floor):
        cause = f"the latitudes and longitudes are rounded to single precision, in steps of {step:.2g} m"
        cure = f"keep them in double precision, or set gnss.sigma_floor to {step:.2g}"
        yield Problem("fix_rounded", ERROR, "fix", cause, cure)
    if fixes.height_is_zero:
        cause = "the fixes' height has dropped to exactly 0, and is taken as missing"
        yield Problem("height_zero", WARNING, "fix", cause, "make the driver publish NaN for no height")
    if screens.wheels.lasting:
        cause = "the wheel speed is stuck at one value, and is left out until it changes"
        yield Problem("wheels_stuck", WARNING, "odometry", cause, "check the encoders and their driver")


def cause_problems(diagnosis: Diagnosis, track: Track, parameters: Parameters) -> Iterator[Problem]:
    found = diagnosis.causes.offset
    if seconds := found.seconds if found else track.oversized_offset(parameters):
        side = "early" if seconds > 0 else "late"
        cause = f"the fixes have a time offset: by the IMU, their stamps are {abs(seconds):.2f} s {side}"
        if abs(abs(seconds) - 18.0) < 0.5:
            cause += ", like the leap seconds between GPS time and UTC"
        cure = f"set gnss.time_offset to {parameters.gnss.time_offset + seconds:.2f}"
        yield Problem(
            "time_offset", ERROR if found else WARNING, "fix", cause, f"{cure}, or put both on one clock"
        )
    yield from filter(None, (diagnosis.wheels.problem, diagnosis.sideslip.problem, diagnosis.scatter.problem))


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
            default_sigma = SENSOR_NAMED[sensor].default_sigma
            cause = f"the {sensor} messages state no covariance, so {default_sigma} is used"
            yield Problem("no_covariance", WARNING, sensor, cause, f"check {default_sigma}")
    yield from aids.heights.problems()
    if health["velocity"].received and not parameters.gnss.use_velocity:
        cure = "fit its time offset with `qcbound tune`, then set gnss.use_velocity"
        yield Problem("velocity_unused", NOTE, "velocity", "GNSS velocity arrives but is not fused", cure)
    if aids.course.contradicted:
        other = "enu" if parameters.heading.convention == "compass" else "compass"
        cause = f"the headings contradict the course, but fit it as {other} angles; they are not fused"
        yield Problem("heading_convention", ERROR, "heading", cause, f"set heading.convention to {other}")


def track_problems(
    track: Track, t: float, unacknowledged: FixStep | None, static_hold: StaticHold
) -> Iterator[Problem]:
    if track.fix is None and track.leader is None:
        cure = "check the fix topic, and the counts of dropped fixes"
        yield Problem("waiting_for_fix", WARNING, "fix", "waiting for a usable GNSS fix", cure)
    elif track.aligned is None:
        cure = (
            "speed up, brake and turn at over 0.5 m/s; a slow or steady vehicle needs wheel odometry, "
            "vehicle.model, a dual-antenna heading or the set_pose service"
        )
        yield Problem("aligning", NOTE, "", "alignment waits for motion that shows the heading", cure)
    if track.fix and t - track.fix.t > OUTAGE and not static_hold.standing(t):
        yield Problem(
            "gnss_outage", NOTE, "fix", "no usable fix for over 5 s", "the bounds grow until one comes"
        )
    if track.height_assumed:
        cure = "the vertical bounds mean nothing until the receiver reports a height"
        yield Problem("no_height", WARNING, "fix", "the fixes carry no height", cure)
    if unacknowledged:
        cause = (
            f"the fixes jumped by {math.hypot(*unacknowledged.offset.value):.3g} m, and the filter was reset "
            "to them; the levels cover both places"
        )
        yield Problem("reset", WARNING, "fix", cause, "check the position, then acknowledge the reset")


def model_problems(
    track: Track, diagnosis: Diagnosis, weakness: Weakness, parameters: Parameters
) -> Iterator[Problem]:
    if oversized := track.oversized_bias(parameters):
        sensor, bias = oversized
        cause = f"the {sensor} bias seems to be {bias:.2g} {'rad/s' if sensor == 'gyro' else 'm/s^2'} or more"
        cure = f"raise imu.{sensor}_bias_sigma" + (", or start at rest" if sensor == "gyro" else "")
        yield Problem(f"{sensor}_bias", ERROR, "imu", cause, cure)
    elif track.bias_prior.widened_on_the_move and track.leader:
        bias = float(abs(track.leader.x[GYRO_BIAS : GYRO_BIAS + 3]).max())
        if bias > 2 * parameters.imu.gyro_bias_sigma:
            cause = (
                f"the gyro bias is about {bias:.2g} rad/s, so the filter aligned afresh with a wider prior"
            )
            cure = f"to align sooner, start at rest, or set imu.gyro_bias_sigma to {bias:.2g}"
            yield Problem("gyro_bias", WARNING, "imu", cause, cure)
    if track.innovations.withdrawn and track.dispute and agree(track.dispute):
        distance = math.hypot(*track.dispute.first.value)
        cause = f"the fixes seem to have jumped by {distance:.3g} m, and are refused"
        cure = "check the receiver and its corrections; if they stay there, the filter will be reset to them"
        yield Problem("fix_jump", ERROR, "fix", cause, cure)
    if track.innovations.withdrawn:
        cure = (
            f"{_TUNE}; check imu.gyro_bias_sigma, the IMU's units, the lever arm and gnss.time_offset; if "
            "the receiver overstates its accuracy, raise gnss.sigma_scale or gnss.sigma_floor; if its "
            "errors are white, as in a simulator, set gnss.correlated_fraction to 0"
        )
        yield Problem("innovations", ERROR, "fix", "the measurements contradict the noise model", cure)
    for aid in track.innovations.windows:
        if aid == "no_slip" and track.innovations.failing(aid):
            cause = (
                "the no_slip aid contradicts the other sensors, and is suspended: the vehicle seems to slip"
            )
            yield Problem("aid_suspended", WARNING, aid, cause, diagnosis.sideslip.cure)
        elif aid != "fix" and track.innovations.failing(aid):
            cause = f"the {aid} aid contradicts the other sensors, and is suspended"
            yield Problem(
                "aid_suspended", WARNING, aid, cause, f"check its noise, axes and time offset; {_TUNE}"
            )
    if weakness.prevails:
        cause = "the heading is weak most of the time, so the bounds are only CONDITIONAL"
        cure = (
            "turn and change speed more often; add wheel odometry, vehicle.model or a dual-antenna heading; "
            "or give the IMU's true noise, if it is below the settings"
        )
        yield Problem("weak_heading", WARNING, "", cause, cure)
