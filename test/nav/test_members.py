"""The kernels that move the ensemble's members, against statements that share no code with them."""

import math

import numpy as np
import pytest
from ensembles import Notes, actuals_of, by_member, members_at
from linearisation import (
    COORDINATES,
    EVERY_PART,
    TYPICAL,
    Vehicle,
    in_travel_frame,
    measured,
    random_error,
    random_samples,
    random_scene,
)
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from qcbound_ros.analysis.validate.exact import Actual, actual_after, actual_with, own_error
from qcbound_ros.nav.aids.table import AIDS
from qcbound_ros.nav.certifier import strapdown
from qcbound_ros.nav.certifier.batches import _TABLE, normal_draws
from qcbound_ros.nav.certifier.members import Members
from qcbound_ros.nav.inertial import series
from qcbound_ros.nav.inertial.earth import gravity
from qcbound_ros.nav.inertial.geometry import as_matrix, as_vector
from qcbound_ros.nav.inertial.model import DT, PLAIN
from qcbound_ros.nav.inertial.operations import TravelFrame
from qcbound_ros.nav.inertial.state import FULL, SENSOR_ERRORS, VELOCITY, full_rows
from qcbound_ros.nav.inertial.truth import BATCH, put_inertial_errors

COUNT = 6
ROUNDING = 1e-8
"""The series are good to 2e-9, and a velocity of tens of m/s is turned by them."""
in_each = pytest.mark.parametrize("coordinates", COORDINATES.values(), ids=COORDINATES)
in_all = pytest.mark.parametrize("coordinates", [PLAIN, *COORDINATES.values()], ids=["plain", *COORDINATES])


def scenes(coordinates, fewest=(), count=6):
    """A scene whose filter takes notes, and large errors. The first has every part, and a heading far off."""
    rng = np.random.default_rng(0)
    for k in range(count):
        at = random_scene(rng, coordinates, fewest if k % 3 == 2 else EVERY_PART)
        sizes = at.vector(**TYPICAL, attitude=0.2)
        whole = sizes * rng.normal(size=len(sizes)) + at.vector(attitude=(-1) ** k * 2.2 * at.state.up)
        errors = [whole, *(random_error(rng, at) for _ in range(COUNT - 1))]
        state = at.believing(sizes[:, None] * rng.normal(size=(len(sizes),) * 2) / 20)
        yield rng, at._replace(state=state._replace(history=Notes())), np.array(errors)


def members_with(state, errors):
    return members_at(state, [actual_with(state, e) for e in errors])


def assert_members_are(members, layout, expected):
    for found, actual in zip(actuals_of(members, layout, len(expected)), expected, strict=True):
        assert_allclose(found.x, actual.x, rtol=0, atol=ROUNDING)
        assert_allclose(found.map_R_body, actual.map_R_body, rtol=0, atol=ROUNDING)


@in_all
def test_the_errors_of_true_states(coordinates):
    for _, (state, _), errors in scenes(coordinates):
        members = members_with(state, errors)
        assert_allclose(by_member(members.errors(state.belief()), state.layout)[:COUNT], errors, 0, ROUNDING)
        remainders = (errors - by_member(members.linear, state.layout)[:COUNT])[:, : state.layout.estimated]
        assert_allclose(members.remainders(state.belief())[:COUNT], remainders, 0, ROUNDING)


@in_all
def test_the_true_states_of_errors(coordinates):
    for _, (state, _), errors in scenes(coordinates):
        expected, full = [actual_with(state, e) for e in errors], np.zeros((1, FULL.size, BATCH))
        others = np.arange(len(state.x)) >= 15
        members = members_at(state, [Actual(actual.x * others, np.eye(3)) for actual in expected])
        full[0, full_rows(state.layout), :COUNT] = errors.T
        put_inertial_errors(members.truths, state.belief(), full)
        assert_members_are(members, state.layout, expected)


@in_each
def test_a_step_with_no_noise(coordinates):
    for rng, at, errors in scenes(coordinates):
        state, samples = at.state, random_samples(rng, at)
        members, decay = members_with(state, errors), math.exp(-samples[:, DT].sum() / state.model.gnss_time)
        strapdown.step_members(
            members.truths, state.belief(), samples, np.zeros((1, strapdown.DRAWS, BATCH)), decay
        )
        expected = [actual_after(state, actual_with(state, e), samples) for e in errors]
        assert_members_are(members, state.layout, expected)


def measured_exactly(aid, at, e):
    """With no noise. Over the time offset, the vehicle keeps the specific force that the IMU last read."""
    state, actual = at.state, actual_with(at.state, e)
    pull = np.array(gravity(as_vector(state.x[:3]), state.model.earth))
    force = (state.acceleration - pull) @ state.map_R_body - (actual.x - state.x)[at.part("accel_bias")]
    m = measured(aid, at.changed(acceleration=pull + actual.map_R_body @ force), state, e)
    return m._replace(noise=0 * m.noise)


@in_each
@pytest.mark.parametrize("aid", AIDS)
def test_the_exact_model_of_every_aid(coordinates, aid):
    for _, at, errors in scenes(
        coordinates, ["travel_slope", "wheel_scale", "pose_origin_yaw", "pose_odometry_drift"]
    ):
        truths = members_with(at.state, errors).truths
        for i, e in enumerate(errors):
            m = measured_exactly(aid, at, e)
            value, H, _, model, arguments, used = m.prediction
            exact = model.exact(truths, at.state.belief(), arguments)[0, used, i]
            of_sensor = H @ (e * at.vector(**dict.fromkeys(SENSOR_ERRORS, 1.0)))
            assert_allclose(exact + of_sensor - value + m.known_remainder, m.residual, 0, ROUNDING)


