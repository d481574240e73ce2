"""Dual-antenna heading: the baseline has no part across the measured direction."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ..events import Heading, Vector
from ..inertial.earth import enu_axes
from ..inertial.expansion import Expansion, angle_of, known, mapped, turned
from ..inertial.filter import Filter
from ..inertial.geometry import NOTHING, UP, exp, product, scaled, turn, vector, wrapped
from ..inertial.measurement import Measurement, Prediction, SensorModel
from ..inertial.model import DT, GYRO, FilterBelief
from ..inertial.points import along_local_axes, body_to_level
from ..inertial.series import rotation
from ..inertial.state import HEADING_ERRORS, POSITION, is_baseline_vouched
from ..inertial.truth import Chart, Truth, exact_model
from ..inertial.view import base_to_body, view_of
from ..parameters import Parameters
from .errors import with_error, with_latency
from .position import PositionReading
from .reading import Aid, AidSource, Unusable, is_exact, is_stated, screened_variance
from .yaw import ACROSS, ALONG, across_measurement

NO_VALUE = 1e4
"""Receivers say that they have no heading with a huge one, such as -2e10."""


@kernel
def _baseline(belief: FilterBelief, baseline: Vector, yaw: float) -> Expansion:
    """Along the measured direction, across it to the left, and up."""
    view = view_of(belief, belief.layout.size)
    axes = product(exp(scaled(UP, -yaw)), enu_axes(vector(belief.x, POSITION), belief.model.earth))
    in_base, first = known(baseline, view.width), belief.layout.baseline_yaw
    if first >= 0:
        error = known(NOTHING, view.width)
        error.rows[2, first] = 1.0
        learnt = mapped(exp(scaled(UP, belief.x[first])), in_base)
        in_base = turned(view.sizer, learnt, angle_of(view.sizer, error), 1.0)
    return along_local_axes(view, axes, body_to_level(view, base_to_body(view, in_base)))


@exact_model
def _true_baseline(truth: Truth, chart: Chart, baseline: Vector, yaw: float) -> Vector:
    in_base = turn(rotation(scaled(UP, truth.baseline_yaw)), baseline)
    in_map = turn(truth.map_R_body, turn(truth.body_R_base, in_base))
    return turn(rotation(scaled(UP, -yaw)), turn(enu_axes(truth.position, chart.model.earth), in_map))


_BASELINE = SensorModel(_baseline, _true_baseline)


class NoiseFactors(NamedTuple):
    """The row's own noise is the sine of the angle's, times the baseline's level length. As variances."""

    sine: float
    level_length: float


class HeadingReading(NamedTuple):
    t: float
    yaw: float
    """Of the baseline, anticlockwise from east."""
    variance: float
    stated: bool

    def _predicted(self, state: Filter, parameters: Parameters) -> Prediction:
        offset = parameters.heading.baseline_yaw
        return state.predicted(_BASELINE, (math.cos(offset), math.sin(offset), 0.0), self.yaw)

    def baseline_error(self, state: Filter, parameters: Parameters) -> float:
        """What must be added to the baseline's yaw, if this heading and the filter's are both right."""
        along, across, _ = self._predicted(state, parameters).value
        return -math.atan2(across, along)

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        baseline = self._predicted(state, parameters)
        m = across_measurement("heading", baseline, self.variance, parameters.heading.gate_probability)
        least = m.noise * is_exact(self.stated, self.variance, parameters.heading.sigma_floor)
        level_length = baseline.value[ALONG] ** 2 + baseline.value[ACROSS] ** 2
        least *= math.prod(NoiseFactors(sine=math.exp(-2 * self.variance), level_length=level_length))
        m = with_error(m._replace(least_noise=least), state, "heading_bias", np.sqrt(m.noise))
        return with_latency(m, state, "heading_latency", parameters)


