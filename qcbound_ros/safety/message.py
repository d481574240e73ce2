"""A BoundedCovariance message as arrays, and the bounds that follow from it along any direction."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from transforms3d.quaternions import quat2mat

from ..arrays import Array
from ..nav.inertial.state import state_names
from ..nav.outputs import Certificate, Reason, Status
from ..nav.protection import protection_level, tail_risk

_CORE_STATES = state_names(15)
_ATTITUDE = _CORE_STATES.index("attitude_x")
_MATRICES = ("nominal", "lower", "upper", "dominating")
_LEVELS = ("horizontal_protection_level", "vertical_protection_level", "heading_protection_level")
_SHARED = ("state_names", *_MATRICES, "integrity_risk", *_LEVELS)
_ROUNDING = 1e-9
"""Relative to sqrt(P_ii P_jj), what a check on a matrix forgives."""


class MalformedBound(ValueError):
    """A message that claims a bound has wrong sizes or NaN, or contradicts itself."""


@dataclass(frozen=True)
class Bound:
    """The fields of a BoundedCovariance, checked. When UNAVAILABLE, every bound is infinite."""

    t: float
    status: Status
    reasons: Reason
    epoch: int
    position: Array
    map_R_base: Array
    """The pose; NaN when UNAVAILABLE."""
    state_names: tuple[str, ...]
    nominal: Array
    lower: Array
    upper: Array
    """(n, n). `lower` and `upper` bound each entry; neither is a covariance."""
    dominating: Array
    """(n, n), at least the true covariance along every direction."""
    integrity_risk: float
    horizontal_protection_level: float
    vertical_protection_level: float
    heading_protection_level: float

    @classmethod
    def from_message(cls, message: Any) -> Bound:
        """From an rclpy or a rosbags message. Raises MalformedBound."""
        t, status = stamp_of(message), checked_status(message)
        content = _no_content() if status == Status.UNAVAILABLE else _content(message)
        return cls(t, status, Reason(message.reasons), message.epoch, **content)

    @classmethod
    def from_levels(cls, message: Any) -> Bound:
        """From a ProtectionLevels. With no matrices, every level on the ground is the horizontal one."""
        t, status, content = stamp_of(message), checked_status(message), _no_content()
        if status != Status.UNAVAILABLE:
            risk, *levels = checked_levels(message, ("horizontal", "vertical", "heading")).values()
            content |= {"integrity_risk": risk, **dict(zip(_LEVELS, levels, strict=True)), **_pose(message)}
        return cls(t, status, Reason(message.reasons), 0, **content)

    @classmethod
    def from_certificate(cls, certificate: Certificate) -> Bound:
        """What `from_message` makes of that certificate's message, without the cost of the checks."""
        t, status, estimate = certificate.t, certificate.status, certificate.estimate
        reasons, epoch = certificate.reasons, certificate.epoch
        if status == Status.UNAVAILABLE or estimate is None:
            return cls(t, Status.UNAVAILABLE, reasons, epoch, **_no_content())
        shared = {name: getattr(certificate, name) for name in _SHARED}
        return cls(t, status, reasons, epoch, estimate.position, estimate.map_R_base, **shared)

    def upper_sigma(self, direction: ArrayLike) -> float:
        """An upper bound on the RMS of z'e, where `direction` is z and is not normalised.

        z holds the weights of the first states: two or three numbers are a direction in the map frame.
        """
        z = np.asarray(direction, float)
        if z.ndim != 1 or not 0 < len(z) <= len(self.nominal) or not np.isfinite(z).all():
            raise ValueError(f"direction must be 1 to {len(self.nominal)} finite numbers, not {direction!r}")
        used = np.flatnonzero(z)
        block, weights = np.ix_(used, used), np.outer(z[used], z[used])
        with np.errstate(over="ignore", invalid="ignore"):
            by_entries = np.sum(weights * np.where(weights > 0, self.upper[block], self.lower[block]))
            by_matrix = np.sum(weights * self.dominating[block])
        variance = min((v for v in (by_entries, by_matrix) if math.isfinite(v)), default=math.inf)
        return math.sqrt(max(variance, 0.0))

    def protection_level(self, direction: ArrayLike) -> float:
        """What |z'e| exceeds with probability at most `integrity_risk`, for a z fixed in the map."""
        return self._level(direction, tail_risk(self.integrity_risk))

    def _level(self, direction: ArrayLike, risk: float) -> float:
        """What the upper sigma has beyond the nominal one is remainder, whose tails are heavier."""
        upper, z = self.upper_sigma(direction), np.asarray(direction, float)
        if math.isinf(upper):
            return upper
        nominal = min(math.sqrt(abs(z @ self.nominal[: len(z), : len(z)] @ z)), upper)
        return protection_level(nominal, upper - nominal, risk)

    @property
    def longitudinal_protection_level(self) -> float:
        """For the horizontal error along the vehicle's true heading."""
        return self._level_at(0.0)

    @property
    def lateral_protection_level(self) -> float:
        """For the horizontal error across the vehicle's true heading."""
        return self._level_at(math.pi / 2)

    def _level_at(self, bearing: float) -> float:
        """The level along a horizontal axis that turns with the vehicle, and so is known only roughly.

        The errors along and across the estimated axis, and that of its azimuth, get a third of the risk each.
        """
        x, y, z = self.map_R_base[:, 0]
        level_squared = x * x + y * y
        if not level_squared > _ROUNDING:  # No pose, or nose up: there is no heading.
            return self.horizontal_protection_level
        azimuth = math.atan2(y, x) + bearing
        cos, sin = math.cos(azimuth), math.sin(azimuth)
        azimuth_gradient = np.r_[np.zeros(_ATTITUDE), -z * x / level_squared, -z * y / level_squared, 1.0]
        along, across, turn = (
            self._level(direction, tail_risk(self.integrity_risk) / 3)
            for direction in ((cos, sin), (-sin, cos), azimuth_gradient)
        )
        if math.isinf(along + across):
            return self.horizontal_protection_level
        worst = min(turn, math.atan2(across, along))
        return min(along * math.cos(worst) + across * math.sin(worst), self.horizontal_protection_level)


