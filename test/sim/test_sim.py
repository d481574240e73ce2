import math

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from qcbound_ros.nav.datum import Datum
from qcbound_ros.nav.events import Fix, Heading, Imu, Velocity, WheelOdometry
from qcbound_ros.sim import scenario, simulate
from qcbound_ros.sim.motions import Motion

SPIN = np.array([0, 0, 7.292115e-5])
SPIN_CROSS = np.cross(np.eye(3), SPIN)
"""SPIN_CROSS @ v is SPIN x v."""


def of_kind(run, kind):
    return [event for event in run.events() if isinstance(event, kind)]


def readings(run):
    return np.array([sample.accel + sample.gyro for sample in of_kind(run, Imu)])


def gravity(r):
    """From the J2 and J4 terms of the potential, where the simulator uses Somigliana's formula."""
    x, y, z = r.tolist()
    radius = math.hypot(x, y, z)
    s, q = z / radius, (6378137.0 / radius) ** 2
    j2, j4 = 1.08262982e-3 * q, -2.37091e-6 * q * q
    radial = 1 - 1.5 * j2 * (5 * s**2 - 1) - j4 * 15 / 8 * (21 * s**4 - 14 * s**2 + 1)
    polar = 3 * j2 * s + j4 * 2.5 * (7 * s**3 - 3 * s)
    pull = -3.986004418e14 / radius**2
    outward = pull * radial / radius + SPIN[2] ** 2
    return outward * x, outward * y, pull * (radial * s + polar)


@pytest.mark.parametrize(
    ("name", "begin", "changes"),
    [
        ("city", 90, {}),
        ("highway", 0, {"datum": (89.999, 10.0, 0.0), "initial_yaw": 1.5}),
        ("parked", 50, {"datum": (-30.0, 179.999, 100.0), "origin": (-26.0, -178.0, 50.0)}),
        ("city", 40, {"imu_lever_arm": (1.5, -0.5, 1.0), "imu_mounting_rpy": (3.0, 0.2, -1.0)}),
        ("rover", 0, {"initial_rest": 5.0, "travel_slopes": (0.05, -0.1), "imu_lever_arm": (1.0, 0.0, 0.0)}),
        ("hills", 0, {"initial_rest": 5.0, "travel_slopes": (0.05, -0.1), "imu_lever_arm": (1.0, 0.5, 1.0)}),
        ("garage", 80, {"imu_lever_arm": (1.5, -0.5, 1.0)}),
        ("reversing", 0, {}),
        ("multirotor", 0, {"initial_rest": 2.0, "imu_lever_arm": (0.1, 0.2, -0.1)}),
        ("multirotor", 40, {"datum": (89.9999, 10.0, 0.0)}),
    ],
)
def test_dead_reckoning_follows_the_truth_for_30_s(name, begin, changes):
    run = simulate(scenario(name, noisy=False, duration=begin + 30, **changes))
    datum, first, dt = Datum(*run.scenario.datum), run.truth_at(begin), 0.01
    arm = np.array(run.scenario.imu_lever_arm)
    r = datum.origin + (first.position + first.map_R_base @ arm) @ datum.map_R_ecef
    v = (first.velocity + first.map_R_base @ np.cross(first.rate, arm)) @ datum.map_R_ecef
    base_R_imu = Rotation.from_euler("xyz", run.scenario.imu_mounting_rpy).as_matrix()
    R = datum.map_R_ecef.T @ first.map_R_base @ base_R_imu
    earth, samples = Rotation.from_rotvec(-SPIN * dt / 2).as_matrix(), readings(run)[begin * 100 :]
    turns = samples[:, 3:] * dt
    turns[1:] += np.cross(turns[:-1], turns[1:]) / 12  # Coning: the axis moves within a sample.
    for force, half in zip(samples[:, :3], Rotation.from_rotvec(turns / 2).as_matrix(), strict=True):
        R = earth @ R @ half
        change = (R @ force + gravity(r) - 2 * SPIN_CROSS @ v) * dt
        r, v, R = r + (v + change / 2) * dt, v + change, earth @ R @ half
    last = run.truth_at(begin + 30)
    assert (
        np.linalg.norm(datum.map_R_ecef @ (r - datum.origin) - last.position - last.map_R_base @ arm) < 0.02
    )
    assert np.allclose(datum.map_R_ecef @ R, last.map_R_base @ base_R_imu, atol=1e-7, rtol=0)


