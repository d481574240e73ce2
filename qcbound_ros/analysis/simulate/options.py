"""The options that describe a scenario, for `qcbound simulate` and `qcbound validate`."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import NamedTuple

from ...sim import Localiser, PoseOdometer, Scenario, scenario
from ...sim.scenarios import AIDS, INSTALLATION_ERRORS, NAMING, POSE_AIDS, REAL_ERRORS, WHEEL_YAW_RATES
from ..options import time_window


class _Option(NamedTuple):
    """Sets the field of `Scenario` that has its name."""

    name: str
    values: str | tuple[str, ...]
    """What the help calls its number, or each of its numbers."""
    meaning: str


_XYZ = ("X", "Y", "Z")
_ENTRIES = tuple(row + column for row in _XYZ for column in _XYZ)
_DRIVE = (
    _Option("duration", "SECONDS", "length of the drive (default: 400; 800 when parked, 140 for garage)"),
    _Option("initial_rest", "SECONDS", "stand still for this long first"),
    _Option("imu_rate", "HZ", "default: 100"),
    _Option("gnss_rate", "HZ", "default: 1"),
    _Option("imu_lever_arm", _XYZ, "position of the IMU in the base frame, in metres"),
    _Option("gnss_lever_arm", _XYZ, "position of the antenna in the base frame, in metres"),
    _Option("stop_yaw_rate", "RAD/S", "turn on the spot during each --stop"),
    _Option("crab", ("START", "RAD"), "from then on, slide this far to the left of the heading"),
)
_SIGMAS = (
    _Option("gyro_scale_sigma", "SHARE", "scale error of each gyro axis"),
    _Option("accel_scale_sigma", "SHARE", "scale error of each accelerometer axis"),
    _Option("cross_axis_sigma", "SHARE", "coupling between the axes of either sensor"),
    _Option("gnss_time_offset_sigma", "SECONDS", "constant error of the fixes' stamps"),
    _Option("gnss_lever_arm_sigma", "METRES", "error of each axis of the antenna's position"),
    _Option("gnss_constant_fraction", "SHARE", "variance of a constant bias, over a fix's stated variance"),
    _Option("correlated_fraction", "SHARE", "share of a fix's variance that is correlated in time"),
    _Option("gnss_unknown_arm_sigma", "METRES", "each axis of the antenna's position, if none is given"),
    _Option("baseline_yaw_sigma", "RAD", "error of the two antennas' direction"),
    _Option("velocity_time_offset_sigma", "SECONDS", "constant error of the velocities' stamps"),
    _Option("heading_time_offset_sigma", "SECONDS", "the same for the headings"),
    _Option("odometry_time_offset_sigma", "SECONDS", "the same for the wheel speeds"),
    _Option(
        "velocity_constant_fraction", "SHARE", "variance of a constant bias, over a velocity's stated one"
    ),
    _Option("heading_constant_fraction", "SHARE", "the same for the headings"),
    _Option("odometry_constant_fraction", "SHARE", "the same for the wheel speeds"),
    _Option("gnss_clock_drift", "S/S", "limit on the drift of the receiver's clock against the IMU's"),
    _Option("odometry_least_speed", "M/S", "limit on the speed below which the wheels read zero"),
)
_EXACT = (
    _Option("gyro_matrix", _ENTRIES, "M in true = (I + M) measured - bias, row by row, in the IMU's axes"),
    _Option("accel_matrix", _ENTRIES, "the same for the accelerometer"),
    _Option("time_offset_error", "SECONDS", "the true time of a fix minus its stamp"),
    _Option("lever_arm_error", _XYZ, "the antenna's true position minus --gnss-lever-arm, in metres"),
    _Option("gnss_bias", ("EAST", "NORTH", "UP"), "added to every fix, in metres"),
    _Option("baseline_yaw_error", "RAD", "the two antennas' true direction minus the stated one"),
    _Option("velocity_time_offset_error", "SECONDS", "the true time of a velocity minus its stamp"),
    _Option("heading_time_offset_error", "SECONDS", "the same for a heading"),
    _Option("odometry_time_offset_error", "SECONDS", "the same for a wheel speed"),
    _Option("velocity_bias", ("EAST", "NORTH", "UP"), "added to every velocity, in m/s"),
    _Option("heading_bias", "RAD", "added to every heading"),
    _Option("wheel_bias", "M/S", "added to every wheel speed"),
    _Option("clock_drift", "S/S", "growth of the receiver's time offset, with no sign in its stamps"),
    _Option("dead_band", "M/S", "below this speed the wheels read zero"),
    _Option("imu_lag", "SECONDS", "the IMU's stamps are this late"),
    _Option("growing_lag", ("START", "S/S"), "from then on, the receiver's stamps grow later at this rate"),
)


def add_scenario_options(parser: argparse.ArgumentParser, aids: Sequence[str] = AIDS + POSE_AIDS) -> None:
    """Add what `scenario_from` reads, and --seed."""
    parser.add_argument("scenario", metavar="SCENARIO", help=NAMING)
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of the noise (default: 0)")
    parser.add_argument(
        "--aid", action="append", default=[], choices=aids, help="add an aid; may be repeated"
    )
    outages = parser.add_mutually_exclusive_group()
    outages.add_argument(
        "--outage",
        action="append",
        type=time_window,
        metavar="START:END",
        help="no GNSS in this span; may be repeated (default: 200:230; none when parked, 60:105 for garage)",
    )
    outages.add_argument("--no-outage", action="store_const", const=[], dest="outage", help="GNSS throughout")
    parser.add_argument(
        "--odometry-outage",
        action="append",
        type=time_window,
        metavar="START:END",
        help="no wheel speed in this span; may be repeated",
    )
    parser.add_argument(
        "--stop",
        action="append",
        type=time_window,
        metavar="START:END",
        help="stand in this span; may be repeated",
    )
    parser.add_argument(
        "--wheel-yaw-rate", choices=WHEEL_YAW_RATES, help="what the odometry gives (default: none)"
    )
    parser.add_argument(
        "--pose-span",
        action="append",
        type=time_window,
        metavar="START:END",
        help="poses on a map only in this span; may be repeated (default: throughout)",
    )
    parser.add_argument(
        "--planar", action="store_true", help="poses and pose odometry have no height or tilt"
    )
    drawn = parser.add_argument_group(
        "sensor errors", "Each is drawn from the seed, and the filter is told its sigma. The default is 0."
    )
    drawn.add_argument(
        "--real-errors", action="store_true", help="take the filter's default for each that is not given"
    )
    exact = parser.add_argument_group(
        "exact sensor errors", "Each takes the place of a draw. The filter is still told only the sigma."
    )
    for group, options in ((parser, _DRIVE), (drawn, _SIGMAS), (exact, _EXACT)):
        for name, values, meaning in options:
            flag = "--" + name.replace("_", "-")
            if isinstance(values, str):
                group.add_argument(flag, type=float, metavar=values, help=meaning)
            else:
                group.add_argument(flag, type=float, nargs=len(values), metavar=values, help=meaning)


def scenario_from(args: argparse.Namespace) -> Scenario:
    if args.odometry_outage and "odometry" not in args.aid:
        raise ValueError("--odometry-outage needs --aid odometry")
    if args.pose_span and "pose" not in args.aid:
        raise ValueError("--pose-span needs --aid pose")
    if args.planar and not {"pose", "pose_odometry"} & {*args.aid}:
        raise ValueError("--planar needs --aid pose or --aid pose_odometry")
    if args.stop_yaw_rate and not args.stop:
        raise ValueError("--stop-yaw-rate needs --stop")
    fields = {option.name: getattr(args, option.name) for option in (*_DRIVE, *_SIGMAS, *_EXACT)}
    for name in ("gyro_matrix", "accel_matrix"):
        if entries := fields[name]:
            fields[name] = [entries[:3], entries[3:6], entries[6:]]
    fields["outages"] = args.outage
    fields["odometry_outages"] = args.odometry_outage
    fields["stops"] = args.stop
    fields["wheel_yaw_rate"] = args.wheel_yaw_rate
    fields["pose"] = Localiser(planar=args.planar, spans=tuple(args.pose_span or Localiser.spans))
    fields["pose_odometry"] = PoseOdometer(planar=args.planar)
    fields["aids"] = [aid for aid in AIDS + POSE_AIDS if aid in args.aid]
    given = {name: value for name, value in fields.items() if value is not None}
    real = REAL_ERRORS | INSTALLATION_ERRORS if args.real_errors else {}
    if "gnss_lever_arm" in given or "gnss_lever_arm_sigma" in given:  # Even zeros are then meant.
        real.pop("gnss_unknown_arm_sigma", None)
    return scenario(args.scenario, **(real | given))