def stamp_of(message: Any) -> float:
    return message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec


def checked_status(message: Any) -> Status:
    if message.status not in tuple(Status):
        raise MalformedBound(f"unknown status {message.status}")
    return Status(message.status)


def checked_levels(message: Any, names: tuple[str, ...]) -> dict[str, float]:
    """The protection levels of these names, and their `integrity_risk`."""
    if not 1e-300 < message.integrity_risk < 1:
        raise MalformedBound(f"integrity_risk is {message.integrity_risk}, which is no probability")
    levels = {name: float(getattr(message, name)) for name in names}
    for name, level in levels.items():
        if not level > 0:
            raise MalformedBound(f"{name} is {level}")
    return {"integrity_risk": float(message.integrity_risk), **levels}


def _no_content() -> dict[str, Any]:
    shape = (len(_CORE_STATES),) * 2
    return {
        "position": np.full(3, math.nan),
        "map_R_base": np.full((3, 3), math.nan),
        "state_names": _CORE_STATES,
        **{name: np.full(shape, -math.inf if name == "lower" else math.inf) for name in _MATRICES},
        "integrity_risk": 1e-7,
        **dict.fromkeys(_LEVELS, math.inf),
    }


def _content(message: Any) -> dict[str, Any]:
    names = tuple(message.state_names)
    if names[: len(_CORE_STATES)] != _CORE_STATES:
        raise MalformedBound(f"state_names must begin with the {len(_CORE_STATES)} navigation states")
    matrices = {name: _matrix(name, getattr(message, name), len(names)) for name in _MATRICES}
    _check_order(**matrices)
    return {"state_names": names, **matrices, **checked_levels(message, _LEVELS), **_pose(message)}


def _pose(message: Any) -> dict[str, Array]:
    p, q = message.pose.position, message.pose.orientation
    position, quaternion = np.array([p.x, p.y, p.z], float), (q.w, q.x, q.y, q.z)
    if not (np.isfinite(position).all() and abs(math.hypot(*quaternion) - 1) < 1e-3):
        raise MalformedBound("pose is not finite, or its quaternion is not of unit length")
    return {"position": position, "map_R_base": quat2mat(quaternion)}


def _matrix(name: str, numbers: ArrayLike, n: int) -> Array:
    flat = np.array(numbers, float)
    if flat.size != n * n:
        raise MalformedBound(f"{name} has {flat.size} entries, not {n} x {n}")
    if np.isnan(flat).any():
        raise MalformedBound(f"{name} holds NaN")
    return flat.reshape(n, n)


def _check_order(nominal: Array, lower: Array, upper: Array, dominating: Array) -> None:
    """Both kinds of bound enclose the nominal covariance, by their construction."""
    if not np.isfinite(nominal).all() or (np.diag(nominal) < 0).any():
        raise MalformedBound("nominal is infinite, or has a negative variance")
    sigma = np.sqrt(np.diag(nominal))
    slack = _ROUNDING * np.outer(sigma, sigma)
    if (lower > nominal + slack).any() or (nominal - slack > upper).any():
        raise MalformedBound("lower <= nominal <= upper does not hold")
    if not _is_semidefinite(nominal, np.diag(nominal)):
        raise MalformedBound("nominal is not positive semidefinite")
    bounded = np.diag(dominating) != math.inf
    block = np.ix_(bounded, bounded)
    if not _is_semidefinite(dominating[block] - nominal[block], np.diag(dominating)[bounded]):
        raise MalformedBound("dominating does not dominate nominal")


def _is_semidefinite(matrix: Array, variances: Array) -> bool:
    """Judged on the scale of `variances`, since those of a navigator span many decades."""
    scale = np.sqrt(np.where(variances > 0, variances, 1.0))
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = (matrix + matrix.T) / 2 / scale / scale[:, None]
    return bool(np.isfinite(scaled).all() and (np.linalg.eigvalsh(scaled) >= -_ROUNDING).all())