def test_at_rest_the_imu_reads_gravity_and_the_earths_rate():
    run = simulate(scenario("city", motion=Motion(), datum=(0.0, 0.0, 0.0), initial_yaw=0.0, noisy=False))
    assert np.allclose(readings(run), [0, 0, 9.7803253359, 0, SPIN[2], 0], atol=1e-12, rtol=1e-11)


def test_far_from_the_datum_the_vehicle_is_level_at_its_height():
    truth = simulate(scenario("highway", origin=(49.0, 9.0, 300.0))).truth_at(np.linspace(0, 400, 9))
    assert np.allclose(truth.geodetic[:, 2], 300.0, atol=1e-5, rtol=0)
    assert np.allclose((truth.local_R_map @ truth.map_R_base)[:, 2, 2], 1.0, atol=1e-12, rtol=0)
    assert np.allclose(np.transpose(pymap3d.geodetic2enu(*truth.geodetic.T, 45, 7, 250)), truth.position)
    assert truth.position[:, 2].max() < -15e3


def test_imu_errors_have_their_stated_sizes():
    run = simulate(scenario("city-shaky"), seed=1)
    biases = np.hstack([run.truth.accel_bias, run.truth.gyro_bias])
    white = readings(run) - readings(simulate(run.scenario, noisy=False)) - biases[:-1]
    assert np.allclose(white.std(0) * 0.1, np.repeat([3e-2, 1.5e-3], 3), rtol=0.02, atol=0)
    assert np.allclose(np.diff(biases, axis=0).std(0) / 0.1, np.repeat([1e-3, 5e-5], 3), rtol=0.02, atol=0)
    starts = [simulate(run.scenario, seed, imu_rate=1.0).truth_at(0.0) for seed in range(100)]
    assert np.std([start.accel_bias for start in starts]) == pytest.approx(0.1, rel=0.15)
    assert np.std([start.gyro_bias for start in starts]) == pytest.approx(2e-3, rel=0.15)


def test_a_fix_is_off_by_its_error_state_and_white_noise():
    changes = {"gnss_rate": 10.0, "correlated_fraction": 0.64, "correlation_time": 0.5, "outages": ()}
    run = simulate(scenario("city-consumer-standard", gnss_lever_arm=(2.0, 1.0, 3.0), **changes))
    fixes = np.array([fix[:4] for fix in of_kind(run, Fix)])
    truth = run.truth_at(fixes[:, 0])
    error = np.transpose(pymap3d.geodetic2enu(*fixes[:, 1:].T, *run.scenario.datum)) - truth.position
    error -= truth.map_R_base @ [2.0, 1.0, 3.0]
    state = truth.gnss_error
    assert np.allclose((error - 0.8 * 1.5 * state).std(0), 0.6 * 1.5, rtol=0.05)
    assert state.var() == pytest.approx(1, rel=0.1)
    assert np.mean(state[5:] * state[:-5]) / state.var() == pytest.approx(np.exp(-1), abs=0.05)


def test_noise_free_aids_measure_the_truth_at_their_offset_stamps():
    offsets = {"velocity_time_offset": 0.13, "heading_time_offset": -0.2, "odometry_time_offset": 0.05}
    vehicle = {"wheel_scale": 0.02, "travel_slopes": (0.05, -0.03), "gnss_lever_arm": (1.0, 0.0, 0.0)}
    case = scenario("city", aids=("velocity", "heading", "odometry"), baseline_yaw=0.3, **offsets, **vehicle)
    run = simulate(case, noisy=False, duration=20.0, start=1000.0)
    truth = run.truth_at(1010.0)
    velocity, heading, wheel = (
        of_kind(run, Velocity)[9],
        of_kind(run, Heading)[9],
        of_kind(run, WheelOdometry)[99],
    )
    assert (velocity.t + 0.13, heading.t - 0.2, wheel.t + 0.05) == pytest.approx((1010.0,) * 3, abs=1e-9)
    antenna = truth.velocity + truth.map_R_base @ np.cross(truth.rate, [1, 0, 0])
    assert np.allclose(velocity.enu, truth.local_R_map @ antenna, atol=1e-5)
    east, north, _ = truth.local_R_map @ truth.map_R_base @ [np.cos(0.3), np.sin(0.3), 0]
    assert heading.angle == pytest.approx(np.arctan2(north, east), abs=1e-6)
    body = truth.velocity @ truth.map_R_base
    assert (wheel.forward, *body[1:]) == pytest.approx(body[0] * np.array([1.02, 0.05, -0.03]))


