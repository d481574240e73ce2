"""The members, as they follow the operations of real drives."""

import math
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
from drives import ALL_AIDS, Drive, edited, simulated
from ensembles import Notes, by_member, history_of, looks, taking_notes
from linearisation import COORDINATES, imu_samples, rms, scene

from qcbound_ros.nav.certifier import members as members_module
from qcbound_ros.nav.certifier import strapdown
from qcbound_ros.nav.certifier.members import Members
from qcbound_ros.nav.events import Imu
from qcbound_ros.nav.inertial.model import BODY, EXTRA_ACCEL_NOISE, PLAIN, TURNED
from qcbound_ros.nav.inertial.operations import MeasurementUpdate, Operation, TimeUpdate
from qcbound_ros.nav.inertial.state import ATTITUDE, FULL, POSITION, VELOCITY
from qcbound_ros.nav.inertial.truth import BATCH, MATRIX
from qcbound_ros.nav.schema import updated
from qcbound_ros.sim.scenarios import REAL_ERRORS, ImuGrade

RESTLESS = ImuGrade(3e-2, 1.5e-3, 0.02, 1e-3, 2e-2, 1e-3)
"""Its biases soon walk further than they began, so each noise is much of some state's variance."""
ARMS = {"gnss_lever_arm": (1.0, 0.5, 1.5), "imu_lever_arm": (0.4, -0.2, 0.3)}
in_each = pytest.mark.parametrize("coordinates", COORDINATES.values(), ids=COORDINATES)


def last_filter(run, changes, events):
    with taking_notes():
        drive = Drive(run, {"filter.rate": 5.0, **changes})
        *_, snapshot = drive.navigator.feed_all(events)
    return snapshot.track.aligned, drive.parameters


@cache
def eventful(coordinates, noisy=True):
    """The operations of a drive with every aid that these coordinates have, a gap, and then a widening."""
    aids = ALL_AIDS if coordinates == BODY else ("velocity", "heading")
    fields = {"duration": 8.0, "imu_rate": 25.0, "correlation_time": 10.0, "imu": RESTLESS, "noisy": noisy}
    run = simulated("hills", aids=aids, **fields, **ARMS, **REAL_ERRORS)
    state, parameters = last_filter(run, {}, edited(run, Imu, lambda _: [], 3.0, 3.3))
    steps = [each.samples for each in state.history.operations if isinstance(each, TimeUpdate)]
    state = state.widened(VELOCITY, 0.1 * np.eye(3), keep=0.5)
    for _ in range(12):
        state = state.propagated(steps[-1])[0]
    operations = state.history.operations
    assert state.coordinates == coordinates and any(table[:, EXTRA_ACCEL_NOISE].any() for table in steps)
    assert {each.measurement.aid for each in operations if isinstance(each, MeasurementUpdate)} >= set(aids)
    assert coordinates == TURNED or set(map(type, operations)) == set(Operation.__args__)
    return operations, parameters


@in_each
def test_the_linear_part_has_the_filters_covariance(coordinates):
    operations, parameters = eventful(coordinates)
    worst = []
    for look, belief in looks(history_of(operations, parameters), operations):
        whitened = np.linalg.solve(
            np.linalg.cholesky(belief.P), by_member(look.members.linear, belief.layout).T
        )
        count = whitened.shape[1]
        worst.append(abs(whitened @ whitened.T / count - np.eye(len(whitened))).max() / math.sqrt(2 / count))
    assert len(worst) >= 10 and max(worst) < 4.5


def largest_remainder(operations, parameters, scale):
    """Of any state at any look, in its sigmas."""
    return (
        max(
            (
                rms(look.members.remainders(belief)) / np.sqrt(belief.P.diagonal()[: belief.layout.estimated])
            ).max()
            for look, belief in looks(history_of(operations, parameters, scale), operations, scale)
        )
        / scale
    )


@in_each
def test_tiny_errors_leave_a_remainder_that_is_tiny_beside_them(coordinates, monkeypatch):
    """So the members move as the linear models say. Only corrections, what those hide, and departures leave
    a remainder of the
    first order. With no noise the former are small, and the last test here has the latter."""
    monkeypatch.setattr(members_module, "departures", lambda *_: 0.0)
    monkeypatch.setattr(members_module, "hidden_change", lambda *_: 0.0)
    operations, parameters = eventful(coordinates, noisy=False)
    parameters = updated(parameters, {"bounds.samples": 1})
    whole, tiny = (largest_remainder(operations, parameters, scale) for scale in (1.0, 1e-3))
    assert tiny < 0.002 and tiny < whole / 50


@in_each
def test_the_ledger_covers_the_remainder_of_another_and_larger_ensemble(coordinates, monkeypatch):
    operations, parameters = eventful(coordinates)
    ours = list(looks(history_of(operations, parameters), operations))
    monkeypatch.setattr(members_module, "_SEED", 1)
    larger = looks(history_of(operations, updated(parameters, {"bounds.samples": 2**14})), operations)
    rng, ratios = np.random.default_rng(0), []
    for (look, belief), (other, _) in zip(ours, larger, strict=True):
        n, remainders = belief.layout.estimated, other.members.remainders(belief)
        mixed = rng.normal(size=(2, 100, n))
        whitening = np.linalg.inv(np.linalg.cholesky(belief.P[:n, :n]))
        directions = np.vstack([np.eye(n), mixed[0] / np.sqrt(belief.P.diagonal()[:n]), mixed[1] @ whitening])
        ratios.extend(rms(remainders @ directions.T) / look.account.ledger.spread(directions))
    assert 0.3 < np.max(ratios) < 1


