"""A GNSS fix: the antenna's position at about its stamp, with a white, a slow and a constant error."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ...jit.inner import inner
from ..datum import Datum
from ..events import Fix, Solution, Vector
from ..inertial.algebra import applied
from ..inertial.earth import gravity
from ..inertial.expansion import (
    Expansion,
    everywhere,
    factor_size,
    known,
    mapped,
    padded,
    stretched,
    summed,
    turned_roughly,
    vector_sum,
)
from ..inertial.filter import Filter
from ..inertial.geometry import NOTHING, Matrix, absolute, add, as_matrix, norm, plus, scaled, turn, turn_back
from ..inertial.measurement import Measurement, OwnTime, SensorModel
from ..inertial.model import FilterBelief
from ..inertial.points import along, arm_to, arm_to_antenna, point_position, swing
from ..inertial.state import (
    ABSENT,
    FIX_ERRORS,
    OF_THE_ANTENNA,
    POSITION,
    gnss_constant_fraction,
    gnss_constant_variance,
)
from ..inertial.truth import Chart, Truth, exact_model, true_antenna_arm, true_velocity
from ..inertial.view import View, offset_size, rough_ground_velocity, turn_rate, view_of
from ..parameters import MANOEUVRE_TIME, Parameters
from .errors import with_error_moved_on
from .reading import Aid, AidSource, Unusable, is_exact, screened_root

_ASSUMED_HEIGHT_SIGMA = 100.0
"""With no height at all the vertical channel diverges, and takes the rest with it. Past this sigma it is
held to the last known height."""
_UNKNOWN_HEIGHT_SIGMA = 1e4
_RTK_STATUS = 2
_QUALITY_STEP = 2.0
"""A stated sigma that changes by this factor is another kind of solution, with a new error."""


class Timing(NamedTuple):
    """How the antenna can have moved between the filter's time and the fix's true one."""

    lead: float
    """The estimate of that interval."""
    acceleration: Vector
    """The filter's latest mean."""
    jerk: float
    age: float
    """Limits on how fast the true acceleration leaves that mean, and on how long it has had to do so."""


class IntervalTerms(NamedTuple):
    """The size of that interval."""

    lead: float
    offset_error: float


class AccelerationTerms(NamedTuple):
    """A limit on the antenna's acceleration meanwhile."""

    mean: Vector
    centripetal: Vector
    jerk_before: Vector
    jerk_meanwhile: Vector


@inner
def _travel(view: View, arm: Vector, timing: Timing) -> Expansion:
    """In level axes."""
    sizer, layout = view.sizer, view.belief.layout
    around = mapped(view.level_R_body, swing(view, arm, layout.lever_arm))
    around = turned_roughly(around, norm(factor_size(sizer, around)), view.attitude, 1.0)
    velocity = rough_ground_velocity(view)
    # The coordinates of the position hold the product of this velocity's error and the offset's.
    straight = summed(known(NOTHING, view.width), velocity, timing.lead)
    for i in range(3):
        straight.rows[i, layout.time_offset] += velocity.value[i]
    reach = sum(IntervalTerms(lead=abs(timing.lead), offset_error=offset_size(view)))
    acceleration = AccelerationTerms(
        mean=absolute(turn(view.level_R_map, timing.acceleration)),
        centripetal=everywhere(norm(turn_rate(view).value) * norm(around.value)),
        jerk_before=everywhere(timing.jerk * timing.age),
        jerk_meanwhile=everywhere(timing.jerk * sizer.further * reach / 3),
    )
    curved = scaled(vector_sum(acceleration), sizer.first * reach * reach / 2)
    return padded(summed(straight, stretched(sizer, around, timing.lead, layout.time_offset), 1.0), curved)


@kernel
def _antenna(belief: FilterBelief, arm: Vector, local_R_map: Matrix, timing: Timing) -> Expansion:
    view = view_of(belief, belief.layout.size)
    position = point_position(view, arm, belief.layout.lever_arm)
    if belief.layout.time_offset >= 0:
        position = summed(position, _travel(view, arm, timing), 1.0)
    return along(view, local_R_map, position)


