"""The navigator's whole state at one stamp.

A `Track` is immutable and depends only on the events up to its stamp, in stamp order. That is what lets a
late measurement be fused exactly as a punctual one: go back to an earlier track, and move on again.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import NamedTuple

from ...arrays import Array
from ..aids.position import PositionReading
from ..aids.reading import AidReading
from ..inertial.earth import STANDARD_GRAVITY
from ..inertial.estimates import published
from ..inertial.filter import Filter
from ..inertial.geometry import NOTHING, wrapped
from ..inertial.model import BODY, TURNED
from ..inertial.sigmas import Sigmas
from ..inertial.state import ACCEL_BIAS, CONFIRMED_BASELINE_SIGMA, GYRO_BIAS
from ..latch import Latch
from ..outputs import Innovation
from ..parameters import Parameters
from .gaussian_sum import GaussianSum
from .innovations import InnovationMonitor
from .motion import MotionClassifier, UnseenStart
from .trust import Trust

BIAS_SIGMAS = 4.0
_OFFSET_SIGMAS = 3.5
"""The prior holds the estimate back, so the true offset is then larger still."""
_WITHOUT_WHEELS = 3.0
"""Seconds with nothing to hold the sideways velocity, after which the filter leaves BODY coordinates."""


class Mode(Enum):
    """docs/architecture.md draws the ways between them."""

    WAITING = auto()
    """No position yet, and so no filter."""
    ALIGNING = auto()
    """A Gaussian sum looks for the heading. There is an estimate, and no certificate."""
    NAVIGATING = auto()
    """One aligned filter, with its ledger."""


class Assumption(Enum):
    HEADING = auto()
    """That which the alignment found."""
    VEHICLE_MODEL = auto()
    POSE = auto()
    """One that the user gave."""
    UNKNOWN_BASELINE = auto()
    """That the antennas may point anywhere."""
    PLACE = auto()
    """That a fix or a pose has said where the vehicle is."""


class BiasPrior(NamedTuple):
    """What the IMU's biases may be, besides their configured sigmas."""

    since: float = math.nan
    """When they had those sigmas. They have walked since."""
    gyro_sigma: float = 0.0
    """A wider one, after the gyro has shown a larger bias."""
    widened_on_the_move: bool = False
    """Or else at a standstill, where the bias was measured."""


class Doubt(NamedTuple):
    """The sensors have contradicted a given pose."""

    part: str
    """Its position, its heading, or the pose as a whole."""
    notice: Latch

    @classmethod
    def of(cls, part: str, t: float) -> Doubt:
        return cls(part, Latch(time_to_clear=30.0).after(t))


class WrongBaseline(NamedTuple):
    """The headings keep one angle to the filter's, and it is not `heading.baseline_yaw`."""

    yaw: float = math.nan
    agreement: Latch = Latch(count_to_set=10)

    def after(self, t: float, yaw: float) -> WrongBaseline:
        change = wrapped(yaw - self.yaw)
        if not abs(change) < CONFIRMED_BASELINE_SIGMA:
            return WrongBaseline(wrapped(yaw))
        agreement = self.agreement.after(t)
        return WrongBaseline(wrapped(self.yaw + change / min(agreement.streak + 1, 20)), agreement)


class OdometrySum(NamedTuple):
    """The yaw that the pose odometry's steps have added up to by t, for the filter of one epoch."""

    t: float
    yaw: float
    epoch: int


class Skipped(NamedTuple):
    """A reading that was not even tested."""

    aid: str
    reason: str


