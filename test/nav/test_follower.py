"""Neither the order of arrival nor the thread that does the work changes a bound."""

import gc
import random
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pytest
from drives import ALL_AIDS, Drive, simulated

from qcbound_ros.bounds.ledger import Ledger
from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.certifier import account, follower, history
from qcbound_ros.nav.certifier.members import Members
from qcbound_ros.nav.events import Imu
from qcbound_ros.nav.inertial.operations import TimeUpdate
from qcbound_ros.nav.navigator import Navigator
from qcbound_ros.nav.outputs import Reason, Status
from qcbound_ros.sim.scenarios import REAL_ERRORS

CHEAP = {"filter.rate": 4.0, "bounds.rate": 4.0, "bounds.samples": 1}
PATIENCE = 60.0
"""Seconds after which a blocked worker goes on by itself, so that a failing test ends."""


def aided_run():
    return simulated(
        aids=ALL_AIDS, duration=8.0, imu_rate=20.0, odometry_rate=4.0, gnss_rate=1.0, **REAL_ERRORS
    )


def digits(bound):
    assert bound.status is Status.CERTIFIED
    levels = (
        bound.horizontal_protection_level,
        bound.vertical_protection_level,
        bound.heading_protection_level,
    )
    return bound.t, bound.epoch, levels, np.array([bound.lower, bound.upper, bound.dominating]).tobytes()


def count_of(kind):
    gc.collect()
    return sum(type(each) is kind for each in gc.get_objects())


@pytest.mark.parametrize("delay", [0.5 * history.LATENESS, 1.9 * history.LATENESS])
def test_late_data_give_the_bounds_of_punctual_data(delay):
    """A bound is made at every step, so the members have often moved on before a reading sends them back."""
    run = aided_run()
    events = [event for event in run.events() if isinstance(event, Imu) or event.t < 1007]
    delayed = sorted(events, key=lambda event: event.t + delay * (not isinstance(event, Imu)))
    punctual, late = (Drive(run, CHEAP).finish(each) for each in (events, delayed))
    assert list(map(digits, late.between(7.5))) == list(map(digits, punctual.between(7.5)))
    assert digits(late.between(5.0)[0]) != digits(punctual.between(5.0)[0])


@pytest.mark.parametrize("workers", [1, 3])
def test_any_threads_in_any_order_give_the_same_digits(workers):
    run = aided_run()
    alone, threaded = Drive(run, CHEAP).finish(), Drive(run, CHEAP, aligned=False)
    with ThreadPoolExecutor(workers) as pool, ThreadPoolExecutor(2) as certifiers:
        threaded.navigator = Navigator(threaded.parameters, submit=pool.submit)
        snapshots = list(threaded.start().navigator.feed_all(run.events()))
        random.Random(0).shuffle(snapshots)
        bounds = list(certifiers.map(lambda snapshot: certify(snapshot, None), snapshots))
    assert sorted(map(digits, bounds)) == list(map(digits, alone.bounds))


def test_with_a_worker_the_feeding_thread_moves_no_ledger_and_no_member(monkeypatch):
    threads = defaultdict(set)

    def watch(owner, name):
        function = getattr(owner, name)

        def watched(*arguments, **keywords):
            threads[name].add(threading.current_thread())
            return function(*arguments, **keywords)

        monkeypatch.setattr(owner, name, watched)

    work = {
        Ledger: ["advanced"],
        Members: ["__init__", "follow"],
        account: ["time_update_blocks", "measurement_update_blocks"],
        history: ["sampled_ledger"],
    }
    for owner, names in work.items():
        for name in names:
            watch(owner, name)
    drive = Drive(simulated(aids=ALL_AIDS, duration=12.0, imu_rate=20.0, **REAL_ERRORS), CHEAP, aligned=False)
    with ThreadPoolExecutor(1) as pool:
        navigator = Navigator(drive.parameters, submit=pool.submit)
        for _ in navigator.feed_all(drive.run.events()):
            navigator.estimate(), navigator.odometry(), navigator.health()
    assert len(threads) == sum(map(len, work.values()))
    assert threading.current_thread() not in set.union(*threads.values())


def test_a_blocked_worker_costs_the_bound_but_neither_time_nor_memory_and_an_alignment_brings_it_back():
    backlog, reviews = follower.LONGEST_BACKLOG, []
    run = simulated(duration=backlog + 70, imu_rate=10.0, gnss_rate=1.0)
    drive, release = Drive(run, CHEAP | {"filter.rate": 2.0, "bounds.rate": 1.0}, False), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        blocker = pool.submit(release.wait, PATIENCE)
        drive.navigator = Navigator(
            drive.parameters, submit=lambda *work: reviews.append(pool.submit(*work)) or reviews[-1]
        )
        snapshots, others = drive.start().navigator.feed_all(run.events()), count_of(TimeUpdate)

        def steps_held_at(seconds):
            snapshot = next(each for each in snapshots if each.t >= run.scenario.start + seconds)
            return snapshot, count_of(TimeUpdate) - others

        try:
            assert 2 * (backlog - 5) <= steps_held_at(backlog - 5)[1] <= 2 * backlog
            given_up, held = steps_held_at(backlog + 5)
            assert not blocker.done()
        finally:
            release.set()
        assert held <= 2 * (backlog + 2)
        bound = certify(given_up, None)
        assert bound.status is Status.UNAVAILABLE and bound.reasons & Reason.SOLVER and bound.estimate.aligned
        for snapshot in snapshots:
            wait(review for review in reviews if not review.cancelled())
            drive.bounds.append(certify(snapshot, None))
    assert (drive.last.status, drive.last.epoch) == (Status.CERTIFIED, bound.epoch + 1)
    drive.assert_contained()


def test_a_long_run_keeps_only_a_few_ensembles_and_steps_alive():
    """Nobody asks for a bound here, as in a node with no subscriber."""
    run, kinds = simulated(duration=40.0, imu_rate=10.0, gnss_rate=1.0, **REAL_ERRORS), (Members, TimeUpdate)
    others, navigator = np.array([count_of(kind) for kind in kinds]), Drive(run, CHEAP).navigator
    for event in run.events():
        navigator.feed(event)
    ensembles, steps = [count_of(kind) for kind in kinds] - others
    assert 1 <= ensembles <= 3 and steps <= 5 * CHEAP["filter.rate"]
