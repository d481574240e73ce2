"""What wheels tell: the forward speed, and the non-holonomic constraint of no sideways or vertical motion.

The filter's body is then yawed to the direction of travel. That yaw, the slope of travel and the wheels'
scale are states, so a mounting error of a few degrees is learnt. BODY coordinates make that linear.
"""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ..events import Vector, WheelOdometry
from ..inertial.expansion import Expansion, mapped, stretched, summed
from ..inertial.filter import Filter
from ..inertial.geometry import FORWARD, LEFT, NOTHING, UP, transposed, turn, turn_back
from ..inertial.measurement import Measurement, SensorModel
from ..inertial.model import BODY, FilterBelief
from ..inertial.points import arm_to, body_velocity, swing
from ..inertial.state import ABSENT, GYRO_BIAS, VELOCITY, WHEEL_ERRORS
from ..inertial.truth import Chart, Truth, exact_model, true_velocity
from ..inertial.view import body_to_base, level_state, view_of
from ..parameters import ZERO, Parameters
from .errors import with_error, with_latency
from .reading import Aid, AidSource, Unusable, is_exact, is_stated, screened_variance

_CRAB_TIME = 5.0
"""Time constant, in seconds, with which a crab angle wanders about its lasting part."""
STANDING = 0.005
"""m/s."""
_SIDESLIP_TIME = 1.0
"""Sideslip in a bend lasts about this many seconds, so it counts as white noise that much stronger."""


@kernel
def _travel_velocity(belief: FilterBelief, arm: Vector) -> Expansion:
    """In the body's axes, but the third row is less what the slope of travel explains."""
    view, slope = view_of(belief, belief.layout.size), belief.layout.travel_slope + 1
    forward = (NOTHING, NOTHING, FORWARD)
    if belief.coordinates != BODY:
        velocity = body_velocity(view, arm)
        return summed(
            velocity, stretched(view.sizer, mapped(forward, velocity), belief.x[slope], slope), -1.0
        )
    # These coordinates have taken the product of the two errors from the IMU's velocity already.
    own, around = mapped(transposed(view.level_R_body), level_state(view, VELOCITY)), swing(view, arm, ABSENT)
    own = summed(own, mapped(forward, own), -belief.x[slope])
    own.rows[2, slope] = -own.value[0]
    climb = stretched(view.sizer, mapped(forward, around), belief.x[slope], slope)
    return summed(summed(own, around, 1.0), climb, -1.0)


@kernel
def _wheel_velocity(belief: FilterBelief, arm: Vector) -> Expansion:
    """The speed along the base frame's x axis, as the wheels overstate it; and the sideslip to the left."""
    view, scale = view_of(belief, belief.layout.size), belief.layout.wheel_scale
    velocity = body_velocity(view, arm)
    forward = mapped((FORWARD, NOTHING, NOTHING), body_to_base(view, velocity))
    speed = stretched(view.sizer, forward, 1.0 + belief.x[scale], scale)
    return summed(speed, mapped((NOTHING, LEFT, UP), velocity), 1.0)


@exact_model
def _true_travel_velocity(truth: Truth, chart: Chart, arm: Vector) -> Vector:
    forward, left, up = true_velocity(truth, chart, turn(truth.body_R_base, arm))
    return forward, left, up - truth.slope * forward


@exact_model
def _true_wheel_velocity(truth: Truth, chart: Chart, arm: Vector) -> Vector:
    velocity = true_velocity(truth, chart, turn(truth.body_R_base, arm))
    return (1.0 + truth.wheel_scale) * turn_back(truth.body_R_base, velocity)[0], velocity[1], velocity[2]


_TRAVEL_VELOCITY = SensorModel(_travel_velocity, _true_travel_velocity)
_WHEEL_VELOCITY = SensorModel(_wheel_velocity, _true_wheel_velocity)


def _swing_variance(state: Filter, arm_sigma: float, parameters: Parameters) -> float:
    """Of the velocity that the present turn gives the end of such an arm."""
    yaw_rate = float(state.x[state.layout.reading + 2] - state.x[GYRO_BIAS + 2])
    return (yaw_rate * arm_sigma) ** 2 * parameters.filter.rate * _SIDESLIP_TIME


def _bend_variance(state: Filter, parameters: Parameters) -> float:
    """Of the sideways velocity that a bend gives the base frame."""
    vehicle, x = parameters.vehicle, state.x.tolist()
    sideslip = (
        vehicle.slip_gradient * math.hypot(*x[VELOCITY : VELOCITY + 3]) ** 2
        if vehicle.model == "car"
        else 0.0
    )
    return _swing_variance(state, math.hypot(vehicle.pivot_sigma, sideslip), parameters)


