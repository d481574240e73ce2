"""The history's integrals of the IMU, against plain sums."""

import numpy as np
import pytest

from qcbound_ros.nav.integrity.history import SPAN, History


@pytest.mark.parametrize("rate", [8, 100])
def test_the_integrals_are_those_of_the_last_span(rate):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(400 * rate, 9))
    rows[:, 0] = t = 5 + np.cumsum(rng.uniform(0.8, 1.2, len(rows))) / rate
    sums = np.cumsum(rows[:, 1:7] * np.diff(t, prepend=t[0])[:, None], axis=0)
    history = History()
    history.add_imu(rows[:1])
    assert not len(history.imu().t)
    for end in range(rate, len(rows), rate):
        for _ in range(2):  # The second time, nothing is new.
            history.add_imu(rows[max(end - 3 * rate, 0) : end])
        imu = history.imu()
        assert imu.t[-1] == t[end - 1]
        assert max(t[0], imu.t[-1] - SPAN) <= imu.t[0] < max(t[0], imu.t[-1] - SPAN) + 0.16
        assert np.diff(imu.t).min() > 0 and np.diff(imu.t).max() <= max(0.061, 1.2 / rate)
        np.testing.assert_allclose(imu.values.T, sums[t.searchsorted(imu.t)], atol=1e-12)
