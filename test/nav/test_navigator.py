"""The navigator's commands, and what its results must not depend on."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from drives import ALL_AIDS, Drive, edited, simulated
from scipy.spatial.transform import Rotation

from qcbound_ros.nav.events import Fix, Imu
from qcbound_ros.nav.outputs import Reason, Status

POSE_COVARIANCE = np.diag([0.25, 0.25, 0.0, 0.0, 0.0, 0.01])
LEVEL = (0.0, 0.0, 0.0, 1.0)


def test_reset_forgets_all_but_the_datum():
    drive = Drive(simulated(duration=35.0)).advance(0, 3)
    datum, epoch = drive.navigator.datum, drive.navigator.epoch
    drive.navigator.reset()
    assert drive.navigator.estimate() is None and drive.navigator.epoch == epoch + 1
    drive.advance(3, 35).assert_contained()
    assert drive.between(3.5, 3.5)[0].reasons == Reason.ALIGNING
    assert drive.last.status is Status.CERTIFIED and drive.last.epoch == epoch + 2
    assert drive.navigator.datum is datum and drive.health.resets == {"request": 1}


def test_set_datum_moves_the_map_and_not_the_vehicle():
    drive = Drive(simulated(duration=35.0)).advance(0, 3)
    with pytest.raises(ValueError, match="latitude 95"):
        drive.navigator.set_datum(95.0, 7.0, 0.0)
    assert drive.navigator.estimate().aligned
    drive.navigator.set_datum(45.01, 7.0, 200.0)
    drive.advance(3, 35).assert_contained()
    assert drive.last.status is Status.CERTIFIED and drive.last.epoch > drive.bounds[0].epoch
    moved = drive.last.estimate.position - drive.run.truth_at(drive.last.t).position
    assert moved == pytest.approx([0.0, -1111.4, 49.9], abs=0.3)


@pytest.mark.parametrize("outages", [(), ((0.0, 6.0),)], ids=["with fixes", "before any fix"])
def test_set_pose_starts_the_certificate_at_rest(outages):
    run = simulated(initial_rest=6.0, outages=outages, imu_lever_arm=(1.0, 0.5, 0.3), initial_yaw=2.0)
    drive = Drive(run, aligned=False).advance(0, 4)
    truth = run.truth_at(1004.0)
    heading = Rotation.from_rotvec([0, 0, 0.05]) * Rotation.from_quat(truth.quaternion)
    drive.navigator.set_pose(truth.position + np.array([0.3, 0.0, 0.0]), heading.as_quat(), POSE_COVARIANCE)
    estimate = drive.navigator.estimate()
    assert estimate.aligned and estimate.position[:2] == pytest.approx(
        truth.position[:2] + np.array([0.3, 0])
    )
    assert (Rotation.from_quat(estimate.quaternion) * heading.inv()).magnitude() < 0.03
    assert estimate.pose_covariance.diagonal()[[0, 1, 5]] == pytest.approx([0.25, 0.25, 0.01], rel=0.01)
    drive.advance(4, 20).assert_contained()
    assert drive.statuses(0, 4) == {Status.UNAVAILABLE} and Status.UNAVAILABLE not in drive.statuses(4.1)
    assert drive.between(4.5, 4.5)[0].epoch == 1


def test_a_pose_with_no_height_leaves_an_assumed_height_assumed():
    run = simulated(initial_rest=10.0, duration=6.0)
    events = list(edited(run, Fix, lambda fix: fix._replace(alt=math.nan)))
    drive = Drive(run, aligned=False).advance(0, 3.2, events)
    drive.navigator.set_pose((0.0, 0.0, 0.0), run.truth_at(1003.0).quaternion, POSE_COVARIANCE)
    assert all(bound.reasons & Reason.NO_HEIGHT for bound in drive.advance(3.2, 6, events).between(3.5))


@pytest.mark.parametrize(
    ("position", "quaternion", "covariance", "cause"),
    [
        ((math.nan, 0, 0), LEVEL, POSE_COVARIANCE, "finite"),
        ((0, 0, 0), LEVEL, -POSE_COVARIANCE, "negative"),
        ((0, 0, 0), (0, 0, 0, 0), POSE_COVARIANCE, "unit length"),
        ((0, 0, 0), LEVEL, np.zeros((6, 6)), "yaw variance"),
        ((0, 0, 0), LEVEL, np.full((6, 6), math.nan), "numbers"),
        ((0, 0, 0), (0, math.sqrt(0.5), 0, math.sqrt(0.5)), POSE_COVARIANCE, "no heading"),
    ],
)
def test_a_bad_pose_is_refused_and_changes_nothing(position, quaternion, covariance, cause):
    navigator = Drive(simulated(duration=3.0)).finish().navigator
    before = navigator.estimate()
    with pytest.raises(ValueError, match=cause):
        navigator.set_pose(position, quaternion, covariance)
    np.testing.assert_array_equal(navigator.estimate().covariance, before.covariance)
    assert navigator.epoch == 1 and not navigator.health().resets


def test_a_pose_needs_gravity():
    navigator = Drive(simulated(), aligned=False).navigator
    with pytest.raises(ValueError, match="IMU"):
        navigator.set_pose((0, 0, 0), LEVEL, POSE_COVARIANCE)


def estimates(changes):
    """Every 0.5 s, from a cold start through an outage, with every aid."""
    run = simulated(aids=ALL_AIDS, duration=16.0, outages=((8.0, 13.0),), imu_rate=30.0)
    navigator = Drive(run, {"bounds.restart_after": 0.0, **changes}, aligned=False).navigator
    rows = []
    for event in run.events():
        navigator.feed(event)
        if isinstance(event, Imu) and event.t % 0.5 == 0 and (estimate := navigator.estimate()):
            rows.append([*estimate.position, *estimate.quaternion, *estimate.pose_covariance.flat])
    assert navigator.estimate().aligned
    return rows


@pytest.mark.parametrize(
    "changes",
    [
        {"bounds.kurtosis": 30.0},
        {"bounds.solver": "clarabel", "bounds.workers": 2},
        {"bounds.rate": 7.0},
        {"bounds.samples": 0},
        {"bounds.enabled": False},
    ],
    ids=str,
)
def test_the_estimate_does_not_depend_on_how_it_is_bounded(changes):
    np.testing.assert_array_equal(estimates(changes), estimates({}))


def test_with_the_bounds_off_none_is_published():
    drive = Drive(simulated(duration=3.0), {"bounds.enabled": False}).finish()
    assert {bound.reasons for bound in drive.bounds} == {Reason.SOLVER}


LATER_COMPILES = """
import sys
from numba.core.dispatcher import Dispatcher
from drives import ALL_AIDS, Drive, edited, shifted, simulated
from qcbound_ros.nav.events import Fix
from qcbound_ros.nav.navigator import compile_kernels

def compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("qcbound_ros")]
    kernels = {item for module in modules for item in vars(module).values() if isinstance(item, Dispatcher)}
    return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}

compile_kernels()
ready = compiled()
assert ready
of_aids = [vars(module) for name, module in sys.modules.items() if name.startswith("qcbound_ros.nav.aids.")]
cold = [item for names in of_aids for item in names.values() if getattr(item, "signatures", None) == []]
assert not cold, f"list a reading in its aid's EXAMPLES, so that the warm-up compiles {cold}"
for aids, share, caution in (((), 0.0, 0.0), (ALL_AIDS, 0.2, 2e4)):
    run = simulated(aids=aids, initial_rest=4.0, duration=50.0, imu_rate=25.0, correlated_fraction=share)
    flat = edited(run, Fix, lambda fix: fix._replace(alt=float("nan")), 25, 28)
    events = edited(run, Fix, lambda fix: shifted(fix, 100.0), 35, events=flat)
    drive = Drive(run, {"filter.caution": caution}, False).feed(events)
    assert drive.health.resets["gnss"] and drive.health.sensors["no_slip" if aids else "zero_velocity"].fused
    drive.navigator.set_pose([0, 0, 0], [0, 0, 0, 1], [0.01] * 36)
    drive.navigator.estimate()
assert compiled() == ready, compiled() - ready
"""


def test_compile_kernels_leaves_nothing_to_compile_later():
    tests = Path(__file__).parents[1]
    script = f"import sys; sys.path[:0] = {[str(tests), str(tests.parent)]!r}{LATER_COMPILES}"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
