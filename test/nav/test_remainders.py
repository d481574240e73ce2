"""No exact remainder exceeds its bound, in either set of coordinates or across a change of them."""

import math

import numpy as np
import pytest
from linearisation import (
    AIDS,
    COORDINATES,
    EVERY_PART,
    SIGMAS,
    TYPICAL,
    aid_remainder,
    bound_of,
    every_state,
    in_travel_frame,
    ledger_of,
    measured,
    new_blocks,
    published_error,
    random_error,
    random_samples,
    random_scene,
    reads_position,
    rms,
    scene,
    step_error,
)
from scipy.linalg import toeplitz
from scipy.stats import norm, qmc

from qcbound_ros.analysis.validate.exact import actual_with, own_error
from qcbound_ros.bounds.ledger import Ledger
from qcbound_ros.nav.inertial.coordinates import change_coordinates, enter_travel_frame
from qcbound_ros.nav.inertial.estimates import bounded, published
from qcbound_ros.nav.inertial.model import BODY, PLAIN, TURNED
from qcbound_ros.nav.inertial.operations import TravelFrame
from qcbound_ros.nav.inertial.points import arm_to
from qcbound_ros.nav.inertial.state import laid_out
from qcbound_ros.nav.parameters import ZERO

ROUNDING = {"position": 1e-9, "velocity": 1e-12}
"""Of one step, 300 km from the datum at highway speed. Every other state is allowed 1e-14."""
in_each = pytest.mark.parametrize("coordinates", COORDINATES.values(), ids=COORDINATES)
from_each = pytest.mark.parametrize("source", [PLAIN, *COORDINATES.values()], ids=["plain", *COORDINATES])


