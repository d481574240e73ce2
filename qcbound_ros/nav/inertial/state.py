"""The one description of the filter's state. Indices, names and priors all follow from `PARTS`."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from enum import Enum, auto
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..parameters import Parameters

ABSENT = -1
_XYZ = ("x", "y", "z")
_POSE = (*_XYZ, "yaw")
CROSS_AXES = ((0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1))
"""Row and column of each cross-axis error in a sensor's matrix."""
_PAIRS = tuple(_XYZ[row] + _XYZ[column] for row, column in CROSS_AXES)


class Role(Enum):
    PUBLISHED = auto()
    """Estimated, and bounded in the message."""
    ESTIMATED = auto()
    SCHMIDT = auto()
    """A Schmidt state is in the covariance, but never corrected. So it has no remainder, and no ledger."""


class StatePart(NamedTuple):
    name: str
    labels: tuple[str, ...]
    role: Role
    sigma: Callable[[Parameters], float]
    """Before any measurement."""
    optional: bool = True
    """If so, it is left out when its sigma is 0."""
    level_sigma: Callable[[Parameters], float] = lambda parameters: 0.0
    """Of x and y, if they are known better than the rest."""

    def sigmas(self, parameters: Parameters) -> NDArray[np.float64]:
        sigmas = np.full(len(self.labels), float(self.sigma(parameters)))
        sigmas[:2] = sigmas[:2].clip(max=self.level_sigma(parameters) or math.inf)
        return sigmas


def _given(_: Parameters) -> float:
    """The sigma comes from the alignment, or from the latest step."""
    return 0.0


def _unit(_: Parameters) -> float:
    return 1.0


def _compass_bias_sigma(parameters: Parameters) -> float:
    compass = parameters.compass
    return math.hypot(
        compass.deviation_sigma, 0.0 if compass.declination else compass.unknown_declination_sigma
    )


def gnss_overbound(parameters: Parameters) -> float:
    """The variance at which one Gauss-Markov process covers a unit one of any time constant in the range."""
    shortest, longest = sorted((parameters.gnss.correlation_time_min, parameters.gnss.correlation_time_max))
    return math.sqrt(longest / shortest)


def gnss_constant_fraction(parameters: Parameters) -> float:
    """White fixes have no constant error either."""
    return parameters.gnss.constant_fraction if parameters.gnss.correlated_fraction else 0.0


def gnss_constant_variance(parameters: Parameters) -> float:
    """Of that error's state. Where good fixes have no such error, it joins for degraded ones."""
    return gnss_constant_fraction(parameters) or 1.0


CONFIRMED_BASELINE_SIGMA = 0.2
"""Radians. So well is a baseline known once the motion has confirmed it. Any less vouches for it."""


def is_baseline_vouched(parameters: Parameters) -> bool:
    return parameters.heading.baseline_yaw_sigma <= CONFIRMED_BASELINE_SIGMA


def _baseline_sigma(parameters: Parameters) -> float:
    return min(parameters.heading.baseline_yaw_sigma, CONFIRMED_BASELINE_SIGMA)


