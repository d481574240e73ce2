"""Short streams of every kind of event, and a way to compare streams."""

import numpy as np

from qcbound_ros.nav.events import Fix, Heading, Imu, Velocity, WheelOdometry


def sample_events(seconds=2.0, start=100.0):
    """A 100 Hz IMU with each aid at 5 Hz. Variances have exact roots, so they survive a CSV file."""
    rng = np.random.default_rng(0)
    for step in range(round(seconds * 100)):
        t = round(start + step / 100, 2)
        if step % 20 == 0:
            yield Fix(t, 40 + step * 1e-7, -105.0, 1500.0, np.diag([0.25, 1.0, 4.0]))
            yield Velocity(t, (1.0, 2.0, 0.5), np.diag([0.0625, 0.25, 1.0]))
            yield Heading(t, 0.0, 0.015625)
            yield WheelOdometry(t, 2.25, 0.125, 0.25, None, -0.5)
        yield Imu(t, tuple(rng.normal(size=3).tolist()), tuple(rng.normal(size=3).tolist()))


def spelt(events):
    """Events as text with every digit, so that NaN equals NaN and arrays can be compared."""
    return [
        f"{type(e).__name__}{[f.tolist() if isinstance(f, np.ndarray) else f for f in e]}" for e in events
    ]


def assert_alike(events, expected):
    """The same kinds in the same order, and the same numbers but for what a change of unit costs."""
    events, expected = list(events), list(expected)
    assert [type(event) for event in events] == [type(event) for event in expected]
    for event, other in zip(events, expected, strict=True):
        numbers = [np.hstack([np.ravel(np.asarray(field, float)) for field in e]) for e in (event, other)]
        np.testing.assert_allclose(*numbers, rtol=1e-15, atol=5e-9)
