"""The terms of the remainder bounds are needed: for some error the whole holds, but not without the term.

A witness names a term, in the module that uses it, and the error that shows it. Where the slack of other
terms hides one, test_remainder_pieces.py has it.
"""

from collections.abc import Callable
from typing import NamedTuple

import pytest
from nav.test_remainder_pieces import PIECES
from omission import Term, terms_in, unnamed_in
from remainder_cases import (
    ANTENNA,
    Case,
    X,
    Y,
    Z,
    a_backward_heading,
    a_change,
    a_correction,
    a_headings_least_noise,
    a_late_position,
    a_latency,
    a_noisy_step,
    a_step,
    a_turn,
    an_aid,
    entering_travel,
    on_circle,
    publishing,
)

from qcbound_ros.analysis.validate.exact import rotation
from qcbound_ros.nav import aids, inertial
from qcbound_ros.nav.aids import errors, heading, position, yaw
from qcbound_ros.nav.inertial import (
    attitude,
    body_motion,
    coordinates,
    correction,
    estimates,
    expansion,
    fresh_blocks,
    hidden,
    motion,
    points,
    slack,
    turned_motion,
    view,
)
from qcbound_ros.nav.inertial.model import BODY, PLAIN, TURNED

G = 9.80665 * Z
ROUNDING = 1e-13
NO_JERK = {"imu.gap_accel_sigma": 0.0}


class Witness(NamedTuple):
    term: Term
    case: Callable[..., Case]
    arguments: dict
    instead: float
    """What stands for the term meanwhile: 0, or 1 for a factor."""


def witness(module, name, case, instead=0.0, **arguments):
    return Witness(Term(module, name), case, arguments, instead)


LATE, ARM = {"time_offset": 0.1}, {"lever_arm": 0.05 * X}
HEADING, TILT = {"attitude": 0.1 * Z}, {"attitude": 0.1 * X}
YAW, SLOPE = {"travel_slope": (0.05, 0.0)}, {"travel_slope": (0.0, 0.05)}
FAST = {"velocity": 20 * X}
TILTED = rotation(0.3 * X)
GYRO_NOISE, ACCEL_NOISE = {"gyro": 0.01}, {"accel": 0.1}
CROSS = (0.01, 0, 0, 0, 0, 0)
"""The x axis reads some of y."""