PARTS = (
    # Of the IMU, in map axes. The attitude's estimate is a matrix beside the state, so its entries stay 0.
    StatePart("position", _XYZ, Role.PUBLISHED, _given, optional=False),
    StatePart("velocity", _XYZ, Role.PUBLISHED, _given, optional=False),
    StatePart("attitude", _XYZ, Role.PUBLISHED, _given, optional=False),
    StatePart("accel_bias", _XYZ, Role.PUBLISHED, lambda p: p.imu.accel_bias_sigma, optional=False),
    StatePart("gyro_bias", _XYZ, Role.PUBLISHED, lambda p: p.imu.gyro_bias_sigma, optional=False),
    # The Gauss-Markov part of a fix's error: east, north and up, in units of its stated sigma.
    StatePart("gnss_error", _XYZ, Role.PUBLISHED, lambda p: math.sqrt(gnss_overbound(p))),
    # The direction of travel in base axes. Inside the filter: its yaw to the left, and then its slope.
    StatePart("travel_slope", ("y", "z"), Role.PUBLISHED, lambda p: p.vehicle.mounting_sigma),
    StatePart("wheel_scale", ("",), Role.PUBLISHED, lambda p: p.odometry.scale_sigma),
    # What must be added to the fixes' stamps besides `gnss.time_offset`.
    StatePart("time_offset", ("",), Role.ESTIMATED, lambda p: p.gnss.time_offset_sigma),
    StatePart("velocity_latency", ("",), Role.ESTIMATED, lambda p: p.gnss.velocity_time_offset_sigma),
    StatePart("heading_latency", ("",), Role.ESTIMATED, lambda p: p.heading.time_offset_sigma),
    StatePart("wheel_latency", ("",), Role.ESTIMATED, lambda p: p.odometry.time_offset_sigma),
    # What must be added to `heading.baseline_yaw`.
    StatePart("baseline_yaw", ("",), Role.ESTIMATED, _baseline_sigma),
    # What must be added to `gnss.lever_arm`, in the body's axes; and the gyro's scale error, in its own.
    StatePart(
        "lever_arm",
        _XYZ,
        Role.ESTIMATED,
        lambda p: p.gnss.arm_sigma,
        level_sigma=lambda p: p.gnss.lever_arm_level_sigma,
    ),
    StatePart("gyro_scale", _XYZ, Role.ESTIMATED, lambda p: p.imu.gyro_scale_sigma),
    # A localiser's map: the errors of its origin, in units of their sigmas.
    StatePart("pose_origin", _XYZ, Role.ESTIMATED, _unit),
    StatePart("pose_origin_yaw", ("",), Role.ESTIMATED, _unit),
    StatePart("pose_latency", ("",), Role.ESTIMATED, lambda p: p.pose.time_offset_sigma),
    StatePart("pose_odometry_scale", ("",), Role.ESTIMATED, lambda p: p.pose_odometry.scale_sigma),
    StatePart("pose_odometry_mounting", _XYZ, Role.ESTIMATED, lambda p: p.pose_odometry.mounting_sigma),
    StatePart("pose_odometry_latency", ("",), Role.ESTIMATED, lambda p: p.pose_odometry.time_offset_sigma),
    # How far the yaw that its steps add up to has drifted.
    StatePart("pose_odometry_drift", ("",), Role.ESTIMATED, _unit),
    StatePart("compass_latency", ("",), Role.ESTIMATED, lambda p: p.compass.time_offset_sigma),
    # Gauss-Markov errors that move on at each reading.
    StatePart("pose_error", _POSE, Role.SCHMIDT, _unit),
    StatePart("compass_error", ("",), Role.SCHMIDT, lambda p: p.compass.deviation_sigma),
    StatePart("compass_bias", ("",), Role.SCHMIDT, _compass_bias_sigma),
    # Each aid's lasting error, in units of its stated sigma.
    StatePart("gnss_bias", _XYZ, Role.SCHMIDT, lambda p: math.sqrt(gnss_constant_variance(p))),
    StatePart("velocity_bias", _XYZ, Role.SCHMIDT, lambda p: math.sqrt(p.gnss.velocity_constant_fraction)),
    StatePart("heading_bias", ("",), Role.SCHMIDT, lambda p: math.sqrt(p.heading.constant_fraction)),
    StatePart("pose_bias", _POSE, Role.SCHMIDT, lambda p: math.sqrt(p.pose.constant_fraction)),
    StatePart("wheel_bias", ("x", "y"), Role.SCHMIDT, lambda p: math.sqrt(p.odometry.constant_fraction)),
    # The speed while the wheels read zero, over the least that they show. It is anywhere from -1 to 1.
    StatePart("creep", ("",), Role.SCHMIDT, lambda p: math.sqrt(1 / 3) if p.odometry.least_speed else 0.0),
    # The lasting part of the angle by which it crabs, where no sensor measures that.
    StatePart("sideslip", ("",), Role.SCHMIDT, lambda p: p.odometry.sideslip_sigma),
    StatePart("accel_scale", _XYZ, Role.SCHMIDT, lambda p: p.imu.accel_scale_sigma),
    StatePart("accel_cross", _PAIRS, Role.SCHMIDT, lambda p: p.imu.cross_axis_sigma),
    StatePart("gyro_cross", _PAIRS, Role.SCHMIDT, lambda p: p.imu.cross_axis_sigma),
    # The gyro's mean reading over the last step. Its error is that step's noise, which the attitude shares.
    StatePart("reading", _XYZ, Role.SCHMIDT, _given, optional=False),
)
SHOWN_BY_TURNS = ("lever_arm", "gyro_scale")
"""These are corrected only when a caller says so; see `tracking/calibration.py`."""
FIX_ERRORS = ("gnss_error", "gnss_bias")
VELOCITY_ERRORS = ("velocity_latency", "velocity_bias")
HEADING_ERRORS = ("heading_latency", "heading_bias")
WHEEL_ERRORS = ("wheel_latency", "wheel_bias", "creep", "sideslip")
POSE_ERRORS = ("pose_origin", "pose_latency", "pose_error", "pose_bias")
POSE_ODOMETRY_ERRORS = ("pose_odometry_latency", "pose_odometry_drift")
COMPASS_ERRORS = ("compass_latency", "compass_error", "compass_bias")
_AID_ERRORS = (
    *VELOCITY_ERRORS,
    *HEADING_ERRORS,
    *WHEEL_ERRORS,
    *POSE_ERRORS,
    *POSE_ODOMETRY_ERRORS,
    *COMPASS_ERRORS,
)
SENSOR_ERRORS = (*FIX_ERRORS, *_AID_ERRORS)
"""These only add to a reading. So H alone has them, and an exact model leaves them out."""
OF_THE_ANTENNA = ("time_offset", "lever_arm")
"""The position's coordinates hide a product with each of these. A filter with no fix yet is spared that."""
POSE_ODOMETRY_CALIBRATION = ("pose_odometry_scale", "pose_odometry_mounting")
_CALIBRATION = ("travel_slope", "wheel_scale", "baseline_yaw", "pose_origin_yaw", *POSE_ODOMETRY_CALIBRATION)
_ON_DEMAND = (*OF_THE_ANTENNA, *_CALIBRATION, *_AID_ERRORS)
"""These join when the first aid that needs them is heard."""


