"""Real recordings, through `qcbound replay`. benchmarks/false_alarms.py runs the long ones whole.

docs/expectations.md credits their sources.
"""

import math

import numpy as np
import pytest
from faults import settings_in
from replays import replayed

from qcbound_ros.nav.outputs import Reason, Status

HUSKY_MOUNTING = (f"imu.mounting_rpy={math.pi / 2},0,{-math.pi / 2}", "imu.lever_arm=0,-0.3,0.52")
BENCH_NOISE = ("imu.accel_noise_density=7e-4", "imu.gyro_noise_density=6.6e-5", "imu.gyro_bias_walk=7e-7")
PERFECT = ("gnss.time_offset", "gnss.lever_arm", "imu.gyro_scale", "imu.accel_scale", "imu.cross_axis")


def replay(out, recording, *assignments):
    """A bound a second is enough for a share of a run."""
    assignments = ("filter.rate=4", "bounds.rate=1", *assignments)
    return replayed(out, recording, "--no-report", *(f"--set={assignment}" for assignment in assignments))


def cut(folder, out, end, begin=-math.inf):
    """A copy of a CSV folder, between two stamps."""
    out.mkdir()
    for path in folder.glob("*.csv"):
        header, *rows = path.read_text().splitlines(keepends=True)
        kept = [row for row in rows if begin < float(row.partition(",")[0]) < end]
        (out / path.name).write_text("".join([header, *kept]))
    return out


def faults(summary):
    """Most of these sources do not say where the antenna is."""
    return [problem for problem in summary["problems"] if problem["level"] and problem["code"] != "lever_arm"]


def assert_held(summary):
    assert summary["accuracy"]["horizontal"]["bounded"] > 0
    for axis in ("horizontal", "vertical", "heading"):
        assert summary["accuracy"][axis]["outside_protection_level"] == 0


def test_the_highways_gyro_bias_is_absorbed_and_named_and_the_cure_spares_the_new_alignment(data, tmp_path):
    summary, rows = replay(tmp_path / "first", data / "highway", "vehicle.model=car")
    assert np.ptp(rows["t"]) > 58 and np.mean(rows["status"] != Status.UNAVAILABLE) > 0.5
    assert_held(summary)
    [problem] = faults(summary)
    [(name, value)] = settings_in(problem["cure"]).items()
    assert (problem["code"], name) == ("gyro_bias", "imu.gyro_bias_sigma")
    cured, _ = replay(tmp_path / "cured", data / "highway", "vehicle.model=car", f"{name}={value}")
    assert not faults(cured) and not cured["resets"]
    assert_held(cured)


def test_a_straight_highway_shows_a_free_vehicle_no_heading_and_so_no_bound_is_published(data, tmp_path):
    summary, rows = replay(tmp_path, data / "highway")
    assert np.ptp(rows["t"]) > 58 and (rows["status"] == Status.UNAVAILABLE).all()
    bias, aligning = (
        problem for problem in summary["problems"] if problem["code"] not in ("innovations", "lever_arm")
    )
    assert bias["code"] == "gyro_bias" and "vehicle.model" in aligning["cure"]


@pytest.mark.parametrize("given", [(), ("imu.gyro_bias_sigma=0.07",)], ids=["alone", "with a wide prior"])
def test_dresden_gets_a_bound_from_a_moving_start_with_the_car_model(data, tmp_path, given):
    recording = cut(data / "dresden", tmp_path / "in", 32)
    summary, rows = replay(tmp_path / "out", recording, "vehicle.model=car", *given)
    assert np.count_nonzero(rows["status"] != Status.UNAVAILABLE) >= 5
    assert ("gyro_bias" in {problem["code"] for problem in faults(summary)}) == (not given)


def test_the_quadrotors_time_offset_is_named_and_its_cure_certifies_it(data, tmp_path):
    summary, _ = replay(tmp_path / "first", data / "quad")
    [(name, value)] = settings_in(faults(summary)[0]["cure"]).items()
    assert name == "imu.time_offset" and float(value) == pytest.approx(-0.45, abs=0.1)
    cured, rows = replay(tmp_path / "cured", data / "quad", f"{name}={value}")
    assert not faults(cured) and np.mean(rows["status"] == Status.CERTIFIED) > 0.7


def test_the_cold_start_of_thors_receiver_is_no_problem(data, tmp_path):
    recording = cut(data / "thor", tmp_path / "in", 30)
    summary, rows = replay(tmp_path / "out", recording, f"imu.mounting_rpy={math.pi},0,0")
    assert np.isnan(rows["lat"][:15]).all() and np.isfinite(rows["lat"][-1])
    assert [problem["code"] for problem in faults(summary)] == ["no_covariance"]