def single_errors(coordinates, count, needed=(), every=EVERY_PART):
    """Half of the scenes have every part of the state, and half only those that are needed.

    In each, one heading is off by 90 degrees, and one by 45 to 90.
    """
    rng = np.random.default_rng(0)
    for k in range(count // 6):
        at = random_scene(rng, coordinates, every if k % 2 else needed)
        side = rng.choice([-1, 1]) * math.pi / 2
        for heading in (None, None, None, None, side * rng.uniform(0.5, 1.0), -side):
            e = random_error(rng, at, heading)
            yield rng, at, e, at.reaching(e, rng.choice([0.0, 0.5, 1.0]))


def parts_for(aid):
    of_wheels = ["travel_slope", "wheel_scale"] * (aid in ("odometry", "no_slip"))
    return [*of_wheels, "pose_origin_yaw", "pose_odometry_drift"] if "pose" in aid else of_wheels


def gaussian_errors(coordinates, seed, draws):
    """A scene, errors, and a filter that has their covariance partly in P and partly in two blocks.

    All three parts follow the same noise, which is the worst case. The heading's sigma is up to 25 degrees.
    """
    rng = np.random.default_rng(seed)
    at = random_scene(rng, coordinates)
    size = len(at.state.x)
    sigmas = at.vector(**TYPICAL, attitude=np.array([0.1, 0.1, 0.4]) * (1.0 if seed % 2 else 0.05))
    factor = rng.normal(size=(size, (1, 3, size)[seed % 3]))
    factor *= (sigmas / np.linalg.norm(factor, axis=1))[:, None]
    shares = rng.dirichlet(np.ones(3), size).T if seed else np.eye(3, 1) * np.ones(size)
    shares[:, at.estimated :] = np.eye(3, 1)
    # Sobol points, because the kurtosis of a few hundred random draws can pass the limit.
    w = norm.ppf(qmc.Sobol(factor.shape[1], seed=seed).random(draws))
    return rng, at, w @ factor.T, at.believing(*shares[:, :, None] * factor)


def ratios(at, exact, ledger):
    """Of remainders to the ledger's spread, along each direction."""
    rows = at.directions(len(ledger.blocks))
    rounding = np.maximum(at.vector(**ROUNDING), 1e-14)[: len(rows)]
    found = abs(np.atleast_2d(exact)[:, : len(rows)] @ rows.T) / (ledger.spread(rows) + rounding)
    assert not np.isnan(found).any()  # Python's max would pass over it.
    return found


def step_ratios(at, state, samples, errors):
    after, F = state.propagated(samples)
    return ratios(
        at, [step_error(state, samples, e) - F @ e for e in errors], new_blocks(state, ledger_of(after))
    )


@in_each
def test_step_bound_holds_for_single_errors_and_is_reached(coordinates):
    worst = np.zeros(9)
    for rng, at, e, state in single_errors(coordinates, 800):
        [found] = step_ratios(at, state, random_samples(rng, at), [e]) / SIGMAS
        assert found.max() <= 1
        worst = np.maximum(worst, found[:9])
    assert worst.min() > 0.6


@in_each
@pytest.mark.parametrize("seed", range(4))
def test_step_bound_holds_in_mean_square(coordinates, seed):
    rng, at, errors, state = gaussian_errors(coordinates, seed, 128)
    assert rms(step_ratios(at, state, random_samples(rng, at), errors)).max() <= 1


@in_each
@pytest.mark.parametrize("aid", AIDS)
def test_aid_bound_holds_for_single_errors_and_is_reached(coordinates, aid):
    worst, rounding = 0.0, 1e-9 if reads_position(aid) else 1e-13
    for _, at, e, state in single_errors(coordinates, 300, parts_for(aid)):
        exact, size = aid_remainder(aid, at, state, e)
        worst = max(worst, max(abs(exact) / (SIGMAS * size + rounding)))
    assert worst <= 1
    assert aid == "zero_velocity" or worst > 0.8


@in_each
@pytest.mark.parametrize("aid", sorted(AIDS.keys() - {"zero_velocity"}))
@pytest.mark.parametrize("seed", range(2))
def test_aid_bound_holds_in_mean_square(coordinates, aid, seed):
    _, at, errors, state = gaussian_errors(coordinates, seed, 128)
    assert rms([np.divide(*aid_remainder(aid, at, state, e)) for e in errors]).max() <= 1


def test_the_non_holonomic_constraint_is_linear_in_body_coordinates():
    at = scene(COORDINATES["body"], ["travel_slope"], velocity=(20.0, 0.0, 0.0))
    e = at.vector(velocity=(3.0, 0.5, 0.2), attitude=(0.05, 0.05, 1.0), travel_slope=0.05)
    exact, size = aid_remainder("no_slip", at, at.reaching(e), e)
    assert abs(exact).max() < 1e-13 and not size.any()


@in_each
@pytest.mark.parametrize("aid", AIDS)
def test_update_stays_within_its_new_blocks(coordinates, aid):
    """The remainder of a whole update, the correction's included."""
    worst, right_angles = 0.0, 0
    for rng, at, e, _ in single_errors(coordinates, 250, parts_for(aid)):
        d = rng.random(len(e)) * e * (np.arange(len(e)) < at.estimated)
        others = rng.normal(size=(len(e), 3)) * at.vector(**TYPICAL, attitude=0.1)[:, None] / 10
        state = at.with_kurtosis(SIGMAS**2).believing(np.column_stack([e - d, others]) / SIGMAS, d / SIGMAS)
        m = measured(aid, at, state, e)
        noise = rng.normal(size=len(m.residual)) * 1e-4
        m = m._replace(
            residual=m.residual + noise, noise=np.outer(noise, noise) / SIGMAS**2 + 1e-8 * np.eye(len(noise))
        )
        after, A, K = state.updated(m, shown=every_state(state))
        actual = actual_with(state, e)
        left = own_error(after, actual)[6:9]
        if np.linalg.norm(np.cross(left, after.up)) > math.pi / 2 or abs((A @ e)[6:9] @ after.up) > 3.0:
            continue  # The tilt error has passed 90 degrees, or the heading's has come round.
        exact = own_error(after, actual) - (A @ e - K @ noise)
        exact[6:9] -= math.tau * round(exact[6:9] @ after.up / math.tau) * after.up  # A whole turn is none.
        spread = new_blocks(state, ledger_of(after)).spread(at.directions())
        worst = max(worst, max(abs(at.directions() @ exact[: at.estimated]) / (SIGMAS * spread + 1e-8)))
        right_angles += abs(e[6:9] @ state.up) > 1.57
    assert 0.5 < worst <= 1
    assert right_angles >= 10


def transition_to(target, state):
    """Of a change of coordinates, which goes through PLAIN."""
    T = np.eye(len(state.x))
    for step in (PLAIN, target):
        if step != state.coordinates:
            T, state = (
                change_coordinates(state.bare_belief(), step).transition @ T,
                state._replace(coordinates=step),
            )
    return T


def change_ratios(at, state, errors):
    """For each of the two other sets of coordinates."""
    actuals = [actual_with(state, e) for e in errors]
    for target in {PLAIN, *COORDINATES.values()} - {state.coordinates}:
        after, T = state.in_coordinates(target), transition_to(target, state)
        exact = [own_error(after, actual) - T @ e for actual, e in zip(actuals, errors, strict=True)]
        yield ratios(at, exact, new_blocks(state, ledger_of(after)))


@from_each
def test_a_change_of_coordinates_stays_within_its_new_blocks(source):
    found = (each for _, at, e, state in single_errors(source, 300) for each in change_ratios(at, state, [e]))
    assert 0.8 < max(map(np.max, found)) / SIGMAS <= 1


@from_each
@pytest.mark.parametrize("seed", range(2))
def test_a_change_of_coordinates_holds_in_mean_square(source, seed):
    _, at, errors, state = gaussian_errors(source, seed, 128)
    assert max(rms(found).max() for found in change_ratios(at, state, errors)) <= 1


def test_the_whole_change_when_wheels_are_first_heard_stays_within_its_new_blocks():
    """The state gains their parts, the body is yawed, and the coordinates go from TURNED to BODY."""
    wheels, worst = ["travel_slope", "wheel_scale"], 0.0
    others = [name for name in EVERY_PART if name not in wheels]
    for rng, at, e, _ in single_errors(TURNED, 120, others, others):
        wide = at.changed(layout=laid_out(EVERY_PART))
        kept = np.flatnonzero(wide.vector(**dict.fromkeys(others, 1.0)))
        x, error = wide.vector(), wide.vector()
        x[kept], error[kept], wide = at.state.x, e, wide.changed(x=x)
        # The old error and the new one are independent, so each lies at SIGMAS / sqrt(2) sigmas.
        angle, reach = rng.uniform(0, 2 * math.pi), SIGMAS / math.sqrt(2)
        slopes = reach * at.parameters.vehicle.mounting_sigma * np.array([math.cos(angle), math.sin(angle)])
        error[wide.part("travel_slope")], state = slopes, at.reaching(e * math.sqrt(2))
        after = state.with_parts(wheels, at.parameters).in_coordinates(BODY)
        plain = wide.state._replace(coordinates=PLAIN)
        entering = enter_travel_frame(plain.bare_belief()).transition
        T = transition_to(BODY, plain) @ entering @ transition_to(PLAIN, wide.state)
        exact = own_error(after, in_travel_frame(plain, actual_with(wide.state, error))) - T @ error
        worst = max(worst, ratios(wide, exact, ledger_of(after)).max() / SIGMAS)
    assert 0.3 < worst <= 1


def test_entering_the_frame_of_travel_stays_within_its_new_blocks():
    worst = 0.0
    for _, at, e, state in single_errors(PLAIN, 300, ["travel_slope"]):
        state.x[at.part("travel_slope")] = 0.0
        change = enter_travel_frame(bound_of(state))
        exact = own_error(state, in_travel_frame(state, actual_with(state, e))) - change.transition @ e
        entered = state.history.then(TravelFrame(state.belief(), state.belief(), change.transition))
        ledger = new_blocks(state, entered.account.value().ledger)
        worst = max(worst, ratios(at, exact, ledger).max() / SIGMAS)
    assert 0.8 < worst <= 1


def published_ratios(at, state, errors):
    base = published(state.belief(), arm_to(ZERO, at.parameters))
    ledger = bounded(state, bound_of(state), state.x[at.part("reading")], at.parameters).image.ledger()
    return ratios(
        at,
        [published_error(at, base, e) - base.jacobian @ e for e in errors],
        new_blocks(state, ledger),
    )


@in_each
def test_published_bound_holds_for_single_errors_and_is_reached(coordinates):
    worst = max(published_ratios(at, state, [e]).max() for _, at, e, state in single_errors(coordinates, 400))
    assert 0.8 < worst / SIGMAS <= 1


@in_each
@pytest.mark.parametrize("seed", range(2))
def test_published_bound_holds_in_mean_square(coordinates, seed):
    _, at, errors, state = gaussian_errors(coordinates, seed, 128)
    assert rms(published_ratios(at, state, errors)).max() <= 1


def test_the_published_velocity_covers_a_rate_that_has_moved_on_since_the_mean():
    at = scene(changes={"imu.lever_arm": (2.0, 0.0, 0.0)}, reading=(0, 0, 0.3))
    state = at.believing(at.vector())
    ledger = bounded(state, bound_of(state), np.array([0, 0, 0.4]), at.parameters).image.ledger()
    assert ledger.spread(np.eye(15))[4] == pytest.approx(2.0 * 0.1)


def test_white_blocks_add_like_covariances():
    ledger = Ledger.empty(1)
    for _ in range(100):
        ledger = ledger.advanced(np.eye(1), np.ones((1, 1, 1)), np.array([0]), np.eye(1), buckets=1)
    assert ledger.spread(np.eye(1)) == pytest.approx(10.0)


@pytest.mark.parametrize(("shortest", "longest"), [(10.0, 360.0), (1.0, 4.0), (30.0, 30.0)])
def test_every_time_constant_in_the_range_lies_between_the_two_gauss_markov_models(shortest, longest):
    changes = {"gnss.correlation_time_min": shortest, "gnss.correlation_time_max": longest}
    model = scene(changes=changes).state.model
    variance, time = model.gnss_variance, model.gnss_time
    taus, omega = np.geomspace(shortest, longest, 7), np.geomspace(1e-6, 1e3, 200)[:, None]
    ratio = taus / (1 + (omega * taus) ** 2) / (time / (1 + (omega * time) ** 2))
    assert ratio.max() == pytest.approx(variance, rel=1e-3)
    assert ratio.min() == pytest.approx(1 / variance, rel=1e-3)
    lags = np.arange(100) * time / 10
    for tau in taus:
        true, unit = np.exp(-lags / tau), np.exp(-lags / time)
        for excess in (variance * unit - true, true - unit / variance):
            assert np.linalg.eigvalsh(toeplitz(excess))[0] > -1e-12