class Layout(NamedTuple):
    """The first index of each of `PARTS`, or ABSENT; then how many leading states have each role."""

    position: int
    velocity: int
    attitude: int
    accel_bias: int
    gyro_bias: int
    gnss_error: int
    travel_slope: int
    wheel_scale: int
    time_offset: int
    velocity_latency: int
    heading_latency: int
    wheel_latency: int
    baseline_yaw: int
    lever_arm: int
    gyro_scale: int
    pose_origin: int
    pose_origin_yaw: int
    pose_latency: int
    pose_odometry_scale: int
    pose_odometry_mounting: int
    pose_odometry_latency: int
    pose_odometry_drift: int
    compass_latency: int
    pose_error: int
    compass_error: int
    compass_bias: int
    gnss_bias: int
    velocity_bias: int
    heading_bias: int
    pose_bias: int
    wheel_bias: int
    creep: int
    sideslip: int
    accel_scale: int
    accel_cross: int
    gyro_cross: int
    reading: int
    published: int
    estimated: int
    size: int


def span(layout: Layout, name: str) -> slice:
    """The indices of one part; empty if it is absent."""
    first = getattr(layout, name)
    return slice(0, 0) if first == ABSENT else slice(first, first + _LENGTHS[name])


@cache
def indices_of(layout: Layout, names: tuple[str, ...]) -> tuple[int, ...]:
    return tuple(index for name in names for index in range(layout.size)[span(layout, name)])


def parts_of(layout: Layout) -> list[StatePart]:
    return [part for part in PARTS if getattr(layout, part.name) != ABSENT]


@cache
def full_rows(layout: Layout) -> NDArray[np.int64]:
    """The index of each state in the FULL layout."""
    return np.r_[tuple(span(FULL, part.name) for part in parts_of(layout))]


def laid_out(names: Collection[str]) -> Layout:
    """The layout that has these parts, and those that are not optional."""
    firsts, ends, size = {}, {}, 0
    for part in PARTS:
        used = part.name in names or not part.optional
        firsts[part.name] = size if used else ABSENT
        size += len(part.labels) * used
        ends[part.role] = size
    return Layout(**firsts, published=ends[Role.PUBLISHED], estimated=ends[Role.ESTIMATED], size=size)


def layout_for(parameters: Parameters, demanded: Collection[str] = OF_THE_ANTENNA) -> Layout:
    """Every part that these parameters give a sigma, with those of `_ON_DEMAND` that are demanded."""
    names = {part.name for part in PARTS if part.sigma(parameters) and part.name not in _ON_DEMAND}
    if not (
        parameters.gnss.correlated_fraction or "travel_slope" in demanded
    ):  # Published states keep their places.
        names.remove("gnss_error")
    if not gnss_constant_fraction(parameters):
        names.remove("gnss_bias")
    layout = laid_out(
        names.union(name for name in demanded if name not in OF_THE_ANTENNA or _SIGMAS[name](parameters))
    )
    if not parameters.gnss.correlated_fraction and layout.travel_slope == ABSENT:
        return layout._replace(
            published=INERTIAL_STATES
        )  # Also once degraded fixes have needed a slow error.
    return layout


def needed(names: Collection[str], layout: Layout, parameters: Parameters) -> list[str]:
    """Those of these parts that the layout lacks, and that have a sigma."""
    return [name for name in names if getattr(layout, name) == ABSENT and _SIGMAS[name](parameters)]


@cache
def state_names(n: int) -> tuple[str, ...]:
    """Names of the first n published states. The parameters and the aids decide n: 15, 18, 20 or 21."""
    published = (part for part in PARTS if part.role is Role.PUBLISHED)
    return tuple(f"{part.name}_{label}".rstrip("_") for part in published for label in part.labels)[:n]


_LENGTHS = {part.name: len(part.labels) for part in PARTS}
_SIGMAS = {part.name: part.sigma for part in PARTS}
FULL = laid_out(_LENGTHS)
_LEAST = laid_out(())
POSITION, VELOCITY, ATTITUDE = _LEAST.position, _LEAST.velocity, _LEAST.attitude
ACCEL_BIAS, GYRO_BIAS = _LEAST.accel_bias, _LEAST.gyro_bias
INERTIAL_STATES = _LEAST.published
"""These parts lead every layout, so their indices are constants."""
