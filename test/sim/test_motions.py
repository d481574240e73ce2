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


@pytest.mark.parametrize("rest", [0.0, 3.0])
@pytest.mark.parametrize("name", [*GROUND, "multirotor"])
def test_differences_of_the_truth_give_its_rates_and_the_imu_samples(name, rest):
    run, dt = perfect(name, initial_rest=rest), 0.01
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


@pytest.mark.parametrize("name", [*GROUND, "multirotor"])
def test_the_first_25_s_accelerate_enough_to_show_the_heading(name):
    velocity = perfect(name).truth_at(np.arange(26.0)).velocity[:, :2]
    assert np.diff(velocity, axis=0).std(0).min() > 0.5