TIME_OFFSET = [
    witness(position, "AccelerationTerms.mean", an_aid, error=LATE, acceleration=2 * X),
    witness(
        position,
        "IntervalTerms.lead",
        an_aid,
        error={"time_offset": 0.01},
        estimate=LATE,
        acceleration=2 * X,
        changes=NO_JERK,
    ),
    witness(position, "IntervalTerms.offset_error", an_aid, error=LATE, acceleration=2 * X, changes=NO_JERK),
    witness(
        position,
        "AccelerationTerms.centripetal",
        an_aid,
        error=LATE,
        estimate={"reading": 2 * Z},
        changes=ANTENNA | NO_JERK,
        further=on_circle(2.0, 0.1),
    ),
    witness(
        position,
        "AccelerationTerms.jerk_before",
        an_aid,
        error={"time_offset": 0.01},
        further=3 * 0.1 * 0.01**2 / 2 * X,
    ),
    witness(
        position,
        "AccelerationTerms.jerk_meanwhile",
        an_aid,
        error=LATE,
        further=3 * (0.1 * 0.1**2 / 2 + 0.1**3 / 6) * X,
    ),
    witness(
        expansion,
        "ProductTerms.both_errors",
        an_aid,
        error=LATE | {"gyro_bias": 0.01 * Z},
        changes=ANTENNA | NO_JERK,
    ),
    *(
        witness(
            hidden, "HiddenPositionTerms.time_offset", a_step, error=LATE | {"accel_bias": 0.2 * X}, at=at
        )
        for at in (TURNED, BODY)
    ),
    witness(hidden, "WhiteHiddenPositionTerms.accel_noise", a_noisy_step, error=LATE, noise=ACCEL_NOISE),
    witness(
        hidden, "WhiteHiddenPositionTerms.gyro_noise", a_noisy_step, error=LATE, force=G, noise=GYRO_NOISE
    ),
    witness(view, "HiddenPositionTerms.time_offset", publishing, error=LATE | {"velocity": X}),
    witness(
        correction,
        "OffsetCorrectionTerms.turned_speed",
        a_correction,
        error=HEADING,
        by=LATE,
        estimate=FAST,
        at=BODY,
    ),
    witness(
        correction,
        "OffsetCorrectionTerms.turned_error",
        a_correction,
        error=HEADING | {"velocity": X},
        by=LATE,
        at=BODY,
    ),
    witness(
        fresh_blocks,
        "LeftTerms.nominal",
        a_correction,
        error=HEADING | {"velocity": X},
        by=LATE,
        at=BODY,
    ),
    witness(
        correction,
        "OffsetCorrectionTerms.climb",
        a_correction,
        error=SLOPE | {"velocity": X},
        by=LATE,
        at=BODY,
    ),
]
LEVER_ARM = [
    witness(correction, "ArmCorrectionTerms.turned", a_correction, error=HEADING, by=ARM),
    witness(correction, "ArmCorrectionTerms.turned", a_correction, error=HEADING, by=ARM, at=BODY),
    witness(view, "HiddenPositionTerms.lever_arm", publishing, error=ARM | HEADING),
    witness(hidden, "ArmChangeTerms.turned", a_step, error=ARM | HEADING, rate=Z),
    witness(hidden, "arm_by_delta_theta", a_step, error=ARM | {"gyro_bias": 0.01 * Z}),
    witness(hidden, "ArmChangeTerms.delta_theta_squared", a_step, error=ARM | {"gyro_bias": 0.1 * Z}),
    witness(hidden, "ArmChangeTerms.earth_on_attitude", a_step, error=ARM | HEADING),
    witness(hidden, "WhiteHiddenPositionTerms.lever_arm", a_noisy_step, error=ARM, noise=GYRO_NOISE),
    witness(
        expansion, "ProductTerms.both_errors", an_aid, error=ARM | {"gyro_bias": 0.01 * Z}, aid="velocity"
    ),
    witness(hidden, "HiddenPositionTerms.lever_arm", a_step, error=LATE | ARM | HEADING, rate=Z),
]
CALIBRATION = [
    witness(slack, "SensorTerms.mounting", a_noisy_step, error=YAW, force=20 * Y, noise={"gyro": 0.001}),
    witness(
        slack,
        "SensorTerms.mounting",
        a_step,
        error={"travel_slope": (0.001, 0.0), "attitude": -0.01 * X, "accel_bias": 0.2 * Y},
        estimate=FAST,
        rate=20 * X,
        force=G,
        at=BODY,
    ),
    witness(
        slack,
        "SensorTerms.calibration",
        a_step,
        error={"accel_scale": 0.01 * X, "gyro_bias": 1e-4 * Z},
        force=20 * X,
    ),
    witness(
        slack,
        "SensorTerms.calibration",
        a_step,
        error={"accel_cross": CROSS, "gyro_bias": 1e-4 * Z},
        force=20 * Y,
    ),
    witness(slack, "SensorTerms.calibration", a_step, error={"gyro_scale": 0.01 * X}, rate=X, force=G),
    witness(
        slack,
        "NetMountingTerms.unturned",
        a_step,
        error=YAW | {"accel_scale": 0.01 * X},
        force=G + 2 * X,
        at=BODY,
    ),
    witness(
        slack,
        "NetMountingTerms.unturned",
        a_step,
        error=YAW | {"gyro_scale": 0.01 * X},
        rate=0.1 * X,
        at=BODY,
    ),
    witness(slack, "DeltaPTerms.mounting", a_step, error=YAW, force=G + 2 * X, at=BODY),
    witness(slack, "MountingTerms.squared", a_step, error=YAW, force=G + 2 * X, at=BODY),
    witness(
        slack,
        "NetMountingTerms.swept",
        a_step,
        error=YAW,
        force=G + 2 * X,
        estimate={"gyro_bias": Z},
        at=BODY,
    ),
    witness(
        slack,
        "NetMountingTerms.swept",
        a_step,
        error=YAW,
        rate=0.01 * X,
        estimate={"gyro_bias": 3 * Z},
        at=BODY,
    ),
    witness(slack, "ForceTerms.by_mounting", a_step, error=YAW, rate=0.1 * X, force=G, at=BODY),
]
HIDDEN = [
    witness(
        hidden, "SwingTerms.drift", a_step, error=SLOPE | {"velocity": X, "gyro_bias": 0.001 * X}, at=BODY
    ),
    witness(estimates, "hidden_in_position", publishing, error=LATE | {"velocity": X}),
    witness(coordinates, "hidden_in_position", a_change, error=LATE | {"velocity": X}),
    witness(coordinates, "hidden_in_velocity", a_change, error=SLOPE | {"velocity": X}, at=PLAIN, to=BODY),
    witness(view, "hidden_in_velocity", publishing, error=SLOPE | {"velocity": X}, at=BODY),
    witness(motion, "hidden_in_position", a_step, error=LATE | {"velocity": Z}),
    witness(body_motion, "hidden_in_velocity", a_step, error=SLOPE | {"velocity": X}, at=BODY),
    witness(hidden, "HiddenVelocityTerms.climb", a_step, error=SLOPE | {"accel_bias": 0.2 * X}, at=BODY),
    witness(hidden, "SwingTerms.body", a_step, error=SLOPE | {"velocity": X}, rate=X, at=BODY),
    witness(hidden, "HiddenVelocityTerms.left_over", a_step, error=SLOPE | {"velocity": X}, rate=X, at=BODY),
    witness(
        hidden, "WhiteHiddenVelocityTerms.accel_noise", a_noisy_step, error=SLOPE, noise=ACCEL_NOISE, at=BODY
    ),
]
EXPANSIONS = [
    witness(expansion, "TurnTerms.second_order", a_turn, error=HEADING | {"velocity": X}),
    witness(expansion, "TurnTerms.third_order", a_turn, error=HEADING | {"velocity": X}),
    witness(expansion, "TurnTerms.shortening", a_turn, error={"attitude": Z, "velocity": -Y / 2}, known=X),
    witness(expansion, "TurnTerms.fourth_order", a_turn, error={"attitude": Z, "velocity": -Y / 2}, known=X),
    witness(expansion, "RoughTurnTerms.of_value", a_turn, error=HEADING, known=X, rough=True),
    witness(expansion, "RoughTurnTerms.of_error", a_turn, error=HEADING | {"velocity": X}, rough=True),
    witness(expansion, "tilt_gain", a_turn, error=TILT, known=Y, rough=True),
    witness(expansion, "tilt_size", a_turn, error=TILT, known=Y, rough=True),
    witness(expansion, "spread_along", a_turn, error=HEADING | {"velocity": X}, share=0.5),
    witness(
        expansion,
        "ProductTerms.inherited",
        an_aid,
        error=HEADING | {"gyro_bias": 0.01 * X},
        aid="velocity",
        changes={"gnss.lever_arm": (1.0, 0.0, 0.0)},
    ),
    witness(
        expansion,
        "CompositionTerms.second_squared",
        entering_travel,
        error={"attitude": 0.01 * X, "travel_slope": (0.5, 0.0)},
    ),
    witness(expansion, "tilt_gain", a_step, error=ARM | {"attitude": 0.1 * Y}),
    witness(
        coordinates,
        "SPLIT_STRETCH",
        a_change,
        instead=1.0,
        error={"attitude": 1.4 * X + 0.1 * Z, "accel_bias": 0.2 * X},
        at=PLAIN,
        to=TURNED,
    ),
    witness(
        estimates,
        "SlopeTerms.slope_squared",
        publishing,
        error={"travel_slope": (0.001, 0.3)},
        estimate={"travel_slope": 0.5},
    ),
    witness(
        points, "RoughTurnTerms.of_error", an_aid, error={"position": 100 * X, "velocity": X}, aid="velocity"
    ),
    witness(expansion, "CompositionTerms.second_order", entering_travel, error=TILT | YAW),
    witness(expansion, "COMPOSITION_CURVATURE", entering_travel, error=TILT | YAW),
    witness(expansion, "CompositionTerms.first_squared", entering_travel, error=TILT | YAW),
    witness(coordinates, "SPLIT_LEVEL", a_change, error={"attitude": 0.1 * X + 0.5 * Z}),
    witness(coordinates, "SPLIT_VERTICAL", a_change, error={"attitude": 0.1 * X + 0.5 * Z}),
    witness(estimates, "SlopeTerms.yaw_squared", publishing, error=YAW, estimate={"travel_slope": 0.5}),
    witness(
        points, "RoughTurnTerms.of_value", an_aid, error={"position": 100 * X}, estimate=FAST, aid="velocity"
    ),
    witness(
        view,
        "turned_rate_noise",
        an_aid,
        error={"reading": 0.01 * X},
        noise_turn=0.1,
        aid="zero_rate",
        at=BODY,
    ),
]
STEP = [
    witness(slack, "DeltaPTerms.force", a_step, error={"gyro_bias": 0.01 * Z, "accel_bias": 0.2 * X}),
    witness(
        slack, "DeltaPTerms.force", a_step, error={"gyro_bias": 0.01 * Z, "accel_bias": 0.2 * X}, at=BODY
    ),
    witness(
        turned_motion, "HeadingRemainders.delta_p", a_step, error=HEADING | {"accel_bias": 0.2 * X}, R=TILTED
    ),
    witness(
        turned_motion,
        "HeadingForceTerms.gyro_bias",
        a_step,
        error=HEADING | {"gyro_bias": 0.01 * Z},
        R=TILTED,
        force=G @ TILTED,
    ),
    witness(
        turned_motion, "TiltedBiasTerms.vertical", a_step, error=HEADING | {"accel_bias": 0.2 * Z}, R=TILTED
    ),
    witness(
        turned_motion,
        "TiltedBiasTerms.whole",
        a_step,
        error={"attitude": 0.01 * Z, "accel_bias": 0.2 * X},
        R=TILTED,
    ),
    witness(slack, "MeanConingTerms.slow", a_step, error={"gyro_bias": 0.01 * X}, rate=30 * Z),
    witness(slack, "ForceTerms.by_square", a_noisy_step, error={}, force=G, noise=GYRO_NOISE),
    witness(
        slack,
        "ForceTerms.turned_error",
        a_step,
        error={"gyro_bias": 0.01 * Z, "accel_bias": 0.2 * X},
        at=TURNED,
    ),
    witness(motion, "GravityTerms.mismatch", a_step, error={"position": 100 * Z}),
    witness(motion, "GravityTerms.curvature", a_step, error={"position": 3e5 * Z}),
    witness(
        turned_motion,
        "HeadingForceTerms.accel_bias",
        a_step,
        error=HEADING | {"accel_bias": 0.2 * X},
        R=TILTED,
    ),
    witness(
        turned_motion,
        "HeadingRemainders.delta_theta",
        a_step,
        error=HEADING | {"gyro_bias": 0.01 * X},
        R=TILTED,
    ),
    witness(
        turned_motion,
        "HeadingForceTerms.swerving",
        a_step,
        error=HEADING | {"gyro_bias": 0.01 * X},
        force=5 * X,
    ),
    witness(attitude, "BiasTurnTerms.across", a_step, error={"gyro_bias": 0.01 * Z, "accel_bias": 0.2 * X}),
    witness(
        attitude, "BiasTurnTerms.shortening", a_step, error={"gyro_bias": 0.01 * Z, "accel_bias": 0.2 * X}
    ),
    witness(attitude, "AttitudeTerms.heading_by_tilt", a_step, error=TILT | {"gyro_bias": 0.01 * Y}),
    witness(attitude, "AttitudeTerms.tilt_by_yaw", a_step, error=TILT | {"gyro_bias": 0.01 * Z}, at=BODY),
    witness(
        attitude,
        "AttitudeTerms.self_turn",
        a_step,
        error={"gyro_bias": 0.01 * rotation(-Y) @ (X + Z)},
        rate=20 * Y,
    ),
    witness(
        attitude,
        "SelfTurnTerms.drift",
        a_step,
        error={"gyro_bias": 0.01 * rotation(-Y) @ (X + Z)},
        rate=20 * Y,
    ),
    witness(attitude, "AttitudeTerms.cubic", a_step, error={"attitude": 0.5 * X, "gyro_bias": 0.01 * Y}),
    witness(attitude, "CubicTerms.tilt_squared", a_step, error={"attitude": 0.5 * X, "gyro_bias": 0.01 * Y}),
    witness(attitude, "AttitudeTerms.new_vertical", a_step, error={"attitude": 0.5 * X + Z}, estimate=FAST),
]
NOISE = [
    witness(slack, "MeanConingTerms.noise", a_noisy_step, error={}, rate=10 * Z, noise={"gyro": 0.001}),
    witness(
        turned_motion,
        "TrueMotion.white_position",
        a_noisy_step,
        error={"accel_bias": 2 * X},
        noise={"gyro": 0.001},
    ),
    witness(
        body_motion,
        "TrueMotion.white_position",
        a_noisy_step,
        error={"accel_bias": 2 * X},
        noise={"gyro": 0.001},
        at=BODY,
    ),
    witness(
        hidden,
        "WhiteHiddenVelocityTerms.gyro_noise",
        a_noisy_step,
        error=SLOPE,
        estimate={"velocity": 20 * Y},
        noise={"gyro": 0.001},
        at=BODY,
    ),
    witness(
        slack, "WhiteForceTerms.turned_error", a_noisy_step, error={"accel_bias": 2 * X}, noise=GYRO_NOISE
    ),
    witness(
        turned_motion, "TurnedNoiseTerms.delta_v", a_noisy_step, error={"accel_bias": 2 * X}, noise=GYRO_NOISE
    ),
    witness(
        turned_motion,
        "TurnedNoiseTerms.by_heading",
        a_noisy_step,
        error=HEADING,
        force=5 * X,
        noise=GYRO_NOISE,
    ),
    witness(
        turned_motion,
        "TurnedNoiseTerms.by_tilt",
        a_noisy_step,
        error=TILT,
        force=[G, -G],
        noise={"gyro": 0.001},
    ),
    witness(
        turned_motion, "TiltedNoiseTerms.by_heading", a_noisy_step, error=HEADING, R=TILTED, noise=GYRO_NOISE
    ),
    witness(turned_motion, "TiltedNoiseTerms.by_tilt", a_noisy_step, error=TILT, noise={"gyro": 0.001}),
    witness(attitude, "BiasTurn.white", a_noisy_step, error={"accel_bias": 0.2 * X}, noise=GYRO_NOISE),
    witness(
        body_motion, "GyroNoiseTerms.speed", a_noisy_step, error={}, estimate=FAST, noise=GYRO_NOISE, at=BODY
    ),
    witness(
        body_motion,
        "WhiteVelocityTerms.velocity_error",
        a_noisy_step,
        error={"velocity": X},
        noise=GYRO_NOISE,
        at=BODY,
    ),
    witness(body_motion, "TurnedNoise.delta_p", a_noisy_step, error=HEADING, noise=ACCEL_NOISE, at=BODY),
    witness(body_motion, "NoiseGainTerms.attitude", a_noisy_step, error=HEADING, noise=ACCEL_NOISE, at=BODY),
    witness(body_motion, "TrueMotion.white_attitude", a_noisy_step, error=TILT, noise=GYRO_NOISE, at=BODY),
    witness(
        body_motion,
        "NoiseGainTerms.delta_theta",
        a_noisy_step,
        error={"gyro_bias": 0.01 * X},
        noise=ACCEL_NOISE,
        at=BODY,
    ),
]
CORRECTION = [
    witness(
        correction,
        "NewTiltTerms.vertical",
        a_correction,
        error=HEADING | {"accel_bias": 0.2 * Y},
        by={"position": 1e4 * X},
    ),
    witness(
        fresh_blocks, "LeftTerms.ledger", a_correction, error=HEADING, by={"accel_bias": 0.1 * X}, share=0.5
    ),
    witness(
        fresh_blocks,
        "LeftTerms.measurement",
        a_correction,
        error={"position": -1e-3 * Z, "attitude": -0.1 * Z},
        by=HEADING | {"accel_bias": 0.1 * X},
        misread=1.0,
    ),
    witness(correction, "CorrectionCubicTerms.correction_cubed", a_correction, error=HEADING, by=TILT),
    *(
        witness(expansion, term, a_correction, error={"attitude": 0.01 * Y}, by=LATE, estimate=FAST, at=BODY)
        for term in ("tilt_gain", "tilt_size")
    ),
    witness(
        correction,
        "TurnedTiltTerms.correction",
        a_correction,
        error={"attitude": 0.5 * Z},
        by={"attitude": 0.01 * X},
    ),
    witness(
        correction,
        "NewTiltTerms.correction",
        a_correction,
        error=HEADING | {"gyro_bias": 0.01 * Y},
        by={"attitude": 0.01 * X},
    ),
    witness(
        correction,
        "TiltMoveTerms.correction",
        a_correction,
        error=HEADING | {"gyro_bias": 0.01 * Y},
        by={"attitude": 0.01 * X},
    ),
    *(
        witness(
            correction,
            term,
            a_correction,
            error={"attitude": 0.7 * Y + 1e-4 * Z},
            by={"position": 1e4 * Y, bias: 0.01 * Y},
        )
        for term, bias in (
            ("TiltMoveTerms.vertical", "gyro_bias"),
            ("BiasLeftTerms.turned_correction", "gyro_bias"),
            ("BiasLeftTerms.turned_correction", "accel_bias"),
        )
    ),
    witness(
        correction, "TurnedCorrection.shortening", a_correction, error=HEADING, by={"accel_bias": 0.1 * X}
    ),
    witness(
        correction, "TurnedCorrection.overshoot", a_correction, error=HEADING, by={"accel_bias": 0.1 * X}
    ),
    witness(
        correction,
        "CorrectionCubicTerms.error_squared",
        a_correction,
        error={"attitude": 0.5 * X},
        by={"attitude": 0.01 * Y},
        at=BODY,
    ),
    witness(
        correction,
        "new_vertical",
        a_correction,
        error={"attitude": 0.5 * X + Z},
        by={"position": 100 * X},
        at=BODY,
    ),
    witness(
        correction,
        "TurnedTiltTerms.error",
        a_correction,
        error={"attitude": 0.01 * X + 0.5 * Z},
        by={"attitude": 0.001 * X},
    ),
    witness(
        fresh_blocks,
        "correction_remainder.accel_bias",
        a_correction,
        error=TILT | {"accel_bias": 0.2 * X},
        by={"attitude": 0.01 * Y},
    ),
    witness(
        correction,
        "NewTiltTerms.error",
        a_correction,
        error=TILT | {"accel_bias": 0.2 * X},
        by={"attitude": 0.01 * Y},
    ),
    witness(
        fresh_blocks,
        "correction_remainder.gyro_bias",
        a_correction,
        error=TILT | {"gyro_bias": 0.01 * X},
        by={"attitude": 0.01 * Y},
    ),
    witness(
        correction,
        "BiasLeftTerms.error",
        a_correction,
        error=TILT | {"gyro_bias": 0.01 * X},
        by={"attitude": 0.01 * Y},
    ),
]
HEADING_AID = [
    witness(yaw, "Measurement.known_remainder", a_backward_heading),
    witness(heading, "NoiseFactors.sine", a_headings_least_noise, instead=1.0, sigma=0.4),
    witness(
        heading,
        "NoiseFactors.level_length",
        a_headings_least_noise,
        instead=1.0,
        sigma=0.03,
        R=rotation(0.5 * Y),
    ),
]
NO_MANOEUVRE = {"changes": NO_JERK | {"imu.gap_gyro_sigma": 0.0}}
LATENCY = [
    witness(errors, "LatencyNoiseTerms.speed", a_late_position, speed_error=0.5),
    witness(errors, "LatencyNoiseTerms.speed", a_late_position, acceleration=2.0),
    witness(errors, "LatencyNoiseTerms.imu", a_latency, aid="velocity", **ACCEL_NOISE, **NO_MANOEUVRE),
    witness(errors, "LatencyNoiseTerms.imu", a_latency, aid="heading", **GYRO_NOISE, **NO_MANOEUVRE),
    witness(errors, "LatencyNoiseTerms.manoeuvre", a_latency, aid="velocity", jerk=2.7 * X),
    witness(errors, "LatencyNoiseTerms.manoeuvre", a_latency, aid="heading", yaw_acceleration=0.18),
]
WITNESSES = [
    *TIME_OFFSET,
    *LEVER_ARM,
    *CALIBRATION,
    *HIDDEN,
    *EXPANSIONS,
    *STEP,
    *NOISE,
    *CORRECTION,
    *HEADING_AID,
    *LATENCY,
]


@pytest.mark.parametrize("seen", WITNESSES, ids=[str(w.term) for w in WITNESSES])
def test_the_bound_holds_with_a_term_and_fails_without_it(seen):
    needed, bound = seen.case(**seen.arguments)
    assert (needed <= bound() * (1 + 1e-9) + ROUNDING).all()
    with seen.term.left_out(seen.instead):
        assert (needed > 1.05 * bound() + ROUNDING).any()


def test_every_term_has_a_witness_or_a_piece_and_is_in_the_manual():
    terms = terms_in(inertial, aids)
    assert "TurnTerms.shortening" in terms
    assert terms - {each.term.name for each in (*WITNESSES, *PIECES)} == set()
    assert unnamed_in("remainders.md", terms) == set()
