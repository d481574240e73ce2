"""Simulated drives through the real navigator, and the check of its bounds against the truth."""

import math
from functools import cache

import numpy as np
import pymap3d
from scipy.spatial.transform import Rotation

from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.events import Imu
from qcbound_ros.nav.navigator import Navigator
from qcbound_ros.nav.outputs import Status
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import updated
from qcbound_ros.sim import scenario, simulate

KNOWN_START = np.repeat([0.1, 0.05, 0.005], 3)
ALL_AIDS = ("velocity", "heading", "odometry", "no_slip")


@cache
def simulated(name="city", seed=0, **changes):
    """A short run. Its stamps begin at 1000 s, so that a zero stamp is a wrong one."""
    fields = {"duration": 20.0, "outages": (), "imu_rate": 50.0, "gnss_rate": 2.0, "start": 1000.0}
    return simulate(scenario(name, **fields | changes), seed)


def edited(run, kind, edit, begin=0.0, end=math.inf, events=None):
    """The events, with `edit` applied to those of one kind in begin < t <= end. It returns any number."""
    for event in events or run.events():
        if isinstance(event, kind) and begin + 1e-6 < event.t - run.scenario.start <= end + 1e-6:
            result = edit(event)
            yield from result if isinstance(result, list) else [result]
        else:
            yield event


def shifted(fix, east):
    lat, lon, alt = pymap3d.enu2geodetic(east, 0.0, 0.0, fix.lat, fix.lon, fix.alt)
    return fix._replace(lat=float(lat), lon=float(lon), alt=float(alt))


def assert_finite(estimate):
    assert estimate is None or all(np.isfinite(field).all() for field in estimate)


def assert_publishable(bound):
    """No NaN anywhere, and infinities only where they mean "no bound"."""
    assert_finite(bound.estimate)
    numbers = [np.ravel(field) for field in bound if isinstance(field, float | np.ndarray)]
    assert not np.isnan(np.concatenate([*numbers, bound.geodetic or ()])).any()
    assert (bound.status is Status.UNAVAILABLE) == math.isinf(bound.horizontal_protection_level)


class Drive:
    """A navigator and all that it has published. Times are seconds from the run's start."""

    def __init__(self, run, changes=None, aligned=True):
        self.run, self.bounds, self.innovations, self.problems = run, [], [], {}
        self.parameters = updated(Parameters(), {**run.parameters, "bounds.rate": 2.0, **(changes or {})})
        self.navigator = Navigator(self.parameters, self.innovations.append)
        if aligned:
            self.start()

    def start(self, offset=(0.0, 0.0, 0.0), sigmas=KNOWN_START):
        t, position, velocity, map_R_base, *_ = self.run.truth_at(self.run.scenario.start)
        self.navigator.start(float(t), position + offset, velocity, map_R_base, sigmas)
        return self

    def feed(self, events):
        for event in events:
            if snapshot := self.navigator.feed(event):
                self.bounds.append(certify(snapshot, None))
                assert_publishable(self.bounds[-1])
                assert_finite(self.navigator.estimate())
                self.problems |= {problem.code: problem for problem in self.navigator.health().problems}
        return self

    def advance(self, begin, end, events=None):
        """Feed what arrives after the IMU sample at `begin`, up to the one at `end`."""
        now = 0.0
        for event in events or self.run.events():
            if begin - 1e-6 < now < end - 1e-6:
                self.feed([event])
            if isinstance(event, Imu):
                now = event.t - self.run.scenario.start
        return self

    def finish(self, events=None):
        """Feed these events, or the whole run's, and check every bound."""
        self.feed(self.run.events() if events is None else events).navigator.flush()
        self.assert_contained()
        return self

    @property
    def health(self):
        return self.navigator.health()

    @property
    def last(self):
        return self.bounds[-1]

    def between(self, begin, end=math.inf):
        bounds = [bound for bound in self.bounds if begin <= bound.t - self.run.scenario.start <= end]
        assert bounds
        return bounds

    def statuses(self, begin=0.0, end=math.inf):
        return {bound.status for bound in self.between(begin, end)}

    def errors(self, bounds):
        """(k, 4) true minus estimated: east, north, up and heading."""
        truth = self.run.truth_at([bound.t for bound in bounds])
        geodetic = np.array([bound.geodetic for bound in bounds])
        position = np.column_stack(pymap3d.geodetic2enu(*truth.geodetic.T, *geodetic.T))
        estimated = np.array([bound.local_R_map @ bound.estimate.map_R_base for bound in bounds])
        turn = Rotation.from_matrix(truth.local_R_map @ truth.map_R_base @ estimated.transpose(0, 2, 1))
        return np.column_stack([position, turn.as_rotvec()[:, 2]])

    def assert_contained(self, bounds=None):
        """Each error lies within its protection level."""
        published = [bound for bound in bounds or self.bounds if bound.status is not Status.UNAVAILABLE]
        for bound, (east, north, up, heading) in zip(
            published, published and self.errors(published), strict=True
        ):
            where = f"at {bound.t - self.run.scenario.start:.2f} s, {bound.status.name}"
            assert math.hypot(east, north) <= bound.horizontal_protection_level, where
            assert abs(up) <= bound.vertical_protection_level, where
            assert abs(heading) <= bound.heading_protection_level, where