class NonHolonomicConstraint(NamedTuple):
    t: float

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        vehicle = parameters.vehicle
        white = vehicle.slip_density**2 * parameters.filter.rate
        noise = np.array([[white + _bend_variance(state, parameters), 0.0], [0.0, white]])
        predicted = state.predicted(_TRAVEL_VELOCITY, arm_to(ZERO, parameters)).rows(slice(1, 3))
        return Measurement("no_slip", -predicted.value, predicted, noise, 0 * noise, vehicle.gate_probability)


class OdometryReading(NamedTuple):
    t: float
    velocity: Array
    """Forward, and then left unless the vehicle model already says that."""
    variances: Array
    stated: bool
    lasting: Array = np.zeros(1)
    """The unit of each axis's lasting error: the sender's own sigma, or else the floor."""
    yaw_rate: float | None = None
    least_speed: float = 0.0
    """Below this, the wheels may read zero."""
    has_rolled: bool = True
    may_crab: bool = False
    """The sideways speed has always been zero, so it only says that wheels mostly roll straight."""

    @property
    def stands(self) -> bool:
        """As far as the wheels can show."""
        return math.hypot(*self.velocity) <= STANDING

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        odometry, noise = parameters.odometry, np.diag(self.variances)
        noise[1:, 1:] += _bend_variance(state, parameters)
        least = np.zeros_like(noise)  # Wheels that cannot slip state a sideways noise all the same.
        least[0, 0] = noise[0, 0] * is_exact(self.stated, noise[0, 0], odometry.sigma_floor)
        if parameters.gnss.unknown_arm_sigma and not any(parameters.imu.lever_arm):  # It may sit to one side.
            noise[0, 0] += _swing_variance(state, parameters.vehicle.pivot_sigma, parameters)
        predicted = state.predicted(_WHEEL_VELOCITY, arm_to(ZERO, parameters)).rows(slice(len(noise)))
        residual = self.velocity - predicted.value
        m = Measurement("odometry", residual, predicted, noise, least, odometry.gate_probability)
        if self.stands:
            band = self.least_speed * np.eye(len(noise), 1)  # The creep may last, or change at any time.
            m = with_error(m._replace(noise=noise + band @ band.T / 3), state, "creep", -band)
        else:
            m = with_error(m, state, "wheel_bias", np.eye(len(noise), 2) * self.lasting[:, None])
        if self.may_crab:
            m = _with_crabbing(m, state, float(self.velocity[0]), parameters)
        return with_latency(m, state, "wheel_latency", parameters)


def _with_crabbing(m: Measurement, state: Filter, speed: float, parameters: Parameters) -> Measurement:
    """The angle has a part that lasts, and one as large that wanders. White noise with the peak of that
    one's spectrum covers it."""
    wandering = (speed * parameters.odometry.sideslip_sigma) ** 2 * 2 * _CRAB_TIME * parameters.filter.rate
    m = m._replace(noise=m.noise + np.diag([0.0, wandering]))
    return with_error(m, state, "sideslip", np.array([[0.0], [speed]]))


def odometry_reading(t: float, event: WheelOdometry, parameters: Parameters) -> OdometryReading:
    if not abs(event.forward) < 1e3:
        raise Unusable("not_finite")
    odometry = parameters.odometry
    velocity = [event.forward]
    variances = [screened_variance(event.forward_variance, odometry.default_sigma, odometry.sigma_floor)]
    if parameters.vehicle.model == "free" and abs(event.left) < 1e3:
        with contextlib.suppress(Unusable):  # A huge variance: the sideways axis is absent.
            variances.append(
                screened_variance(event.left_variance, odometry.default_sigma, odometry.sigma_floor)
            )
            velocity.append(event.left)
    stated = (event.forward_variance, event.left_variance)[: len(velocity)]
    return OdometryReading(
        t=t,
        velocity=np.array(velocity, float),
        variances=np.array(variances),
        stated=is_stated(event.forward_variance),
        lasting=np.sqrt([screened_variance(each, odometry.sigma_floor, 0.0) for each in stated]),
        yaw_rate=event.yaw_rate,
    )


_SENSOR = AidSource(
    WheelOdometry,
    odometry_reading,
    "odometry.time_offset",
    "odometry.default_sigma",
    "odometry.enabled",
    once_a_step=True,
)
AIDS = (
    Aid(
        "odometry",
        order=40,
        reading=OdometryReading,
        sensor=_SENSOR,
        parts=("travel_slope", "wheel_scale", *WHEEL_ERRORS),
        holds_sideways=lambda reading: len(reading.velocity) > 1,
        steers=lambda reading: reading.velocity.any(),
    ),
    Aid(
        "no_slip",
        order=50,
        reading=NonHolonomicConstraint,
        parts=("travel_slope",),
        holds_sideways=lambda reading: True,
    ),
)
