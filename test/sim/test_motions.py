"""The motions that leave the level plane. test_sim.py integrates their IMU samples too."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from qcbound_ros.nav.events import Fix, Imu, WheelOdometry
from qcbound_ros.sim import scenario, simulate

GROUND = ["hills", "garage", "reversing"]


def perfect(name, **changes):
    return simulate(scenario(name, noisy=False, **{"duration": 99.0, **changes}))


def in_base_axes(truth, vectors):
    return np.einsum("ki,kij->kj", vectors, truth.map_R_base)


def local_angles(truth):
    """Unwrapped yaw, pitch and roll, in degrees."""
    angles = Rotation.from_matrix(truth.local_R_map @ truth.map_R_base).as_euler("ZYX")
    return np.degrees(np.unwrap(angles, axis=0)).T


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        *((name, {"initial_rest": rest}) for name in (*GROUND, "multirotor", "boat") for rest in (0.0, 3.0)),
        ("garage", {"stops": [(20, 25), (70, 71)], "stop_yaw_rate": 0.05, "crab": (40.0, 0.3)}),
    ],
    ids=str,
)
def test_differences_of_the_truth_give_its_rates_and_the_imu_samples(name, changes):
    run, dt = perfect(name, **changes), 0.01
    samples = [event for event in run.events() if isinstance(event, Imu)][::7]
    t = np.array([sample.t for sample in samples])
    before, middle, after = (run.truth_at(t - lag) for lag in (dt, dt / 2, 0.0))
    mean_velocity = (before.velocity + 4 * middle.velocity + after.velocity) / 6
    # The attitude is integrated to 1e-11 rad, and the Earth's radius multiplies that.
    assert np.abs((after.position - before.position) / dt - mean_velocity).max() < 1e-3

    turn = Rotation.from_matrix(before.map_R_base.transpose(0, 2, 1) @ after.map_R_base).as_rotvec()
    assert np.abs(turn / dt - (before.rate + 4 * middle.rate + after.rate) / 6).max() < 1e-5
    latitude = np.radians(run.scenario.datum[0])
    spin = 7.292115e-5 * np.tile([0, np.cos(latitude), np.sin(latitude)], (len(t), 1))
    assert np.abs([s.gyro for s in samples] - turn / dt - in_base_axes(middle, spin)).max() < 1e-5

    lift = (9.806198 - 3.086e-6 * middle.geodetic[:, 2:]) * middle.local_R_map[:, 2]
    force = (after.velocity - before.velocity) / dt + 2 * np.cross(spin, middle.velocity) + lift
    assert np.abs([s.accel for s in samples] - in_base_axes(middle, force)).max() < 1e-4


@pytest.mark.parametrize("name", GROUND)
def test_a_ground_vehicle_goes_where_it_points_and_its_wheels_say_how_fast(name):
    run = perfect(name, aids=["odometry"])
    wheels = [event for event in run.events() if isinstance(event, WheelOdometry)]
    truth = run.truth_at([wheel.t for wheel in wheels])
    expected = [(wheel.forward, 0, 0) for wheel in wheels]
    assert np.allclose(in_base_axes(truth, truth.velocity), expected, atol=1e-12, rtol=0)
    assert (min(expected)[0] < -2) == (name == "reversing")


def test_the_road_over_the_hills_is_banked_into_its_bends():
    truth = perfect("hills").truth
    _, pitch, roll = local_angles(truth)
    assert np.ptp(truth.geodetic[:, 2]) > 15 and np.ptp(pitch) > 12 and np.ptp(roll) > 10
    assert np.corrcoef(roll, truth.rate[:, 2])[0, 1] < -0.99


@pytest.mark.parametrize("rest", [0.0, 3.0])
def test_the_garage_climbs_two_turns_inside_its_outage(rest):
    run = simulate(scenario("garage", initial_rest=rest))
    stamps = [event.t - rest for event in run.events() if isinstance(event, Fix) and event.t > rest]
    assert stamps == [*range(1, 61), *range(106, 141)]
    truth = run.truth_at(rest + np.arange(60, 106))
    yaw, _, _ = local_angles(truth)
    assert yaw[-1] - yaw[0] == pytest.approx(720, abs=0.01)
    assert truth.geodetic[-1, 2] - truth.geodetic[0, 2] == pytest.approx(3.5 * 37 * 0.07, rel=0.01)


def test_a_multirotor_thrusts_along_its_z_axis_and_flies_in_every_direction():
    run = perfect("multirotor", initial_rest=3.0)
    force = np.array([event.accel for event in run.events() if isinstance(event, Imu)])
    assert np.abs(force[:, :2]).max() < 0.003  # It does not tilt for the Coriolis force.
    truth = run.truth
    assert not truth.velocity[:301].any() and truth.geodetic[:, 2].min() > 250 - 1e-6
    velocity = in_base_axes(truth, truth.velocity)
    assert np.all(velocity.min(0) < -1) and np.all(velocity.max(0) > 1)
    assert np.all(np.ptp(local_angles(truth), axis=1) > [180, 15, 15])


def test_a_stop_only_delays_the_drive():
    plain, stopping = perfect("city"), perfect("city", stops=[(20, 25)])
    assert np.abs(stopping.truth_at([20.0, 22.0, 25.0]).velocity).max() < 1e-12
    assert np.allclose(
        stopping.truth_at(99.0).position, plain.truth_at(99.0 - 15).position, atol=1e-3, rtol=0
    )


def test_a_boat_skids_and_can_turn_on_the_spot():
    run = perfect("boat", initial_rest=3.0, stops=[(30, 80)], stop_yaw_rate=0.01)
    moored, under_way, still = (run.truth_at(np.arange(*span)) for span in ((0, 4), (13, 20), (30, 81)))
    assert np.abs(in_base_axes(under_way, under_way.velocity)[:, 1]).max() > 0.5
    assert np.ptp(np.vstack([moored.position, [0, 0, 0]]), axis=0).max() < 1e-4
    assert np.ptp(still.position, axis=0).max() < 1e-4
    yaw, _, _ = local_angles(still)
    assert np.radians(yaw[-1] - yaw[0]) == pytest.approx(0.5)


def test_a_crab_angle_turns_the_course_and_the_wheels_do_not_show_it():
    run = perfect("rover", crab=(20.0, 0.3), aids=["odometry"])
    truth = run.truth_at([20.0, 30.0, 90.0])
    forward, left, _ = in_base_axes(truth, truth.velocity).T
    assert np.allclose(np.arctan2(left, forward), [0.0, 0.3, 0.3])
    [wheels] = [e for e in run.events() if isinstance(e, WheelOdometry) and e.t == 90.0]
    assert (wheels.forward, wheels.left) == pytest.approx((forward[-1], 0.0))


@pytest.mark.parametrize("name", [*GROUND, "multirotor", "boat"])
def test_the_first_25_s_accelerate_enough_to_show_the_heading(name):
    velocity = perfect(name).truth_at(np.arange(26.0)).velocity[:, :2]
    assert np.diff(velocity, axis=0).std(0).min() > 0.5
