"""An epoch starts from a covariance that is only a limit. The bounds must hold for any error within it."""

import numpy as np
import pytest
from drives import Drive, edited
from linearisation import COORDINATES, ledger_of

from qcbound_ros.bounds.pool import SolverPool
from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.entry_bounds import allow_for_margin, diagonal_bounds
from qcbound_ros.nav.events import Fix
from qcbound_ros.nav.inertial.filter import Probe
from qcbound_ros.nav.inertial.model import BODY
from qcbound_ros.nav.navigator import Navigator
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import updated
from qcbound_ros.nav.tracking.beliefs import with_margin
from qcbound_ros.sim import scenario, simulate
from qcbound_ros.sim.scenarios import REAL_ERRORS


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


@pytest.mark.parametrize(("least", "spread"), [(1.0, 0.25), (4.0, 0.5), (1.0, 0.0), (0.04, 0.3), (0.0, 0.0)])
def test_a_lower_sigma_is_that_of_the_least_linear_part_with_the_remainder_against_it(least, spread):
    P, L, sigma = 4 * np.eye(9), least * np.eye(9), np.full(4, 2 - spread)
    lower, upper = diagonal_bounds(P, np.full(9, spread))
    allow_for_margin(P, L, np.eye(3), lower, upper, sigma)
    linear = np.sqrt(least) * np.array([-1.0, 1.0])
    remainder = -np.sign(linear) * np.minimum(spread, abs(linear))
    attained = np.sqrt(np.mean((linear + remainder) ** 2))
    assert [*np.sqrt(lower.diagonal()), *sigma] == pytest.approx([attained] * 13, abs=1e-9)
    assert (lower.diagonal() <= attained**2).all()


def test_the_position_soon_has_a_lower_bound_again(aligned):
    certificate, _ = aligned
    assert (certificate.lower_sigma[:3] > 0.5 * certificate.sigma[:3]).all()


def test_a_fix_whose_sigma_is_only_a_default_gives_no_lower_bound_of_its_own():
    run = simulate(
        scenario("city-industrial-standard", duration=60.0, imu_rate=20.0, correlated_fraction=0.5)
    )

    def lower(edit):
        drive = Drive(run, {"gnss.default_sigma": 1.5, "bounds.rate": 0.1})
        return drive.feed(edited(run, Fix, edit)).last.lower_sigma[:2].max()

    assert lower(lambda fix: fix._replace(covariance=None)) < 0.2 * lower(lambda fix: fix)


@pytest.mark.parametrize("coordinates", COORDINATES.values())
def test_the_handover_never_takes_from_the_covariance(coordinates):
    run = simulate(
        scenario(
            "city", duration=8.0, imu_rate=20.0, aids=("no_slip",) * (coordinates == BODY), **REAL_ERRORS
        )
    )
    drive = Drive(run)
    *_, snapshot = filter(None, map(drive.navigator.feed, run.events()))
    state, schmidt = snapshot.track.aligned, slice(snapshot.track.aligned.layout.estimated, -3)
    sigmas = np.sqrt(state.P.diagonal())
    gained = (with_margin(state, drive.parameters).P - state.P) / np.outer(sigmas, sigmas)
    assert state.coordinates == coordinates and abs(gained[schmidt]).max() < 1e-9
    assert np.linalg.eigvalsh(gained)[0] > -1e-9 and gained[8, 8] > 0.05


def test_a_known_start_has_the_product_of_its_velocity_and_offset_errors_in_the_ledger():
    drive = Drive(simulate(scenario("city", duration=1.0, gnss_time_offset_sigma=0.1)))
    snapshot = next(filter(None, map(drive.navigator.feed, drive.run.events())))
    ledger = ledger_of(snapshot.track.aligned)
    assert (ledger.spread(np.eye(3, len(ledger.blocks))) >= 2 * 0.05 * 0.1).all()