@exact_model
def _true_antenna(truth: Truth, chart: Chart, arm: Vector, local_R_map: Matrix, timing: Timing) -> Vector:
    """Had the specific force stayed at its latest mean. `certifier/own_time.py` adds what it really did."""
    arm, late = true_antenna_arm(truth, arm), timing.lead + truth.time_offset - chart.time_offset
    pull = gravity(chart.position, chart.model.earth)
    force = turn_back(chart.map_R_body, plus(timing.acceleration, pull, -1.0))
    force = plus(add(force, chart.accel_bias), truth.accel_bias, -1.0)
    offset = plus(plus(arm, true_velocity(truth, chart, arm), late), force, late * late / 2)
    return turn(local_R_map, plus(add(truth.position, turn(truth.map_R_body, offset)), pull, late * late / 2))


_ANTENNA = SensorModel(_antenna, _true_antenna)


class _Observed(NamedTuple):
    residual: Array
    covariance: Array
    """As the fix states it."""
    least_variance: float
    """Along any direction; NaN if the covariance is not diagonal."""


@kernel
def _observed(
    belief: FilterBelief,
    position: Array,
    local_R_map: Array,
    root: Array,
    shares: tuple[float, float],
    value: Array,
    H: Array,
) -> _Observed:
    """Gives H its columns for the fix's slow and constant errors.

    `shares` are those of the fix's variance in a unit of each state. `value` is the predicted place.
    """
    slow, constant = belief.layout.gnss_error, belief.layout.gnss_bias
    residual, covariance, least = applied(local_R_map[: len(root)], position), np.zeros(root.shape), math.inf
    for i in range(len(root)):
        residual[i] -= value[i]
        for j in range(len(root)):
            if slow != ABSENT:
                H[i, slow + j] = math.sqrt(shares[0]) * root[i, j]
                residual[i] -= H[i, slow + j] * belief.x[slow + j]
            if constant != ABSENT:
                H[i, constant + j] = math.sqrt(shares[1]) * root[i, j]
            for k in range(len(root)):
                covariance[i, j] += root[i, k] * root[k, j]
            if i != j and covariance[i, j] != 0.0:
                least = math.nan
        if covariance[i, i] < least:
            least = covariance[i, i]
    return _Observed(residual, covariance, least)


class SlowError(NamedTuple):
    """Sigmas of what a fix has besides its stated error. It has three parts of that size: one that is
    constant, one that wanders, and one that is new at each fix."""

    horizontal: float = 0.0
    vertical: float = 0.0