class Track(NamedTuple):
    t: float
    aligned: Filter | None = None
    gaussian_sum: GaussianSum | None = None
    """It has at most one of these two; see `mode`."""
    epoch: int = 0
    epoch_start: float = -math.inf
    epoch_cause: str = ""
    """Only `restart` changes these three."""
    motion: MotionClassifier = MotionClassifier()
    innovations: InnovationMonitor = InnovationMonitor()
    fix: PositionReading | None = None
    """The latest."""
    latest: Mapping[str, AidReading] = {}
    """Of each aid whose errors move on from one reading to the next."""
    odometry_sum: OdometrySum | None = None
    odometry_reset: Latch = Latch(time_to_clear=30.0)
    height_assumed: bool = False
    bias_prior: BiasPrior = BiasPrior()
    trust: Trust = Trust()
    unproven: int = 0
    """Fixes that the innovation test needs yet, after a cold alignment, to be able to fail."""
    loose_heading: Latch = Latch()
    """Set once the heading's upper sigma has been loose for `bounds.restart_after`."""
    looseness: float = 1.0
    """That upper sigma over the nominal one, a few seconds ago; inf if there was no bound."""
    held_sideways: float = -math.inf
    """When an aid last measured the sideways velocity."""
    rivals: Mapping[Assumption, Track] = {}
    """By the assumption that each does without; see `rival.py`."""
    heading_gap: float = 0.0
    """Of the rival without `vehicle.model`: how far a sideslip may have turned the main track's heading."""
    posed_at: float = -math.inf
    doubt: Doubt | None = None
    unseen_start: UnseenStart | None = None
    wrong_baseline: WrongBaseline | None = None
    drift_allowed: float = 0.0
    """Seconds of drift of the fixes' clock that the filter has allowed for in advance."""
    scale_walked_until: float = -math.inf
    """So far ahead has the filter allowed for the walk of the gyro's scale."""
    is_parked: bool = False
    """At the last filter step."""
    events: tuple[Innovation | Skipped | str, ...] = ()
    """The measurements of the latest step, and the labels of any restarts in it."""

    @property
    def mode(self) -> Mode:
        if self.aligned:
            return Mode.NAVIGATING
        return Mode.ALIGNING if self.gaussian_sum else Mode.WAITING

    @property
    def unposed(self) -> Track | None:
        """While a given pose is on trial, the track as it would be without it."""
        return self.rivals.get(Assumption.POSE)

    @property
    def shown(self) -> Track:
        """The track whose estimate is published."""
        return self.rivals.get(Assumption.UNKNOWN_BASELINE) or self

    @property
    def is_withdrawn(self) -> bool:
        """Whether its certificate is, until the fixes have fitted for long enough."""
        return self.innovations.withdrawn or self.trust.agreement_left > 0

    @property
    def best_coordinates(self) -> int:
        """For the aligned filter."""
        return BODY if self.t - self.held_sideways <= _WITHOUT_WHEELS else TURNED

    @property
    def leader(self) -> Filter | None:
        """The aligned filter, or else the likeliest hypothesis."""
        return self.aligned or (self.gaussian_sum.best if self.gaussian_sum else None)

    def belief(self) -> Filter | None:
        """The aligned filter, or else the mixture of all hypotheses."""
        return self.aligned or (self.gaussian_sum.mixture() if self.gaussian_sum else None)

    def heading_sigmas(self) -> Sigmas:
        """Of the aligned filter. The upper one is no bound, but will do to choose between filters."""
        assert self.aligned
        nominal = self.aligned.heading_sigma()
        return Sigmas(nominal, nominal * self.looseness)

    def aligned_filters(self) -> list[Filter]:
        """Its own, and those of its rivals."""
        of_rivals = [state for rival in self.rivals.values() for state in rival.aligned_filters()]
        return [self.aligned, *of_rivals] if self.aligned else of_rivals

    def changed(self, change: Callable[[Filter], Filter]) -> Track:
        """With this change to the aligned filter, or to every hypothesis."""
        if self.aligned:
            return self._replace(aligned=change(self.aligned))
        return self._replace(gaussian_sum=self.gaussian_sum and self.gaussian_sum.changed(change))

    def noting(self, event: Innovation | Skipped | str) -> Track:
        return self._replace(events=(*self.events, event))

    def bias_lengths(self) -> tuple[float, float]:
        """Of the published accelerometer and gyro bias; 0 until there is a filter."""
        state = self.belief()
        if state is None:
            return 0.0, 0.0
        biases = published(state.bare_belief(), NOTHING).x[ACCEL_BIAS : GYRO_BIAS + 3].tolist()
        return math.hypot(*biases[:3]), math.hypot(*biases[3:])

    def is_troubled(self, parameters: Parameters) -> bool:
        """Whether its own tests show that something is wrong."""
        return self.is_withdrawn or self.oversized_bias(parameters) is not None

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
            ("gyro", biases[3:], max(imu.gyro_bias_sigma, self.bias_prior.gyro_sigma), imu.gyro_bias_walk),
            (
                "accel",
                biases[:3],
                math.hypot(imu.accel_bias_sigma, STANDARD_GRAVITY * matrix_sigma),
                imu.accel_bias_walk,
            ),
        ):
            largest = max(map(abs, bias))
            if largest**2 > sigmas**2 * (sigma**2 + walk**2 * (self.t - self.bias_prior.since)):
                return sensor, largest
        return None