@pytest.mark.parametrize(("scale", "model"), [(1, "free"), (5, "differential")])
def test_the_husky_has_bounds_for_most_of_its_run_and_no_fault(data, tmp_path, scale, model):
    settings = (*HUSKY_MOUNTING, f"gnss.sigma_scale={scale}", f"vehicle.model={model}", "filter.rate=2")
    summary, rows = replay(tmp_path, data / "husky" / "test1.bag", *settings)
    assert np.ptp(rows["t"]) > 393 and np.mean(rows["status"] != Status.UNAVAILABLE) >= 0.8
    assert {problem["code"] for problem in faults(summary)} <= {
        "weak_heading"
    }  # It may crab, for all we know.


def test_the_huskys_wheel_poses_serve_as_pose_odometry(data, tmp_path):
    poses = "bag.pose_odometry_topic=/husky_velocity_controller/odom"
    summary, rows = replay(tmp_path, data / "husky" / "test1.bag", *HUSKY_MOUNTING, poses, "filter.rate=2")
    assert "odometry" not in summary["sensors"] and summary["sensors"]["pose_odometry"]["fused"] > 700
    assert np.mean(rows["status"] == Status.CERTIFIED) >= 0.8
    assert not any(problem["sensor"] for problem in faults(summary))


def test_a_dead_gyro_is_not_taken_for_a_time_offset_as_the_car_sets_off(data, tmp_path):
    recording = cut(data / "drive", tmp_path / "in", 45)
    table = np.loadtxt(recording / "imu.csv", delimiter=",", skiprows=1)
    table[:, 1:4] = 0.0
    np.savetxt(recording / "imu.csv", table, "%.6f", ",", header="t,gx,gy,gz,ax,ay,az", comments="")
    summary, _ = replay(tmp_path / "out", recording, "gnss.lever_arm=0,0.05,0", "filter.rate=10")
    assert [problem["code"] for problem in faults(summary)] == ["gyro_stuck"]


@pytest.fixture(scope="module")
def drive(data, tmp_path_factory):
    """Its last 10 s at rest, and its first 160 s on the move."""
    return cut(data / "drive", tmp_path_factory.mktemp("drive") / "in", 198, begin=28)


def while_moving(drive, out, *assignments):
    summary, rows = replay(out, drive, "gnss.lever_arm=0,0.05,0", *assignments)
    gnss = np.genfromtxt(drive / "gnss.csv", delimiter=",", names=True)
    return summary, rows[np.interp(rows["t"], gnss["t"], np.hypot(gnss["ve"], gnss["vn"])) > 0.5]


def test_bench_noise_figures_withdraw_the_certificate_on_the_drive(drive, tmp_path):
    summary, rows = while_moving(drive, tmp_path, *BENCH_NOISE)
    assert np.mean(rows["reasons"].astype(int) & Reason.INNOVATIONS > 0) >= 0.9
    assert faults(summary)[0]["code"] == "imu_noise"


def test_the_defaults_do_not(drive, tmp_path):
    summary, rows = while_moving(drive, tmp_path)
    aligned = rows[np.argmax(rows["status"] != Status.UNAVAILABLE) :]
    assert len(aligned) > 0.95 * len(rows) and np.mean(aligned["status"] == Status.UNAVAILABLE) <= 0.01
    assert not faults(summary)


def test_a_perfect_robot_keeps_its_tight_level_across_the_drives_step_from_float_to_fixed(drive, tmp_path):
    perfect = (f"{name}_sigma=0" for name in PERFECT)
    _, rows = while_moving(drive, tmp_path, "filter.rate=10", "bounds.rate=2.3", *perfect)
    settled = rows[rows["t"] > 70]
    assert np.mean(settled["status"] == Status.CERTIFIED) >= 0.9
    assert np.median(settled["hpl"]) <= 0.3


def test_a_citys_float_passes_no_level_and_no_sensor_is_blamed(data, tmp_path):
    """Its fixes state 0.3 to 0.8 m here, and are up to 55 m off. benchmarks/real_runs.py takes it whole."""
    recording = cut(data / "canyon", tmp_path / "in", 290, begin=150)
    summary, rows = replay(tmp_path / "out", recording, "gnss.lever_arm=0,0.05,0", "vehicle.model=car")
    assert not faults(summary) and np.mean(rows["status"] == Status.CERTIFIED) > 0.6
    assert summary["accuracy"]["horizontal"]["bounded"] > 0
    for accuracy in (summary["accuracy"], summary["position"]["accuracy"]):
        assert not any(accuracy[axis]["outside_protection_level"] for axis in ("horizontal", "vertical"))