@pytest.mark.parametrize("delay", [0.0, 0.3])
def test_events_come_in_order_of_arrival(delay):
    newest, lags, stamps = 0.0, [], []
    for event in simulate(scenario("city"), gnss_delay=delay).events():
        if isinstance(event, Imu):
            assert abs(event.t - newest - 0.01) < 1e-9
            newest = event.t
        else:
            lags.append(newest - event.t)
            stamps.append(event.t)
    assert newest == 400.0
    assert stamps == [*range(1, 201), *range(231, 401)]
    assert np.allclose(lags[:-1], delay - 0.01)


def test_a_seed_fixes_the_noise_whatever_the_aids_and_duration():
    case = scenario("rover", duration=5.0, travel_slopes=(0.0, 0.0))
    longer = readings(simulate(case, 3, duration=120.0, aids=("odometry", "velocity")))
    assert np.array_equal(readings(simulate(case, 3)), longer[:500])
    assert not np.allclose(readings(simulate(case, 4)), longer[:500])


def test_a_seed_gives_the_numbers_that_it_gave_in_release_0_1():
    aids = ("velocity", "heading", "odometry")
    run = simulate(scenario("city", duration=20.0, aids=aids, correlated_fraction=0.3), 3)
    assert readings(run)[-1] == pytest.approx(
        [0.5531070098, -0.5348660975, 9.6326024833, -0.0017027673, -0.0024913363, -0.0433827778], abs=1e-9
    )
    assert of_kind(run, Fix)[-1][1:4] == pytest.approx(
        [45.0012479852, 6.9991152273, 249.9989240707], rel=1e-10
    )
    assert of_kind(run, Velocity)[-1].enu == pytest.approx(
        [-12.9252158154, 0.3895930678, 0.0159157757], abs=1e-9
    )
    assert of_kind(run, Heading)[-1].angle == pytest.approx(3.0344717156, abs=1e-9)
    assert of_kind(run, WheelOdometry)[-1].forward == pytest.approx(12.9839935374, abs=1e-9)


def test_names_fill_in_their_defaults():
    assert scenario("City").name == "city-consumer-rtk"
    parked = scenario("parked")
    assert (parked.name, parked.duration, parked.outages) == ("parked-shaky-rtk", 800.0, ())


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("town", {}, "unknown scenario 'town'.*highway"),
        ("city-consumer-rtk-x", {}, "unknown scenario"),
        ("city", {"duration": float("nan")}, "duration"),
        ("city", {"aids": ["lidar"]}, "lidar"),
        ("city", {"outages": [(5, 3)]}, "outage"),
        ("city", {"odometry_outages": [(5, 3)]}, "outage"),
        ("city", {"gyro_scale_sigma": -0.01}, "gyro_scale_sigma"),
        ("city", {"accel_matrix": np.eye(3)}, "accel_matrix must be 3 by 3 numbers between -0.3 and 0.3"),
        ("city", {"gnss_bias": (1.0, 2.0)}, "gnss_bias must be 3 numbers"),
        ("city", {"time_offset_error": float("nan")}, "time_offset_error"),
        ("multirotor", {"aids": ["odometry"]}, "no wheels"),
        ("city", {"datum": (91.0, 0.0, 0.0)}, "latitude"),
    ],
)
def test_a_bad_scenario_is_named(name, changes, cause):
    with pytest.raises(ValueError, match=cause):
        scenario(name, **changes)
