import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from qcbound_ros.cli import main
from qcbound_ros.nav.aids.compass import compass_reading
from qcbound_ros.nav.events import MagneticHeading, MapPose, OdometryPose
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import updated
from qcbound_ros.sim import Compass, Localiser, PoseOdometer, PoseOffset, scenario, simulate
from qcbound_ros.sim.scenarios import POSE_AIDS

KINDS = dict(zip(POSE_AIDS, (MapPose, OdometryPose, MagneticHeading), strict=True))


def heard(aid, sensor, seed=0, name="hills", **changes):
    """The run, and the sensor's events."""
    changes = {"duration": 20.0, "imu_rate": 10.0, "aids": (aid,), aid: sensor} | changes
    run = simulate(scenario(name, **changes), seed)
    return run, [event for event in run.events() if isinstance(event, KINDS[aid])]


def table(events):
    t, position, quaternion = (np.array([event[k] for event in events]) for k in range(3))
    return t, position, Rotation.from_quat(quaternion)


def yaw(R):
    return R.as_euler("ZYX")[:, 0]


def test_the_other_sensors_draws_stay_and_events_come_in_order():
    case = scenario("city", duration=102.0, imu_rate=10.0, pose=Localiser(time_offset_error=-0.35, rate=1.0))
    events = list(simulate(case, aids=("pose",)).events())
    others = [event[:3] for event in events if not isinstance(event, MapPose)]
    assert others == [event[:3] for event in simulate(case).events()]
    assert len(events) - len(others) == 102
    assert np.diff([event.t for event in events]).min() >= 0


def test_a_pose_is_the_truth_on_its_own_map_and_clock():
    origin, error = (10.0, -4.0, 1.0, 2.0), (0.5, 0.0, 0.0, 0.1)
    sensor = Localiser(origin=origin, origin_error=error, time_offset=3.0, time_offset_error=-0.1)
    run, events = heard("pose", sensor, noisy=False, start=100.0)
    t, position, R = table(events)
    truth, map_R_own = run.truth_at(t + 2.9), Rotation.from_rotvec([0, 0, 2.1])
    assert map_R_own.apply(position) + np.array([10.5, -4, 1]) == pytest.approx(truth.position, abs=1e-6)
    assert (map_R_own * R).as_matrix() == pytest.approx(truth.map_R_base, abs=1e-6)
    assert run.parameters["pose.origin"] == origin


def test_a_poses_errors_are_white_correlated_and_lasting():
    sensor = Localiser(
        rate=1.0, correlation_time=2.0, origin_sigma=0, origin_yaw_sigma=0, time_offset_sigma=0
    )
    errors = []
    for seed in range(100):
        run, events = heard("pose", sensor, seed)
        t, position, _ = table(events)
        errors += [*(position - run.truth_at(t).position).T / sensor.sigma]
    errors = np.array(errors)
    assert np.mean(errors**2) == pytest.approx(3, abs=0.3)
    assert np.mean(np.diff(errors) ** 2) / 2 == pytest.approx(2 - math.exp(-0.5), abs=0.1)
    assert np.mean(errors[:, :5] * errors[:, -5:]) == pytest.approx(1, abs=0.3)


def test_a_planar_pose_comes_in_its_spans_and_has_its_faults():
    faults = {"offsets": (PoseOffset(4, 6, (2, 0, 0)),), "frozen": ((8, 10),)}
    sensor = Localiser(rate=1.0, planar=True, spans=((2, 11),), **faults)
    run, events = heard("pose", sensor, noisy=False)
    t, position, R = table(events)
    truth = run.truth_at(np.where((t > 8) & (t <= 10), 8, t)).position
    assert t.tolist() == list(range(3, 12))
    assert position[:, 0] - truth[:, 0] == pytest.approx(2 * ((t > 4) & (t <= 6)))
    assert np.isnan(position[:, 2]).all() and not R.as_quat()[:, :2].any()