class PositionReading(NamedTuple):
    t: float
    position: Array
    local_R_map: Array
    root: Array
    """Square root of the covariance: (3, 3), or (2, 2) for a fix with no height."""
    holds_height: bool = False
    """The last row is an assumption, not a measurement."""
    stated: bool = True
    shift: float = 0.0
    """What `t` holds of the learnt time offset. The closer that is to the truth, the less the remainder."""
    solution: Solution = Solution.UNKNOWN
    is_rtk: bool = False
    """By its status, which may not tell fixed from float."""
    slow_error: SlowError = SlowError()
    """`root` includes it."""
    off_grid: float = 0.0
    """Seconds by which the stamps have left the receiver's grid of time since the fix before."""

    @property
    def has_slow_error(self) -> bool:
        return self.slow_error.horizontal > 0

    def with_slow_error(self, error: SlowError) -> PositionReading:
        if not error.horizontal:
            return self
        added = np.diag(np.square((error.horizontal, *error))[: len(self.root)])
        values, vectors = np.linalg.eigh(self.root @ self.root + added)
        return self._replace(root=vectors * np.sqrt(values) @ vectors.T, stated=False, slow_error=error)

    def shifted(self, shift: float) -> PositionReading:
        return self._replace(t=self.t + shift, shift=shift)

    @property
    def sigma(self) -> float:
        """RMS of the two horizontal sigmas."""
        east, north = self.root.tolist()[:2]
        return math.hypot(east[0], north[1], east[1], north[0]) / math.sqrt(2)

    def distance(self, other: PositionReading) -> float:
        """Horizontal."""
        east, north, _ = turn(
            self.local_R_map.tolist(), plus(self.position.tolist(), other.position.tolist(), -1.0)
        )
        return math.hypot(east, north)

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        gnss = parameters.gnss
        timing = Timing(
            lead=state.time_offset - self.shift,
            acceleration=state.acceleration,
            jerk=parameters.imu.gap_accel_sigma / MANOEUVRE_TIME,
            age=1 / parameters.filter.rate,
        )
        arm = arm_to(gnss.lever_arm, parameters)
        predicted = state.predicted(_ANTENNA, arm, as_matrix(self.local_R_map), timing)
        if len(self.root) < 3:
            predicted = predicted.rows(slice(len(self.root)))
        white_share, shares = 1.0, (1 / state.model.gnss_variance, 1 / gnss_constant_variance(parameters))
        if not self.has_slow_error:
            white_share = 1.0 - gnss.correlated_fraction
            shares = float(gnss.correlated_fraction), float(gnss_constant_fraction(parameters) > 0)
        residual, whole, least = _observed(
            state.bare_belief(),
            self.position,
            self.local_R_map,
            self.root,
            shares,
            predicted.value,
            predicted.H,
        )
        if math.isnan(least):
            least = float(np.linalg.eigvalsh(whole)[0])
        white = white_share * whole
        exact = is_exact(self.stated and not self.holds_height, least, gnss.sigma_floor)
        least_noise = white if exact else np.zeros(white.shape)
        own_time = None
        if state.layout.time_offset != ABSENT:
            own_time = OwnTime(
                timing.lead,
                arm_to_antenna(state.bare_belief(), parameters),
                timing.acceleration,
                self.local_R_map,
            )
        gate = gnss.gate_probability
        return Measurement("fix", residual, predicted, white, least_noise, gate, own_time=own_time)

    def with_height_for(self, state: Filter) -> PositionReading:
        """This reading, with an assumed height if it has none and the filter has lost its own."""
        if len(self.root) == 3:
            return self
        up, P = self.local_R_map[2], state.P[POSITION : POSITION + 3, POSITION : POSITION + 3]
        if up @ P @ up < _ASSUMED_HEIGHT_SIGMA**2:
            return self
        root = np.diag([0.0, 0.0, _ASSUMED_HEIGHT_SIGMA])
        root[:2, :2] = self.root
        return self._replace(root=root, holds_height=True)

    def prepared(
        self, state: Filter, previous: PositionReading, height_assumed: bool, parameters: Parameters
    ) -> Filter:
        """The filter, less what it must forget now that the fixes have changed in kind."""
        state = state.with_parts(OF_THE_ANTENNA, parameters)
        if self.has_slow_error:
            state = state.with_parts(FIX_ERRORS, parameters)
        smaller, larger = sorted((self.sigma, previous.sigma))
        if smaller < larger / _QUALITY_STEP or self.slow_error != previous.slow_error:
            state = self.with_new_error(state, smaller / larger, parameters)
        if height_assumed and len(self.root) == 3:
            up = self.local_R_map[2]
            state = state.widened(POSITION, _UNKNOWN_HEIGHT_SIGMA**2 * np.outer(up, up))
        return state

    @staticmethod
    def with_new_error(state: Filter, kept: float, parameters: Parameters) -> Filter:
        """The fixes' slow and constant errors are new ones, which correlate this much with the old."""
        state = with_error_moved_on(state, "gnss_error", math.sqrt(state.model.gnss_variance), kept)
        return with_error_moved_on(state, "gnss_bias", math.sqrt(gnss_constant_variance(parameters)), kept)


def screen_fix(fix: Fix, parameters: Parameters) -> tuple[Array, bool]:
    """The root of its covariance, and whether that was stated."""
    if fix.status < 0:
        raise Unusable("no_fix")
    if not (math.isfinite(fix.lat) and math.isfinite(fix.lon)):
        raise Unusable("not_finite")
    if abs(fix.lat) > 90.0 or abs(fix.lon) > 360.0:
        raise Unusable("out_of_range")
    gnss = parameters.gnss
    has_height = abs(fix.alt) < 1e5
    root, stated = screened_root(
        fix.covariance, has_height, gnss.default_sigma, gnss.sigma_floor, gnss.sigma_scale
    )
    if fix.lat == 0.0 and fix.lon == 0.0 and not stated:
        raise Unusable("all_zero")
    return root, stated


def position_reading(
    t: float, fix: Fix, root: Array, stated: bool, height: float, datum: Datum
) -> PositionReading:
    """`height` is the fix's own, or else the last known one."""
    position, local_R_map = datum.to_map(fix.lat, fix.lon, height), datum.local_R_map(fix.lat, fix.lon)
    is_rtk = fix.solution is Solution.FIXED or (
        fix.solution is Solution.UNKNOWN and fix.status == _RTK_STATUS
    )
    return PositionReading(
        t, position, local_R_map, root, stated=stated, solution=fix.solution, is_rtk=is_rtk
    )


# A fix also sets the datum, so the intake has a path of its own for it.
_SENSOR = AidSource(Fix, None, "gnss.time_offset", "gnss.default_sigma")
AIDS = (Aid("fix", order=10, reading=PositionReading, sensor=_SENSOR, needs_datum=True),)
