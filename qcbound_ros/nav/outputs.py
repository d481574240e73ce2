"""What the navigator reports.

Errors are true minus estimated. The attitude error theta is in map axes: R = Exp(theta) R_estimated.
Quaternions are x, y, z, w.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import IntEnum, IntFlag
from functools import cache
from typing import NamedTuple

from ..arrays import Array
from .datum import Datum
from .protection import Budget


class Status(IntEnum):
    UNAVAILABLE = 0
    CONDITIONAL = 1
    CERTIFIED = 2


class Reason(IntFlag):
    """Why a bound is not CERTIFIED. The values are those of BoundedCovariance.msg."""

    ALIGNING = 1
    """No position yet, or the heading is not yet known."""
    ENVELOPE = 2
    """Only in the recordings of earlier releases: the attitude error was taken to stay in a region."""
    WEAK_HEADING = 4
    """The heading is too uncertain for the gains to be independent of the error."""
    INNOVATIONS = 8
    """The measurements contradict the noise model."""
    IMU_GAP = 16
    """IMU samples were lost a moment ago, and the bound was widened for them."""
    IMU_FAULT = 32
    """The IMU is frozen, saturated, too slow, in the wrong units or mounted otherwise than stated."""
    RESET = 64
    """The filter was reset to GNSS, and nobody has acknowledged that."""
    CLOCK = 128
    """A sensor's stamps are zero, or on another clock."""
    SOLVER = 256
    """A worker failed or fell too far behind, or the bounds are switched off."""
    BIAS = 512
    """An IMU bias is larger than its configured sigma allows."""
    NO_HEIGHT = 1024
    """The fixes carry no height, so the filter holds an assumed one."""
    LOOSE = 2048
    """A protection level has passed `bounds.max_level`, and so means nothing."""
    UNPROVEN = 4096
    """Since the alignment, the innovation test has had too few fixes to be able to fail; or no sensor has
    confirmed a given pose yet."""
    HEAVY_TAILS = 8192
    """Some of the sampled errors have strayed so far from the rest that the samples prove nothing."""


class FixTrust(IntEnum):
    """How far the fixes are taken at their word. None of these is a fault."""

    TRUSTED = 0
    PROBATION = 1
    DEGRADED = 2


_WITHDRAWING = (
    Reason.ALIGNING
    | Reason.INNOVATIONS
    | Reason.IMU_FAULT
    | Reason.SOLVER
    | Reason.BIAS
    | Reason.LOOSE
    | Reason.HEAVY_TAILS
)


@cache
def status_for(reasons: Reason) -> Status:
    if reasons & _WITHDRAWING:
        return Status.UNAVAILABLE
    return Status.CONDITIONAL if reasons else Status.CERTIFIED


class Estimate(NamedTuple):
    """The state of the base frame. Every number is finite."""

    t: float
    position: Array
    velocity: Array
    """In map axes."""
    map_R_base: Array
    quaternion: Array
    rate: Array
    """Turn rate in base axes, bias removed."""
    accel_bias: Array
    gyro_bias: Array
    """Both biases are in base axes."""
    covariance: Array
    """(n, n) nominal covariance, in the order of `state_names(n)`; n is at least 15."""
    pose_covariance: Array
    """(6, 6) of position and attitude in map axes, as nav_msgs/Odometry wants it."""
    body_velocity: Array
    twist_covariance: Array
    """(6, 6) of `body_velocity` and `rate` in base axes."""
    aligned: bool
    time_offset: float = 0.0
    """Seconds that put the fixes' stamps on the IMU's clock: `gnss.time_offset` plus what has been learnt."""
    time_offset_sigma: float = 0.0


class PositionIntegrity(NamedTuple):
    """Protection levels for the position alone, which need no heading. The default bounds nothing."""

    status: Status = Status.UNAVAILABLE
    reasons: Reason = Reason.ALIGNING
    horizontal_protection_level: float = math.inf
    vertical_protection_level: float = math.inf


class Certificate(NamedTuple):
    """Bounds on E[e e'] for one estimate. When UNAVAILABLE they are infinite; a lower variance is 0."""

    t: float
    status: Status
    reasons: Reason
    epoch: int
    estimate: Estimate | None
    """None until there is a position."""
    datum: Datum | None
    """Of the map that the estimate is in. None until fixes have tied a localiser's map to the Earth."""
    local_R_map: Array
    """Turns map axes into east, north and up at the estimate."""
    state_names: tuple[str, ...]
    nominal: Array
    lower: Array
    upper: Array
    dominating: Array
    sigma: Array
    lower_sigma: Array
    upper_sigma: Array
    """These three are (4,): east, north and up at the estimate, then heading."""
    integrity_risk: float
    horizontal_protection_level: float
    vertical_protection_level: float
    heading_protection_level: float
    position_integrity: PositionIntegrity = PositionIntegrity()
    budget: Budget = Budget()
    fix_trust: FixTrust = FixTrust.TRUSTED

    @property
    def geodetic(self) -> tuple[float, float, float] | None:
        """Latitude, longitude and height of the estimate. `Datum.to_geodetic_rows` is far faster for many."""
        return self.datum.to_geodetic(self.estimate.position) if self.estimate and self.datum else None


class Innovation(NamedTuple):
    """One measurement and what became of it."""

    t: float
    aid: str
    """One of `AIDS`."""
    residual: Array
    covariance: Array
    """Nominal covariance of the residual."""
    nis: float
    """Normalised innovation squared."""
    test_ratio: float
    """NIS over the gate's threshold: above 1 the measurement is refused."""
    outcome: str
    """fused, gated or suspended (it failed the window test)."""
    aligned: bool


class Problem(NamedTuple):
    """Something wrong with the input, or something that the navigator waits for."""

    code: str
    level: int
    """As in DiagnosticStatus: 0 is a note, 1 a warning, 2 an error."""
    sensor: str
    """One of `SENSORS`, or empty."""
    cause: str
    cure: str


@dataclass
class SensorHealth:
    received: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    """Messages that were not fused, by reason; the gate's refusals are among them."""
    fused: int = 0
    rate: float = 0.0
    """Hz, from the stamps."""
    latency: float = 0.0
    """Seconds behind the newest IMU sample on arrival, smoothed."""
    test_ratio: float = 0.0
    """Of the latest measurement."""
    window_ratio: float = 0.0
    """The windowed innovation test's sum over its threshold."""

    def drop(self, reason: str) -> None:
        self.dropped[reason] = self.dropped.get(reason, 0) + 1


class Health(NamedTuple):
    sensors: dict[str, SensorHealth]
    """By name: all of `SENSORS` and `AIDS`."""
    problems: list[Problem]
    """Those that hold now."""
    resets: dict[str, int]
    """By cause."""
