"""Epochs depend on the events alone, and looking at a navigator never changes it."""

import math

import numpy as np
import pytest
from drives import Drive, simulated
from faults import jumped, stuck

from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.events import Imu
from qcbound_ros.nav.tracking.entries import Entry, FilterStep, Restored, SetOff
from qcbound_ros.nav.tracking.innovations import InnovationMonitor
from qcbound_ros.nav.tracking.restart import Cause, Keep, restart
from qcbound_ros.nav.tracking.timeline import Timeline
from qcbound_ros.nav.tracking.track import Mode
from qcbound_ros.sim.scenarios import REAL_ERRORS


@pytest.fixture(scope="module")
def eventful():
    """A cold start under the car model, with late fixes, a jump and a gap in the samples."""
    run = simulated(duration=45.0, imu_rate=25.0, gnss_delay=0.2, aids=("no_slip",), **REAL_ERRORS)
    return run, [e for e in jumped(run, 30.0, 18.0) if not (isinstance(e, Imu) and 1030 < e.t < 1032)]


def look_at(navigator):
    return navigator.epoch, navigator.estimate(), navigator.odometry(), navigator.health()


def test_a_navigator_that_is_looked_at_publishes_the_same_as_one_that_is_not(eventful):
    run, events = eventful

    def published(looks):
        navigator, bounds = Drive(run, {"bounds.rate": 0.2}, aligned=False).navigator, []
        for event in events:
            if snapshot := navigator.feed(event):
                bounds.append(certify(snapshot, None))
            if looks:
                look_at(navigator)
        assert navigator.health().resets.keys() >= {"gnss", "imu_gap"}
        with np.printoptions(floatmode="unique", threshold=10_000):
            return repr((bounds, look_at(navigator)))

    assert published(looks=True) == published(looks=False)


def test_the_epochs_do_not_depend_on_the_rate_of_the_bounds(eventful):
    run, events = eventful

    def epochs(rate):
        navigator = Drive(run, {"bounds.rate": rate}, aligned=False).navigator
        return [navigator.epoch for _ in map(navigator.feed, events)]

    seldom = epochs(0.05)
    assert seldom == epochs(10.0) == sorted(seldom) and seldom[-1] > 3


@pytest.mark.parametrize(
    ("settles", "then", "last"),
    [(False, Cause.RESTORED, 1), (True, Cause.RESTORED, 2), (False, Cause.POSE_DROPPED, 2)],
    ids=["soon redone", "never redone", "another instead"],
)
def test_a_restart_that_a_late_entry_undoes_neither_lowers_the_epoch_nor_hides_a_later_one(
    settles, then, last
):
    def move(track, entry):
        """A restoring restarts, unless it comes straight after a start."""
        restarts = isinstance(entry.content, Restored) and not track.height_assumed
        track = track._replace(t=entry.t, height_assumed=isinstance(entry.content, SetOff))
        return restart(track, then if entry.t == 5.0 else Cause.RESTORED) if restarts else track

    timeline, seen = Timeline(move, lambda track: None, lambda entry: None), []
    for t, content in ((2.0, Restored()), (1.0, SetOff(0.0)), (3.0, FilterStep()), (4.0, FilterStep())):
        timeline.forget(t - 0.5 if settles and t > 2 else -math.inf)
        timeline.add(Entry(t, 0, content))
        timeline.run(math.inf)
        seen.append((timeline.track.epoch, timeline.epoch))
    timeline.add(Entry(5.0, 0, Restored()))
    timeline.run(math.inf)
    assert seen == [(1, 1), (0, 1), (0, 1), (0, 1)] and timeline.epoch == last


@pytest.mark.parametrize("cause", Cause)
def test_every_restart_begins_one_epoch_and_keeps_what_it_says(cause):
    run = simulated(duration=3.0)
    track = [*Drive(run).navigator.feed_all(run.events())][-1].track
    track = track._replace(innovations=InnovationMonitor(withdrawn=True))
    after = restart(track, cause)
    assert (after.epoch, after.epoch_start) == (track.epoch + 1, track.t)
    assert after.motion.knows_gravity == (cause.keep is not Keep.NOTHING)
    assert after.innovations.withdrawn == (cause.keep in (Keep.HISTORY, Keep.FILTER))
    assert after.mode is (Mode.NAVIGATING if cause.keep is Keep.FILTER else Mode.WAITING)


def test_a_late_fix_does_not_carry_a_fault_of_the_present_into_the_past():
    """The IMU freezes while a fix is on its way. The steps before that must still fuse the constraint."""

    def constraints(delay):
        run = simulated(duration=6.0, gnss_rate=1.0, gnss_delay=delay, aids=("no_slip",))
        drive = Drive(run).finish(stuck(run, range(6), 4.1, 4.8))
        return [innovation.t for innovation in drive.innovations if innovation.aid == "no_slip"]

    punctual = constraints(0.0)
    assert constraints(0.45) == punctual and 50 < len(punctual) < 60
