"""Where a localiser's map lies, in ours and on the Earth.

with a datum, or pose.origin   it lies where pose.origin says.
else, before the alignment     it becomes our map, which is *untied* until good fixes give it a datum.
else                           the first pose puts it where the filter then is.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np
from transforms3d.euler import euler2mat

from ..arrays import Array
from .aids.map_pose import MapPoseReading, Placement
from .aids.position import PositionReading
from .datum import Datum
from .inertial.earth import EARTH_RATE
from .inertial.state import ATTITUDE, POSITION, VELOCITY
from .outputs import Estimate
from .parameters import Parameters
from .schema import updated
from .tracking.receiver import Receiver
from .tracking.trust import FRESH

ANYWHERE = Datum(45.0, 0.0, 0.0)
"""Stands in for the datum while there is none."""
_GRAVITY_RANGE = 0.04
"""m/s^2 by which gravity can differ from that there."""
_MARGIN = 2.0
"""On a sigma that goes into a placement, whose error is not independent of the filter's: see `map_poses`."""
_GOOD_YAW, _WORST_YAW = 0.02, 0.3
"""Radians. The tie waits for the fixes to show the yaw this well, or as well as the filter knows it."""
_ADRIFT = 10.0
"""Metres. A filter with this sigma can wait no longer."""


def for_anywhere(parameters: Parameters) -> Parameters:
    """With no datum, the errors of gravity and of the Earth's turn count as biases. The second changes at
    each turn of the vehicle."""
    imu = parameters.imu
    least = {
        "accel_bias_sigma": _GRAVITY_RANGE,
        "gyro_bias_sigma": 2 * EARTH_RATE,
        "gyro_bias_walk": 2 * EARTH_RATE,
    }
    return updated(
        parameters, {f"imu.{name}": max(getattr(imu, name), floor) for name, floor in least.items()}
    )


class _Sighting(NamedTuple):
    """A fix, beside the filter's place for the antenna at its stamp."""

    fix: PositionReading
    antenna: Array
    forward: complex
    """The level part of the base frame's x axis."""
    velocity: complex
    sigma: float
    """Of the filter's place."""


def _level(vector: Array) -> complex:
    return complex(*vector[:2])


def _sigmas(estimate: Estimate, first: int) -> Array:
    return np.sqrt(estimate.covariance.diagonal()[first : first + 3])  # type: ignore[no-any-return]


