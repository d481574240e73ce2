"""An epoch starts from a covariance that is only a limit. The bounds must hold for any error within it."""

import numpy as np
import pytest

from qcbound_ros.bounds.pool import SolverPool
from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.inertial.filter import Probe
from qcbound_ros.nav.navigator import Navigator
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import updated
from qcbound_ros.sim import scenario, simulate


class Start(Probe):
    """The aligned filter's first covariance, and the product of its transitions since."""

    P = None

    def propagated(self, t, before, after, samples, transition):
        if self.P is None:
            self.P, self.transition = before.P, np.eye(len(transition))
        self.transition = transition @ self.transition

    def updated(self, t, before, after, measurement, transition, gain):
        self.transition = transition @ self.transition


@pytest.fixture(scope="module")
def aligned():
    run, start = simulate(scenario("city-industrial-rtk", duration=40.0, imu_rate=25.0)), Start()
    navigator = Navigator(updated(Parameters(), run.parameters), probe=start)
    *_, snapshot = filter(None, map(navigator.feed, run.events()))
    with SolverPool() as pool:
        return certify(snapshot, pool), start


@pytest.mark.parametrize("kept", [0, 1, 5, 12, 18])
def test_the_bounds_hold_whatever_part_of_the_initial_error_is_real(aligned, kept):
    certificate, start = aligned
    n, (values, vectors) = len(certificate.nominal), np.linalg.eigh(start.P)
    root = (start.transition @ vectors * np.sqrt(np.abs(values)))[:n]
    for seed in range(10):
        missing = root @ np.linalg.qr(np.random.default_rng(seed).standard_normal(start.P.shape))[0][:, kept:]
        true = certificate.nominal - missing @ missing.T
        rounding = 1e-9 * np.sqrt(np.outer(*[certificate.nominal.diagonal()] * 2))
        assert (certificate.lower <= true + rounding).all()
        assert (true <= certificate.upper + rounding).all()
        assert (certificate.lower_sigma**2 <= 1.001 * true.diagonal()[[0, 1, 2, 8]]).all()


def test_the_position_soon_has_a_lower_bound_again(aligned):
    certificate, _ = aligned
    assert (certificate.lower_sigma[:3] > 0.5 * certificate.sigma[:3]).all()
