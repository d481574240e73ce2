"""The navigator's whole state at one stamp.

A `Track` is immutable and depends only on the events up to its stamp, in stamp order. That is what lets a
late measurement be fused exactly as a punctual one: go back to an earlier track, and move on again.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from ...arrays import Array
from ..aids.position import PositionReading
from ..aids.standstill import Standstill
from ..inertial.earth import STANDARD_GRAVITY
from ..inertial.estimates import published
from ..inertial.filter import Filter
from ..inertial.geometry import NOTHING
from ..inertial.state import ACCEL_BIAS, GYRO_BIAS
from ..outputs import Innovation
from ..parameters import Parameters
from .calm import Calm
from .gaussian_sum import GaussianSum
from .innovations import InnovationMonitor
from .jumps import Dispute, FixStep

BIAS_SIGMAS = 4.0
_OFFSET_SIGMAS = 3.5
"""The prior holds the estimate back, so the true offset is then larger still."""


class Doubt(NamedTuple):
    """The sensors have contradicted a given pose."""

    t: float
    part: str
    """Its position, its heading, or the pose as a whole."""


class Track(NamedTuple):
    t: float
    aligned: Filter | None = None
    gaussian_sum: GaussianSum | None = None
    """Looks for the heading: at start-up, and beside an aligned filter that is in trouble."""
    still: Standstill = Standstill()
    innovations: InnovationMonitor = InnovationMonitor()
    fix: PositionReading | None = None
    """The latest."""
    height_assumed: bool = False
    steered: float = -math.inf
    """When an aid last showed the heading."""
    born: float = math.nan
    """When the biases had their configured sigmas."""
    standstill_bias: float = 0.0
    """A gyro bias beyond its configured sigma that was learnt at rest, or the sigma that replaced it."""
    bias_on_the_move: bool = False
    """Whether it is the second."""
    origin: float = -math.inf
    """When the certificate last started afresh."""
    dispute: Dispute | None = None
    steps: tuple[FixStep, ...] = ()
    """The latest resets to GNSS."""
    unproven: int = 0
    """Fixes that the innovation test needs yet, after a cold alignment, to be able to fail."""
    loose_since: float = math.inf
    """Since when the heading's upper sigma has been loose."""
    calm: Calm = Calm()
    held_sideways: float = -math.inf
    """When an aid last measured the sideways velocity."""
    unposed: Track | None = None
    """While a given pose is on trial, the track as it would be without it."""
    posed_at: float = -math.inf
    doubt: Doubt | None = None
    events: tuple[Innovation | str, ...] = ()
    """The measurements of the latest move, and the causes of any resets in it."""

    @property
    def leader(self) -> Filter | None:
        """The aligned filter, or else the likeliest hypothesis."""
        return self.aligned or (self.gaussian_sum.best if self.gaussian_sum else None)

    def belief(self) -> Filter | None:
        """The aligned filter, or else the mixture of all hypotheses."""
        return self.aligned or (self.gaussian_sum.mixture() if self.gaussian_sum else None)

    def changed(self, change: Callable[[Filter], Filter]) -> Track:
        """With the same change to the aligned filter and to every hypothesis."""
        aligned, gaussian_sum = (
            self.aligned and change(self.aligned),
            self.gaussian_sum and self.gaussian_sum.changed(change),
        )
        return self._replace(aligned=aligned, gaussian_sum=gaussian_sum)

    def noting(self, event: Innovation | str) -> Track:
        return self._replace(events=(*self.events, event))

    def bias_lengths(self) -> tuple[float, float]:
        """Of the published accelerometer and gyro bias; 0 until there is a filter."""
        state = self.belief()
        if state is None:
            return 0.0, 0.0
        biases = published(state.bare_belief(), NOTHING).x[ACCEL_BIAS : GYRO_BIAS + 3].tolist()
        return math.hypot(*biases[:3]), math.hypot(*biases[3:])

    def oversized_offset(self, parameters: Parameters) -> float:
        """The learnt time offset of the fixes, if its prior cannot explain it; or else 0."""
        offset = self.aligned.time_offset if self.aligned else 0.0
        return offset if abs(offset) > _OFFSET_SIGMAS * parameters.gnss.time_offset_sigma else 0.0

    def oversized_bias(self, parameters: Parameters, sigmas: float = BIAS_SIGMAS) -> tuple[str, float] | None:
        """The sensor whose estimated bias its prior cannot explain, with that bias."""
        state = self.leader
        if state is None or not self._oversized(state.x, parameters, sigmas):
            return None
        # The filter's own accelerometer bias also holds what the mounting makes of gravity.
        return self._oversized(published(state.bare_belief(), NOTHING).x, parameters, sigmas)

    def _oversized(self, x: Array, parameters: Parameters, sigmas: float) -> tuple[str, float] | None:
        imu = parameters.imu
        matrix_sigma = max(imu.accel_scale_sigma, imu.cross_axis_sigma)
        biases = x[ACCEL_BIAS : GYRO_BIAS + 3].tolist()
        for sensor, bias, sigma, walk in (
            ("gyro", biases[3:], max(imu.gyro_bias_sigma, self.standstill_bias), imu.gyro_bias_walk),
            (
                "accel",
                biases[:3],
                math.hypot(imu.accel_bias_sigma, STANDARD_GRAVITY * matrix_sigma),
                imu.accel_bias_walk,
            ),
        ):
            largest = max(map(abs, bias))
            if largest**2 > sigmas**2 * (sigma**2 + walk**2 * (self.t - self.born)):
                return sensor, largest
        return None