def step_sample_by_sample(members, state, samples):
    """As one step, but with a draw for each sample. The draws stay turned as they were at its start."""
    errors, stepped = members.errors(state.belief()), strapdown.step_members
    headings = np.einsum("i,bim->bm", state.up, errors[:, ATTITUDE : ATTITUDE + 3])
    true_attitudes = members.truths[:, MATRIX:].reshape(-1, 3, 3, BATCH)
    accel_turns = np.einsum("bjim,jk->bikm", true_attitudes, state.map_R_body)

    def with_turned_draws(truths, belief, sample, draws, decay):
        turned, gyro = draws.copy(), strapdown.GYRO_NOISE
        if belief.coordinates == TURNED:
            turned[:, :3] = np.einsum("bikm,bkm->bim", accel_turns, draws[:, :3])
            level = (draws[:, gyro] + 1j * draws[:, gyro + 1]) * np.exp(-1j * headings)
            turned[:, gyro], turned[:, gyro + 1] = level.real, level.imag
        stepped(truths, belief._replace(coordinates=PLAIN), sample, turned, decay)

    with patch.object(strapdown, "step_members", with_turned_draws):
        for sample in samples:
            state = step_at_once(members, state, sample[None])
    return state


def step_at_once(members, state, samples):
    state = state.propagated(samples)[0]
    members.follow(state.history.operations[-1])
    return state


def by_mean_and_by_sample(at, start):
    """After 4 s: the remainders' mean squares either way, and the sampling error of their difference.

    All are of position, velocity and attitude, in units of the nominal variance.
    """
    samples, count, squares = imu_samples((1.0, 3.0, 9.8), (0.1, 0.0, 0.3), count=5, dt=0.02), 2**13, []
    for step in (step_at_once, step_sample_by_sample):
        state = at.believing(np.diag(start))._replace(history=Notes())
        members = Members(state.belief(), count)
        for _ in range(40):
            state = step(members, state, samples)
        squares.append(members.remainders(state.belief())[:, :9] ** 2 / state.P.diagonal()[:9])
    return *np.mean(squares, axis=1), np.sqrt(np.var(squares, axis=1).sum(axis=0) / count)


@in_each
def test_noise_by_its_mean_over_a_step_leaves_the_remainder_that_noise_in_each_sample_does(coordinates):
    """The noise is the default one, and the start is as good as a filter with RTK gets."""
    at = scene(coordinates, velocity=(10.0, 0.0, 0.0)).with_noise(accel=0.03, gyro=0.002)
    start = at.vector(velocity=0.02, attitude=(0.002, 0.002, 0.01), accel_bias=0.01, gyro_bias=3e-4)
    by_mean, by_sample, sampling_error = by_mean_and_by_sample(at, start)
    assert (abs(by_mean - by_sample) < 3 * sampling_error).all() and (sampling_error < 0.06 * by_sample).all()


@in_each
def test_where_all_error_is_noise_the_mean_leaves_out_no_more_than_the_coning_within_a_step(coordinates):
    """Each noise is turned by the gyro's noise so far in the step. The mean has half of that mean square."""
    gyro, span = 0.01, 0.1
    at = scene(coordinates, velocity=(10.0, 0.0, 0.0)).with_noise(accel=0.3, gyro=gyro)
    by_mean, by_sample, sampling_error = by_mean_and_by_sample(at, at.vector())
    assert (-3 * sampling_error < by_sample - by_mean).all()
    assert (by_sample - by_mean < gyro**2 * span / 2 + 3 * sampling_error).all()


@pytest.mark.parametrize("fix_time", [4.0, 6.0])
def test_each_member_reads_the_fix_where_the_antenna_was_at_its_own_time(fix_time):
    """The members are wrong in their time offset alone. A gain of 1 then moves each by what it reads more."""
    outages = (0.0, fix_time - 0.1), (fix_time + 0.1, 9.0)
    run = simulated("multirotor", duration=9.0, outages=outages, imu_rate=100.0, noisy=False, **ARMS)
    state, parameters = last_filter(run, {"gnss.time_offset_sigma": 0.1, "bounds.samples": 1}, run.events())
    operations, gain = list(state.history.operations), np.eye(len(state.x), 3)
    [place] = [k for k, each in enumerate(operations) if isinstance(each, MeasurementUpdate)]
    operations[place] = operations[place]._replace(K=gain)
    history, offsets = history_of(operations, parameters, scale=0.0), np.linspace(-0.45, 0.45, 63)
    history.look.value().members.truths[0, FULL.time_offset, 1:] = offsets
    look = next(look for look, _ in looks(history, operations, 0.0) if has_parted(look))

    positions = look.members.truths[0, POSITION : POSITION + 3].T
    truth = run.truth_at(run.scenario.start + fix_time + np.append(0.0, offsets))
    antenna = truth.position + truth.map_R_base @ run.scenario.gnss_lever_arm
    misses = np.linalg.norm(positions - positions[0] + antenna - antenna[0], axis=1)
    assert misses.max() < 1e-3


def has_parted(look):
    """Whether the members have been through the fix."""
    return np.ptp(look.members.truths[0, POSITION]) > 1e-6
