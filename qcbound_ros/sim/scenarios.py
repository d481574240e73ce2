"""What is simulated: a motion, its sensors and their errors."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..nav.datum import Datum
from ..nav.events import Solution, Vector
from ..nav.inertial.state import CONFIRMED_BASELINE_SIGMA
from ..nav.parameters import ZERO, Parameters
from ..nav.schema import updated
from .motions import MOTIONS, PULL_AWAY, Boat, Crabbing, Garage, Motion, Multirotor, Stopping
from .pose_sensors import Compass, Localiser, PoseOdometer, PoseSensor, Spans
from .receiver import Stretch

Matrix = tuple[Vector, Vector, Vector]

_DEFAULTS = Parameters()


class ImuGrade(NamedTuple):
    """The parameters `imu.*` of the same names."""

    accel_noise_density: float
    gyro_noise_density: float
    accel_bias_sigma: float
    gyro_bias_sigma: float
    accel_bias_walk: float
    gyro_bias_walk: float


IMUS = {
    "industrial": ImuGrade(1e-3, 6e-5, 0.02, 1e-4, 5e-5, 1e-6),
    "consumer": ImuGrade(5e-3, 3e-4, 0.1, 1e-3, 3e-4, 1e-5),
    "shaky": ImuGrade(3e-2, 1.5e-3, 0.1, 2e-3, 1e-3, 5e-5),
}
_RTK = {"gnss_sigma": 0.03}
RECEIVERS: dict[str, dict[str, Any]] = {
    "rtk": _RTK,
    "standard": {"gnss_sigma": 1.5},
    "downtown": {**_RTK, "stretches": None, "solution": Solution.FIXED},
    "downtown_untold": {**_RTK, "stretches": None},
}
"""The fields of a scenario that each sets."""
AIDS = ("velocity", "heading", "odometry", "no_slip")
POSE_AIDS = ("pose", "pose_odometry", "compass")
"""Each is also a field of `Scenario`, and a group of the parameters."""
REAL_ERRORS = {
    "gyro_scale_sigma": _DEFAULTS.imu.gyro_scale_sigma,
    "accel_scale_sigma": _DEFAULTS.imu.accel_scale_sigma,
    "cross_axis_sigma": _DEFAULTS.imu.cross_axis_sigma,
    "gnss_time_offset_sigma": _DEFAULTS.gnss.time_offset_sigma,
    "gnss_lever_arm_sigma": _DEFAULTS.gnss.lever_arm_sigma,
    "gnss_constant_fraction": _DEFAULTS.gnss.constant_fraction,
    "correlated_fraction": _DEFAULTS.gnss.correlated_fraction,
}
"""Changes to a scenario that give its IMU and fixes the errors which the navigator expects by default."""
INSTALLATION_ERRORS = {
    "gnss_unknown_arm_sigma": _DEFAULTS.gnss.unknown_arm_sigma,
    "gnss_clock_drift": _DEFAULTS.gnss.clock_drift,
    "baseline_yaw_sigma": CONFIRMED_BASELINE_SIGMA,
    "velocity_time_offset_sigma": _DEFAULTS.gnss.velocity_time_offset_sigma,
    "heading_time_offset_sigma": _DEFAULTS.heading.time_offset_sigma,
    "odometry_time_offset_sigma": _DEFAULTS.odometry.time_offset_sigma,
    "velocity_constant_fraction": _DEFAULTS.gnss.velocity_constant_fraction,
    "heading_constant_fraction": _DEFAULTS.heading.constant_fraction,
    "odometry_constant_fraction": _DEFAULTS.odometry.constant_fraction,
    "odometry_least_speed": _DEFAULTS.odometry.least_speed,
}
"""The same for an installation that nobody has measured, and its other aids. No antennas are swapped."""
WHEEL_YAW_RATES = ("none", "true", "zero")
_BARELY_CORRELATED = 1e-6
"""The navigator takes fixes with a correlated share of exactly 0 for white, with no constant error."""


@dataclass(frozen=True)
class Scenario:
    """Times are seconds from the start. Lever arms, biases and slopes are in the base frame's axes."""

    name: str
    motion: Motion
    imu: ImuGrade
    gnss_sigma: float
    """Of each axis of a fix."""
    duration: float = 400.0
    outages: Spans = ((200.0, 230.0),)
    """No GNSS position, velocity or heading while start < t <= end."""
    initial_rest: float = 0.0
    initial_yaw: float = 0.5
    """Anticlockwise from east."""
    datum: Vector = (45.0, 7.0, 250.0)
    """Latitude, longitude and height of the map's origin."""
    origin: Vector | None = None
    """The same of the place where the drive begins; None is the datum."""
    start: float = 0.0
    """The stamp at which it begins."""
    noisy: bool = True
    """False makes every random error zero."""

    imu_rate: float = 100.0
    imu_mounting_rpy: Vector = ZERO
    imu_lever_arm: Vector = ZERO
    accel_bias: Vector | None = None
    gyro_bias: Vector | None = None
    """Biases at the start; None draws them."""

    gnss_rate: float = 1.0
    gnss_lever_arm: Vector = ZERO
    gnss_delay: float = 0.0
    """GNSS events arrive this late, with their stamps unchanged."""
    correlated_fraction: float = 0.0
    correlation_time: float = 60.0

    aids: tuple[str, ...] = ()
    """Any of `AIDS` and `POSE_AIDS`. no_slip adds no event: it tells the navigator that this is a car."""
    velocity_sigma: float = 0.05
    heading_sigma: float = 0.01
    baseline_yaw: float = 0.0
    odometry_rate: float = 10.0
    odometry_sigma: float = 0.1
    wheel_scale: float | None = None
    """Odometry reads 1 + this times the forward speed; None draws it."""
    travel_slopes: tuple[float, float] | None = None
    """Left and up velocity over forward velocity; None draws them with no_slip or odometry, else is 0."""

    gnss_time_offset: float = 0.0
    velocity_time_offset: float = 0.0
    heading_time_offset: float = 0.0
    odometry_time_offset: float = 0.0
    """As the parameters: a stamp plus its offset is the true time."""

    gyro_scale_sigma: float = 0.0
    accel_scale_sigma: float = 0.0
    cross_axis_sigma: float = 0.0
    """Of the diagonal entries of `gyro_matrix` and of `accel_matrix`, and of all their others."""
    gnss_time_offset_sigma: float = 0.0
    gnss_lever_arm_sigma: float = 0.0
    """Of `time_offset_error`, and of each axis of `lever_arm_error`."""
    gnss_constant_fraction: float = 0.0
    """The variance of each axis of `gnss_bias`, over the variance that a fix states."""

    # The navigator is told only the sigmas of these five. None draws them.
    gyro_matrix: Matrix | None = None
    accel_matrix: Matrix | None = None
    """M in true = (I + M) measured - bias - noise, in the IMU's own axes."""
    time_offset_error: float | None = None
    """A fix's stamp, plus `gnss_time_offset`, plus this, is the true time."""
    lever_arm_error: Vector | None = None
    """The antenna's true position minus `gnss_lever_arm`."""
    gnss_bias: Vector | None = None
    """Metres east, north and up, added to every fix on top of its other errors."""

    odometry_outages: Spans = ()
    """No wheel speed while start < t <= end."""

    stretches: tuple[Stretch, ...] | None = ()
    """In which the receiver is degraded or wrong. None draws those of an RTK receiver downtown."""
    solution: Solution = Solution.UNKNOWN
    """What it says of its other fixes. With UNKNOWN it never says, and only its stated sigma changes."""

    gnss_unknown_arm_sigma: float = 0.0
    """If above 0, a `gnss_lever_arm` of zero is not given, and this is the sigma of `lever_arm_error`."""
    baseline_yaw_sigma: float = 0.0
    velocity_time_offset_sigma: float = 0.0
    heading_time_offset_sigma: float = 0.0
    odometry_time_offset_sigma: float = 0.0
    """Of the four errors below with these names."""
    velocity_constant_fraction: float = 0.0
    heading_constant_fraction: float = 0.0
    odometry_constant_fraction: float = 0.0
    """The variance of each aid's bias, over the variance that the aid states."""
    gnss_clock_drift: float = 0.0
    odometry_least_speed: float = 0.0
    """Limits on `clock_drift` and on `dead_band`, which are drawn evenly within them."""

    # The navigator is told only the sigmas or limits of these nine. None draws them.
    baseline_yaw_error: float | None = None
    """The baseline's true yaw minus `baseline_yaw`."""
    velocity_time_offset_error: float | None = None
    heading_time_offset_error: float | None = None
    odometry_time_offset_error: float | None = None
    """As `time_offset_error`."""
    velocity_bias: Vector | None = None
    heading_bias: float | None = None
    wheel_bias: float | None = None
    """Added to every reading; the first is east, north and up."""
    clock_drift: float | None = None
    """Seconds by which the receiver's time offsets grow in each second. Its stamps stay on their grid."""
    dead_band: float | None = None
    """Below this true speed the wheels read exactly zero."""

    # The navigator is told nothing of these.
    imu_lag: float = 0.0
    """The IMU's samples are stamped, and arrive, this late."""
    growing_lag: tuple[float, float] = (0.0, 0.0)
    """A time, and the seconds by which the receiver's stamps grow later in each second from then on."""
    crab: tuple[float, float] = (0.0, 0.0)
    """A time, and the angle left of the heading to which the course then eases. The wheels do not show it."""
    stops: Spans = ()
    """The vehicle stands through each."""
    stop_yaw_rate: float = 0.0
    """It turns on the spot meanwhile."""
    wheel_yaw_rate: str = "none"
    """What the odometry gives as its yaw rate: one of `WHEEL_YAW_RATES`."""

    pose: Localiser = Localiser()
    pose_odometry: PoseOdometer = PoseOdometer()
    compass: Compass = Compass()
    """Each is heard only if `aids` names it."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            object.__setattr__(self, field.name, _hashable(getattr(self, field.name)))
        for name, (low, high) in _LIMITS.items():
            if not low <= getattr(self, name) <= high:
                raise ValueError(f"{name} must be between {low:g} and {high:g}, not {getattr(self, name)}")
        for name, (shape, limit) in _EXACT_ERRORS.items():
            value = getattr(self, name)
            if value is not None and not (np.shape(value) == shape and np.all(np.abs(value) <= limit)):
                count = " by ".join(map(str, shape)) + " numbers" if shape else "a number"
                raise ValueError(f"{name} must be {count} between {-limit:g} and {limit:g}, not {value}")
        for aid in self.aids:
            if aid not in AIDS + POSE_AIDS:
                raise ValueError(f"unknown aid {aid!r}; choose from {', '.join(AIDS + POSE_AIDS)}")
            if aid in ("odometry", "no_slip") and isinstance(self.motion, Multirotor | Boat):
                vehicle = type(self.motion).__name__.lower()
                raise ValueError(f"a {vehicle} has no wheels, so it cannot have the aid {aid}")
        if self.wheel_yaw_rate not in WHEEL_YAW_RATES:
            choices = ", ".join(WHEEL_YAW_RATES)
            raise ValueError(f"unknown wheel_yaw_rate {self.wheel_yaw_rate!r}; choose from {choices}")
        if self.dead_band is not None and self.dead_band < 0:
            raise ValueError(f"dead_band must not be negative, not {self.dead_band}")
        if not 0 <= self.growing_lag[1] <= 1:
            raise ValueError(f"growing_lag must grow by 0 to 1 s a second, not {self.growing_lag[1]}")
        for (_, before), (begin, end) in pairwise(((0.0, 0.0), *self.stops)):
            if not before + PULL_AWAY <= begin < end <= _LONGEST:
                raise ValueError(
                    f"a stop must begin {PULL_AWAY:g} s or more after the start and after the stop before, "
                    f"and then end; not {begin:g}:{end:g}"
                )
        for begin, end in (*self.outages, *self.odometry_outages):
            if not begin < end:
                raise ValueError(f"an outage must end after it starts, not {begin:g}:{end:g}")
        for stretch in self.stretches or ():
            if not isinstance(stretch, Stretch):
                raise ValueError(f"each of the stretches must be a Stretch, not {stretch!r}")
        updated(_DEFAULTS, self.parameters)
        Datum(*(self.origin or self.datum))

    @property
    def whole_motion(self) -> Motion:
        """With its rest, its stops and its crab angle."""
        motion = self.motion.after_rest(self.initial_rest) if self.initial_rest else self.motion
        if self.stops:
            motion = Stopping(motion, self.stops, self.stop_yaw_rate)
        return Crabbing(motion, *self.crab) if self.crab[1] else motion

    @property
    def pose_sensors(self) -> dict[str, PoseSensor]:
        """Those that are heard."""
        return {aid: getattr(self, aid) for aid in POSE_AIDS if aid in self.aids}

    @property
    def unknown_arm_sigma(self) -> float:
        """Zero if the arm is given."""
        return 0.0 if any(self.gnss_lever_arm) else self.gnss_unknown_arm_sigma

    @property
    def parameters(self) -> dict[str, Any]:
        """The navigator's parameters whose model is exactly this scenario, but for what it is not told."""
        # Any other sigma than the default would vouch for the zeros of an arm that is not given.
        arm_sigma = _DEFAULTS.gnss.lever_arm_sigma if self.unknown_arm_sigma else self.gnss_lever_arm_sigma
        least_correlated = _BARELY_CORRELATED if self.gnss_constant_fraction else 0.0
        return {
            **{f"imu.{name}": value for name, value in self.imu._asdict().items()},
            "imu.mounting_rpy": self.imu_mounting_rpy,
            "imu.lever_arm": self.imu_lever_arm,
            "imu.frozen_time": _DEFAULTS.imu.frozen_time if self.noisy else 0.0,
            "imu.gyro_scale_sigma": self.gyro_scale_sigma,
            "imu.accel_scale_sigma": self.accel_scale_sigma,
            "imu.cross_axis_sigma": self.cross_axis_sigma,
            "gnss.lever_arm": self.gnss_lever_arm,
            "gnss.lever_arm_sigma": arm_sigma,
            "gnss.unknown_arm_sigma": self.gnss_unknown_arm_sigma,
            "gnss.clock_drift": self.gnss_clock_drift,
            "gnss.time_offset": self.gnss_time_offset,
            "gnss.time_offset_sigma": self.gnss_time_offset_sigma,
            "gnss.constant_fraction": self.gnss_constant_fraction,
            "gnss.sigma_floor": min(self.gnss_sigma, _DEFAULTS.gnss.sigma_floor),
            "gnss.correlated_fraction": max(self.correlated_fraction, least_correlated),
            "gnss.correlation_time_min": self.correlation_time,
            "gnss.correlation_time_max": self.correlation_time,
            "gnss.use_velocity": "velocity" in self.aids,
            "gnss.velocity_time_offset": self.velocity_time_offset,
            "gnss.velocity_sigma_floor": min(self.velocity_sigma, _DEFAULTS.gnss.velocity_sigma_floor),
            "gnss.velocity_time_offset_sigma": self.velocity_time_offset_sigma,
            "gnss.velocity_constant_fraction": self.velocity_constant_fraction,
            "heading.baseline_yaw": self.baseline_yaw,
            "heading.baseline_yaw_sigma": self.baseline_yaw_sigma,
            "heading.time_offset_sigma": self.heading_time_offset_sigma,
            "heading.constant_fraction": self.heading_constant_fraction,
            "odometry.time_offset_sigma": self.odometry_time_offset_sigma,
            "odometry.constant_fraction": self.odometry_constant_fraction,
            "odometry.least_speed": self.odometry_least_speed,
            "heading.time_offset": self.heading_time_offset,
            "heading.sigma_floor": min(self.heading_sigma, _DEFAULTS.heading.sigma_floor),
            "odometry.sideslip_sigma": 0.0,
            "odometry.time_offset": self.odometry_time_offset,
            "odometry.sigma_floor": min(self.odometry_sigma, _DEFAULTS.odometry.sigma_floor),
            "vehicle.model": "car" if "no_slip" in self.aids else "free",
            "datum.fixed": True,
            **dict(zip(("datum.latitude", "datum.longitude", "datum.altitude"), self.datum, strict=True)),
            **{
                f"{aid}.{name}": value
                for aid, sensor in self.pose_sensors.items()
                for name, value in sensor.parameters.items()
            },
        }