class MapTie:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._first: _Sighting | None = None
        self._placement: Placement | None = None
        self._drift, self._t = 0.0, math.nan
        """The sigma of the filter's travel since the first sighting, at most; and the latest stamp."""
        self._last_pose = -math.inf
        self.is_untied = False
        if parameters.datum.fixed:
            self.take_as_given()

    def take_as_given(self) -> None:
        """The user has said where the localiser's map lies."""
        self._placement, self.is_untied = Placement.given(self._parameters.pose), False

    def untie(self) -> None:
        """A pose defines our map."""
        pose = self._parameters.pose
        self._placement, self.is_untied = Placement.given(pose) if any(pose.origin) else Placement(), True

    def adopt(self, other: MapTie) -> None:
        """That of a navigator whose datum goes on, unless the user has said otherwise since."""
        if other._parameters.pose.origin == self._parameters.pose.origin:
            self._placement = self._placement or other._placement
        else:
            self.take_as_given()

    def use_antenna_of(self, parameters: Parameters) -> None:
        self._parameters, self._first = parameters, None

    @property
    def is_placed(self) -> bool:
        return self._placement is not None

    def place(self, pose: MapPoseReading, estimate: Estimate | None) -> None:
        """At the first pose."""
        if not (estimate and estimate.aligned):
            self.untie()
            return
        if any(self._parameters.pose.origin):
            self.take_as_given()
            return
        position = estimate.position + (pose.t - estimate.t) * estimate.velocity
        yaw = (
            cmath.phase(_level(estimate.map_R_base[:, 0]))
            + (pose.t - estimate.t) * estimate.rate[2]
            - pose.yaw
        )
        late = self._parameters.pose.time_offset_sigma
        place = _sigmas(estimate, POSITION).max() + 2 * pose.sigma + late * math.hypot(*estimate.velocity)
        turn = _sigmas(estimate, ATTITUDE)[2] + 2 * pose.yaw_sigma + late * abs(estimate.rate[2])
        origin = position - euler2mat(0.0, 0.0, yaw) @ pose.position
        self._placement = Placement(origin, yaw, position, _MARGIN * np.r_[[place] * 3, turn], True)

    def placed(self, pose: MapPoseReading) -> MapPoseReading:
        assert self._placement
        self._last_pose = pose.t
        return pose.placed(self._placement)

    def datum_after(self, fix: PositionReading, survey: Datum, estimate: Estimate | None) -> Datum | None:
        """That of the untied map, once it is known. The fix is in the map of `survey`."""
        assert self._placement
        if Receiver().is_degraded(fix, self._parameters.gnss) or not (estimate and estimate.aligned):
            self._first = None
            is_lost = fix.t - self._last_pose > FRESH and not (
                estimate and estimate.aligned and not _is_adrift(estimate)
            )
            return self._given_up(survey) if is_lost else None
        now, first = self._sighting(fix, estimate), self._first
        speed_sigma = float(_sigmas(estimate, VELOCITY)[:2].max())
        self._drift, self._t = self._drift + speed_sigma * (fix.t - self._t), fix.t
        if (
            first is None
            or 2 * fix.sigma < first.fix.sigma
            or abs(_level(now.antenna - first.antenna)) < self._drift
        ):
            self._first, self._drift = now, 0.0
            return self._given_up(survey) if _is_adrift(estimate) else None
        on_map, on_earth = _level(now.antenna - first.antenna), _level(fix.position - first.fix.position)
        gnss, length = self._parameters.gnss, max(min(abs(on_map), abs(on_earth)), 1e-9)
        of_fixes = _MARGIN * math.hypot(fix.sigma, first.fix.sigma)
        of_fixes += gnss.arm_sigma * abs(now.forward - first.forward)
        of_fixes += gnss.time_offset_sigma * abs(now.velocity - first.velocity)
        yaw_sigma = math.hypot(of_fixes, self._drift, now.sigma, first.sigma) / length
        of_filter = math.hypot(now.sigma, first.sigma)
        is_known = math.hypot(of_fixes, of_filter) <= max(_GOOD_YAW * length, self._drift)
        if not ((is_known or _is_adrift(estimate)) and yaw_sigma <= _WORST_YAW):
            return self._given_up(survey) if _is_adrift(estimate) else None
        if abs(abs(on_earth) - abs(on_map)) > 4 * yaw_sigma * abs(on_map):  # One of the two fixes is wrong.
            self._first = None
            return None
        return self._tied(now, cmath.phase(on_earth / on_map), yaw_sigma, survey, estimate)

    def _sighting(self, fix: PositionReading, estimate: Estimate) -> _Sighting:
        antenna = estimate.position + estimate.map_R_base @ self._parameters.gnss.lever_arm
        return _Sighting(
            fix,
            antenna + (fix.t - estimate.t) * estimate.velocity,
            _level(estimate.map_R_base[:, 0]),
            _level(estimate.velocity),
            float(_sigmas(estimate, POSITION)[:2].max()),
        )

    def _tied(self, now: _Sighting, yaw: float, yaw_sigma: float, survey: Datum, estimate: Estimate) -> Datum:
        """Our map is then what this datum says. The localiser's is off by as much as the tie is wrong."""
        assert self._placement
        gnss = self._parameters.gnss
        own = now.fix.sigma + gnss.arm_sigma + gnss.time_offset_sigma * math.hypot(*estimate.velocity)
        east, north, up = _MARGIN * (_sigmas(estimate, POSITION) + own)
        sigmas = np.r_[[max(east, north)] * 2, up, _MARGIN * yaw_sigma + self._placement.sigmas[3]]
        self._placement = self._placement._replace(pivot=now.antenna, sigmas=sigmas, is_from_filter=True)
        self.is_untied = False
        return Datum(*survey.to_geodetic(now.fix.position - euler2mat(0.0, 0.0, yaw) @ now.antenna), yaw)

    def _given_up(self, survey: Datum) -> Datum:
        """The filter no longer knows where it is on the map. So the map moves to the first fix."""
        self._placement, self.is_untied = None, False
        return survey


def _is_adrift(estimate: Estimate) -> bool:
    return bool(_sigmas(estimate, POSITION)[:2].max() > _ADRIFT)