def heading_reading(t: float, event: Heading, parameters: Parameters) -> HeadingReading:
    if not abs(event.angle) < NO_VALUE:
        raise Unusable("not_finite")
    heading = parameters.heading
    yaw = wrapped(math.pi / 2 - event.angle if heading.convention == "compass" else event.angle)
    variance = screened_variance(event.variance, heading.default_sigma, heading.sigma_floor)
    return HeadingReading(t, yaw, variance, is_stated(event.variance))


AIDS = (
    Aid(
        "heading",
        order=30,
        reading=HeadingReading,
        sensor=AidSource(
            Heading, heading_reading, "heading.time_offset", "heading.default_sigma", "heading.enabled"
        ),
        parts=("baseline_yaw", *HEADING_ERRORS),
        steers=lambda reading: True,
        sees_turns=True,
        needs_datum=True,
    ),
)


class CourseCheck:
    """Compares headings with the course between fixes, to catch the wrong convention.

    A vehicle may reverse, and a drone may fly sideways. So a leg counts against the configured convention
    only if it fits the other one, and ten legs in a row in its favour settle the matter. If nobody has
    vouched for the baseline, only turns can be compared, and only where the gyro turns with the course.
    """

    _TOLERANCE = math.radians(20)
    _LONGEST_LEG = 20.0

    def __init__(self, parameters: Parameters, samples: Callable[[float, float], Array]) -> None:
        """`samples` gives the IMU's table between two stamps."""
        self._samples, self._gyro_t, self._gyro_turn = samples, math.nan, 0.0
        self._baseline_yaw = parameters.heading.baseline_yaw
        self._is_vouched = is_baseline_vouched(parameters)
        self._earlier: tuple[float, float, float] | None = None
        self._votes: deque[bool] = deque(maxlen=10)
        self._start: tuple[PositionReading, HeadingReading] | None = None
        self.latest: HeadingReading | None = None

    @property
    def contradicted(self) -> bool:
        return len(self._votes) >= 3 and sum(self._votes) >= 0.8 * len(self._votes)

    def end_leg(self) -> None:
        self._start = None

    def add(self, fix: PositionReading, imu_t: float) -> None:
        heading = self.latest
        if heading is None or abs(fix.t - heading.t) > 1.5:
            return
        if 0.0 < imu_t - self._gyro_t < 2.0:
            table = self._samples(self._gyro_t, imu_t)
            self._gyro_turn += float(table[:, DT] @ table[:, GYRO + 2])
        self._gyro_t = imu_t
        if self._start is not None:
            start, first = self._start
            turned = wrapped(heading.yaw - first.yaw)
            if 0 < fix.t - start.t < self._LONGEST_LEG and abs(turned) < 2 * self._TOLERANCE:
                if fix.distance(start) < max(2.0, 10 * max(fix.sigma, start.sigma)):
                    return
                east, north, _ = fix.local_R_map @ (fix.position - start.position)
                self._weigh(first.yaw + turned / 2, math.atan2(north, east))
        self._start = fix, heading

    def _weigh(self, yaw: float, course: float) -> None:
        if self._is_vouched:
            self._vote(yaw, math.pi / 2 - yaw, course + self._baseline_yaw)
            return
        earlier_yaw, earlier_course, gyro_turn = self._earlier = self._earlier or (
            yaw,
            course,
            self._gyro_turn,
        )
        if abs(turned := wrapped(yaw - earlier_yaw)) > 1.5 * self._TOLERANCE:
            if abs(wrapped(course - earlier_course - self._gyro_turn + gyro_turn)) < self._TOLERANCE:
                self._vote(turned, -turned, course - earlier_course)
            self._earlier = yaw, course, self._gyro_turn

    def _vote(self, yaw: float, other_yaw: float, course: float) -> None:
        if len(self._votes) == self._votes.maxlen and not any(self._votes):
            return
        own, other = (abs(wrapped(angle - course)) for angle in (yaw, other_yaw))
        if own < self._TOLERANCE <= other:
            self._votes.append(False)
        elif other < self._TOLERANCE <= own:
            self._votes.append(True)
        elif math.pi - own < self._TOLERANCE <= math.pi - other:  # Reversing.
            self._votes.append(False)