_LONGEST = 1e6
_LIMITS = {
    "initial_rest": (0.0, _LONGEST),
    "duration": (1.0, _LONGEST),
    "imu_lag": (0.0, 10.0),
    "stop_yaw_rate": (-10.0, 10.0),
    "start": (0.0, 4e9),
    "imu_rate": (1.0, 4e3),
    "gnss_rate": (0.01, 100.0),
    "gnss_delay": (0.0, 1e3),
    "odometry_rate": (0.01, 1e3),
    "correlated_fraction": (0.0, 1.0),
}
_EXACT_ERRORS: dict[str, tuple[tuple[int, ...], float]] = {
    "gyro_matrix": ((3, 3), 0.3),  # Up to this, I + M has an inverse.
    "accel_matrix": ((3, 3), 0.3),
    "time_offset_error": ((), 1e3),
    "lever_arm_error": ((3,), 1e3),
    "gnss_bias": ((3,), 1e5),
    "baseline_yaw_error": ((), 7.0),
    "velocity_time_offset_error": ((), 1e3),
    "heading_time_offset_error": ((), 1e3),
    "odometry_time_offset_error": ((), 1e3),
    "velocity_bias": ((3,), 1e3),
    "heading_bias": ((), 7.0),
    "wheel_bias": ((), 1e3),
    "clock_drift": ((), 0.01),
    "dead_band": ((), 1e3),
    "growing_lag": ((2,), _LONGEST),
    "crab": ((2,), _LONGEST),
}
"""The shape of each, and the largest size of an entry."""