@in_each
@pytest.mark.parametrize("aid", AIDS)
def test_a_correction_does_not_move_the_member_that_would_have_read_the_same(coordinates, aid):
    for _, at, errors in scenes(coordinates, count=2):
        members = members_with(at.state, errors)
        members.follow(*at.state.updated(measured_exactly(aid, at, errors[0]))[0].history.operations)
        assert_members_are(members, at.state.layout, [actual_with(at.state, errors[0])])


@in_each
@pytest.mark.parametrize("aid", ["velocity", "odometry"])
def test_a_correction_moves_any_other_by_the_gain_times_what_it_would_have_read_more(coordinates, aid):
    for _, at, errors in scenes(coordinates, count=2):
        state, measurements = at.state, [measured_exactly(aid, at, e) for e in errors]
        [update], members = state.updated(measurements[1])[0].history.operations, members_with(state, errors)
        linear = by_member(members.linear, state.layout)
        members.follow(update)
        more = np.array([m.residual - measurements[1].residual for m in measurements])
        moves = more @ update.K.T
        moves[:, :3] += (
            moves[:, 3:6] * (errors - moves)[:, at.part("time_offset")]
        )  # The hidden product goes along.
        assert_members_are(members, state.layout, [actual_with(state, e) for e in errors - moves])
        assert_allclose(by_member(members.linear, state.layout), linear @ update.transition.T, 0, ROUNDING)


def test_entering_the_frame_of_travel_changes_nothing_that_is_real():
    for _, at, errors in scenes(PLAIN, ["travel_slope"]):
        state, members = at.state, members_with(at.state, errors)
        members.follow(TravelFrame(state.belief(), state.belief(), np.eye(len(state.x))))
        for e, entered in zip(errors, actuals_of(members, state.layout, COUNT), strict=True):
            actual = actual_with(state, e)
            expected = in_travel_frame(state, actual)
            assert_allclose(entered.x[: at.estimated], expected.x[: at.estimated], 0, ROUNDING)
            assert_allclose(entered.map_R_body, expected.map_R_body, 0, ROUNDING)
            actual.x[state.layout.travel_slope] = 0.0  # The body was the base frame.
            before, after = Vehicle(at, actual), Vehicle(at, entered)
            for motion in (Vehicle.position, Vehicle.velocity):
                old, new = (motion(each, each.arm((1, 2, 3), antenna=True)) for each in (before, after))
                assert_allclose(new, old, 0, ROUNDING)


@in_all
@pytest.mark.parametrize(("keep", "shift"), [(1.0, 0.0), (0.0, 0.0), (0.5, np.array([3.0, -2.0, 1.0]))])
def test_a_widening_scales_the_error_and_adds_the_same_draw_to_both_parts(coordinates, keep, shift):
    _, at, _ = next(scenes(coordinates))
    state, added, part = at.state, np.diag([4.0, 9.0, 1.0]) + 1.0, at.part("velocity")
    after, members = state.widened(VELOCITY, added, keep, shift), Members(state.belief(), 4096)
    members.linear *= 0.9  # So that there is a remainder.
    kept = np.where(at.vector(velocity=1.0), keep, 1.0)
    errors = np.array([own_error(state, actual) for actual in actuals_of(members, state.layout, COUNT)])
    linear = by_member(members.linear, state.layout)
    members.follow(*after.history.operations)
    draws = by_member(members.linear, state.layout) - kept * linear
    assert_allclose(after.x[part], keep * state.x[part] + shift)
    assert_members_are(members, state.layout, [actual_with(after, e) for e in kept * errors + draws[:COUNT]])
    whitened = np.linalg.solve(np.linalg.cholesky(added), draws[:, part].T)
    assert_allclose(whitened @ whitened.T / 4096, np.eye(3), atol=4 * math.sqrt(2 / 4096))


def axes(count):
    return Rotation.random(count, random_state=0).apply([1.0, 0.0, 0.0])


def test_the_series_of_a_rotation_is_good_up_to_its_limit_and_not_a_number_beyond():
    for phi in axes(200) * np.linspace(0, series.LONGEST_TURN - 1e-9, 200)[:, None]:
        assert_allclose(series.rotation(as_vector(phi)), Rotation.from_rotvec(phi).as_matrix(), 0, 2e-9)
    for phi in axes(3) * [[1.001 * series.LONGEST_TURN], [100.0], [math.nan]]:
        assert np.isnan(series.rotation(as_vector(phi))).all()


def test_the_series_of_an_angle_is_good_up_to_half_a_turn():
    for phi in axes(200) * np.linspace(0, math.pi - 1e-4, 200)[:, None]:
        scalar, part = series.quaternion_direction(as_matrix(Rotation.from_rotvec(phi).as_matrix()))
        assert_allclose(series.angle_over_length(scalar, np.dot(part, part)) * np.array(part), phi, 0, 1e-9)


def test_the_table_of_normal_draws_has_the_moments_that_it_states():
    table = _TABLE.astype(float)
    assert (table.mean(), np.mean(table**2)) == pytest.approx((0.0, 1.0), abs=1e-7)
    assert (
        f"{len(set(table)):,} values, and have a kurtosis of {np.mean(table**4):.3f}" in normal_draws.__doc__
    )


def test_the_normal_draws_are_independent_and_have_their_sigmas():
    sigmas, count = np.array([1.0, 1e-3, 50.0]), 1024
    draws = normal_draws(np.random.default_rng(0), count, sigmas) / sigmas[:, None]
    neighbours = draws.reshape(count, 3, -1, 4).transpose(1, 3, 0, 2).reshape(12, -1)  # Four share a word.
    size = neighbours.shape[1]
    assert_allclose(neighbours @ neighbours.T / size, np.eye(12), atol=4 * math.sqrt(2 / size))
