"""The options that describe a scenario, for `qcbound simulate` and `qcbound validate`."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import NamedTuple

from ...sim import Scenario, scenario
from ...sim.scenarios import AIDS, NAMING, REAL_ERRORS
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
)
_SIGMAS = (
    _Option("gyro_scale_sigma", "SHARE", "scale error of each gyro axis"),
    _Option("accel_scale_sigma", "SHARE", "scale error of each accelerometer axis"),
    _Option("cross_axis_sigma", "SHARE", "coupling between the axes of either sensor"),
    _Option("gnss_time_offset_sigma", "SECONDS", "constant error of the fixes' stamps"),
    _Option("gnss_lever_arm_sigma", "METRES", "error of each axis of the antenna's position"),
    _Option("gnss_constant_fraction", "SHARE", "variance of a constant bias, over a fix's stated variance"),
    _Option("correlated_fraction", "SHARE", "share of a fix's variance that is correlated in time"),
)
_EXACT = (
    _Option("gyro_matrix", _ENTRIES, "M in true = (I + M) measured - bias, row by row, in the IMU's axes"),
    _Option("accel_matrix", _ENTRIES, "the same for the accelerometer"),
    _Option("time_offset_error", "SECONDS", "the true time of a fix minus its stamp"),
    _Option("lever_arm_error", _XYZ, "the antenna's true position minus --gnss-lever-arm, in metres"),
    _Option("gnss_bias", ("EAST", "NORTH", "UP"), "added to every fix, in metres"),
)


def add_scenario_options(parser: argparse.ArgumentParser, aids: Sequence[str] = AIDS) -> None:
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
    fields = {option.name: getattr(args, option.name) for option in (*_DRIVE, *_SIGMAS, *_EXACT)}
    for name in ("gyro_matrix", "accel_matrix"):
        if entries := fields[name]:
            fields[name] = [entries[:3], entries[3:6], entries[6:]]
    fields["outages"] = args.outage
    fields["odometry_outages"] = args.odometry_outage
    fields["aids"] = [aid for aid in AIDS if aid in args.aid]
    given = {name: value for name, value in fields.items() if value is not None}
    return scenario(args.scenario, **(REAL_ERRORS | given if args.real_errors else given))
