"""No input may crash the navigator, or put NaN into anything that it publishes."""

import contextlib
import math

import numpy as np
import pytest
from drives import ALL_AIDS, Drive, assert_finite, edited, simulated
from hypothesis import example, given
from hypothesis import strategies as st

from qcbound_ros.nav.events import Fix, Heading, Imu, Velocity, WheelOdometry

EXTREMES = [0.0, -1.0, 1e-320, 1e-9, 90.0, -180.0, 999.0, 9e4, 9e5, 9e7, 1e308, -1e308, math.inf, math.nan]
numbers = st.sampled_from(EXTREMES) | st.floats(-100, 100) | st.floats()
vectors = st.tuples(numbers, numbers, numbers)
variances = st.none() | numbers
covariances = st.none() | vectors.map(np.diag) | st.tuples(vectors, vectors, vectors).map(np.array)
FIELDS = {
    Imu: {"gyro": vectors, "accel": vectors},
    Fix: {
        "lat": numbers,
        "lon": numbers,
        "alt": numbers,
        "covariance": covariances,
        "status": st.integers(-2, 2),
    },
    Velocity: {"enu": vectors, "covariance": covariances},
    Heading: {"angle": numbers, "variance": variances},
    WheelOdometry: {
        "forward": numbers,
        "left": numbers,
        "forward_variance": variances,
        "left_variance": variances,
    },
}
"""A corruption overwrites some fields of one kind of event for a while, and may move its stamps."""
corruptions = st.one_of(
    st.tuples(
        st.just(kind),
        st.fixed_dictionaries({}, optional=fields),
        st.just(0.0) | numbers,
        st.floats(0, 3),
        st.sampled_from([0.04, 0.3, 2.0, 5.0]),
    )
    for kind, fields in FIELDS.items()
)
commands = st.sampled_from(["reset", "acknowledge", "flush"]).map(lambda name: (name,)) | st.one_of(
    st.tuples(st.just("set_datum"), numbers, numbers, numbers),
    st.tuples(
        st.just("set_pose"),
        vectors,
        st.just((0.0, 0.0, 0.6, 0.8)),
        vectors.map(lambda position: np.diag([*position, 0.0, 0.0, 0.01])),
    ),
)
UNGATED = {
    f"{prefix}gate_probability": 0.0
    for prefix in ("gnss.", "gnss.velocity_", "heading.", "odometry.", "vehicle.")
}
CHANGES = [{}, {"gnss.reset_after": 0.5, "vehicle.model": "free"}, UNGATED, {"gnss.correlated_fraction": 0.5}]


@pytest.fixture(scope="module")
def run():
    return simulated(aids=ALL_AIDS, duration=4.0, imu_rate=25.0, gnss_rate=2.5, odometry_rate=2.5)


def corrupted(run, events, kind, fields, shift, begin, length):
    return edited(run, kind, lambda x: x._replace(t=x.t + shift, **fields), begin, begin + length, events)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@example([(Imu, {"accel": (0.0, 0.0, 1e-320)}, 0.0, 0.0, 0.3)], {}, {}, False)
@example([], {1: ("set_pose", (0.0,) * 3, (0.0, 0.0, 0.6, 0.8), np.diag([0.0] * 5 + [0.01]))}, {}, True)
@given(
    st.lists(corruptions, min_size=1, max_size=4),
    st.dictionaries(st.integers(0, 135), commands, max_size=2),
    st.sampled_from(CHANGES),
    st.booleans(),
)
def test_garbage_never_crashes_or_gives_nan(run, faults, orders, changes, aligned):
    events = run.events()
    for fault in faults:
        events = corrupted(run, events, *fault)
    drive = Drive(run, {"filter.rate": 3.0, "bounds.rate": 3.0, "datum.fixed": aligned, **changes}, aligned)
    for index, event in enumerate(events):
        if index in orders:
            name, *arguments = orders[index]
            with contextlib.suppress(ValueError):
                getattr(drive.navigator, name)(*arguments)
            assert_finite(drive.navigator.estimate())
        drive.feed([event])
    drive.navigator.flush()
    assert_finite(drive.navigator.estimate())
    for sensor in drive.health.sensors.values():
        assert np.isfinite([sensor.rate, sensor.latency, sensor.window_ratio]).all()
        assert not math.isnan(sensor.test_ratio)