def _hashable(value: Any) -> Any:
    """Lists and arrays as tuples."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return tuple(map(_hashable, value)) if type(value) in (list, tuple) else value


def scenario(name: str, **changes: Any) -> Scenario:
    """The scenario MOTION[-IMU[-GNSS]], such as city-consumer-rtk, with any field changed.

    The IMU is consumer, or shaky when parked, and the GNSS is rtk, unless they are named.
    """
    parts = name.strip().lower().split("-")
    parked = parts[0] == "parked"
    parts += ["", "shaky" if parked else "consumer", "rtk"][len(parts) :]
    if len(parts) != 3 or parts[0] not in MOTIONS or parts[1] not in IMUS or parts[2] not in RECEIVERS:
        raise ValueError(f"unknown scenario {name!r}; a scenario is {NAMING}")
    fields: dict[str, Any] = {"duration": 800.0, "outages": ()} if parked else {}
    if parts[0] == "garage":
        rest = changes.get("initial_rest", 0.0)
        fields = {"duration": 140.0 + rest, "outages": [[t + rest for t in Garage.INDOORS]]}
    fields |= {"motion": MOTIONS[parts[0]], "imu": IMUS[parts[1]], **RECEIVERS[parts[2]]}
    return Scenario("-".join(parts), **(fields | changes))


NAMING = (
    f"MOTION[-IMU[-GNSS]], with MOTION one of {', '.join(MOTIONS)}; "
    f"IMU one of {', '.join(IMUS)}; GNSS one of {', '.join(RECEIVERS)}"
)