def steps(position, R):
    return R[:-1].inv().apply(np.diff(position, axis=0))


def test_pose_odometry_has_its_scale_and_mounting_and_resets():
    mounting = (0.02, -0.03, 0.1)
    sensor = PoseOdometer(rate=1.0, scale_error=0.05, mounting_error=mounting, resets=(10.0,))
    run, events = heard("pose_odometry", sensor, noisy=False)
    t, position, R = table(events)
    truth = run.truth_at(t)
    true = 1.05 * steps(truth.position, Rotation.from_quat(truth.quaternion) * Rotation.from_rotvec(mounting))
    assert np.delete(steps(position, R) - true, 9, axis=0) == pytest.approx(0, abs=1e-9)
    assert not position[[0, 10]].any() and R[[0, 10]].magnitude() == pytest.approx(0)


def test_pose_odometry_drifts_with_the_distance():
    exact = {"scale_sigma": 0, "mounting_sigma": 0, "time_offset_sigma": 0, "jitter": 1e-5}
    sensor = PoseOdometer(rate=10.0, heading_drift=0.001, planar=True, **exact)
    run, events = heard("pose_odometry", sensor, name="highway", duration=60.0)
    t, position, R = table(events)
    truth = run.truth_at(t)
    true_R = Rotation.from_quat(truth.quaternion)
    missed = (steps(position, R) - steps(truth.position, true_R))[:, :2]
    assert missed.std() == pytest.approx(0.05 * math.sqrt(2.85), rel=0.1)
    assert np.diff(yaw(R * true_R.inv())).std() == pytest.approx(0.001 * math.sqrt(2.85), rel=0.1)
    assert not position[:, 2].any()


@pytest.mark.parametrize(("world", "axes"), [("enu", "imu"), ("ned", "imu"), ("ned", "base")])
def test_the_navigator_reads_the_true_yaw_from_a_compass(world, axes):
    sensor = Compass(declination=0.2, world=world, axes=axes, rate=1.0)
    run, events = heard("compass", sensor, noisy=False, imu_mounting_rpy=(3.0, 0.2, 1.0))
    parameters, truth = updated(Parameters(), run.parameters), run.truth_at([e.t for e in events])
    read = [compass_reading(event.t, event, parameters).yaw for event in events]
    assert read == pytest.approx(yaw(Rotation.from_matrix(truth.local_R_map @ truth.map_R_base)))


def test_a_compass_has_an_unknown_declination_and_a_deviation():
    errors = []
    for seed in range(150):
        run, events = heard("compass", Compass(rate=0.2, time_offset_sigma=0), seed, "highway")
        truth = Rotation.from_quat(run.truth_at([event.t for event in events]).quaternion)
        errors.append(yaw(Rotation.from_quat([event.quaternion for event in events]) * truth.inv()))
    assert np.std(errors) == pytest.approx(math.hypot(0.2, 0.1, 0.1, 0.02), rel=0.15)
    assert np.diff(errors).std() == pytest.approx(0.12, rel=0.15)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Localiser(rate=0), "rate"),
        (lambda: Localiser(sigma=0), "sigmas"),
        (lambda: Compass(spans=((5, 4),)), "span"),
        (lambda: scenario("city", aids=POSE_AIDS, pose_odometry=PoseOdometer(jitter=-1)), "jitter"),
    ],
)
def test_a_bad_sensor_is_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_the_command_writes_them(tmp_path):
    aids = [f"--aid={aid}" for aid in POSE_AIDS]
    options = ["--duration=4", "--planar", "--pose-span=1:3", f"--out={tmp_path / 'drive'}"]
    assert main(["simulate", "rover", *aids, *options]) == 0
    rows = [len((tmp_path / "drive" / f"{aid}.csv").read_text().splitlines()) - 1 for aid in POSE_AIDS]
    assert rows == [10, 20, 20]
