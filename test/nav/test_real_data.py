"""Real recordings, through `qcbound replay`.

highway is from comma.ai's comma2k19, husky from Charles River Analytics' robot_localization, and drive from
Tim Everett's rtklibexplorer/GNSS_IMU.
"""

import math

import numpy as np
import pytest
from replays import replayed

from qcbound_ros.nav.outputs import Reason, Status

HUSKY_MOUNTING = (f"imu.mounting_rpy={math.pi / 2},0,{-math.pi / 2}", "imu.lever_arm=0,-0.3,0.52")
BENCH_NOISE = ("imu.accel_noise_density=7e-4", "imu.gyro_noise_density=6.6e-5", "imu.gyro_bias_walk=7e-7")
PERFECT = ("gnss.time_offset", "gnss.lever_arm", "imu.gyro_scale", "imu.accel_scale", "imu.cross_axis")


def replay(out, recording, *assignments):
    return replayed(out, recording, "--no-report", *(f"--set={assignment}" for assignment in assignments))


def replay_coarsely(out, recording, *assignments):
    """A bound a second is enough for a share of several minutes."""
    return replay(out, recording, "bounds.rate=1", *assignments)


def test_on_the_highway_every_error_is_within_its_protection_level(data, tmp_path):
    summary, rows = replay(tmp_path, data / "highway", "imu.gyro_bias_sigma=0.07", "vehicle.model=car")
    assert np.ptp(rows["t"]) > 59.5 and summary["accuracy"]["horizontal"]["bounded"] > 0
    for axis in ("horizontal", "vertical", "heading"):
        assert summary["accuracy"][axis]["outside_protection_level"] == 0


def test_a_straight_highway_shows_a_free_vehicle_no_heading_and_so_no_bound_is_published(data, tmp_path):
    summary, rows = replay(tmp_path, data / "highway", "imu.gyro_bias_sigma=0.07")
    assert np.ptp(rows["t"]) > 59.5 and (rows["reasons"] == Reason.ALIGNING).all()
    [problem] = summary["problems"]
    assert "vehicle.model" in problem["cure"]


@pytest.mark.parametrize("model", ["free", "car"])
def test_the_highways_gyro_bias_is_absorbed_and_named_when_it_is_not_given(data, tmp_path, model):
    summary, rows = replay(tmp_path, data / "highway", f"vehicle.model={model}")
    assert np.mean(rows["status"] != Status.UNAVAILABLE) > 0.5 or model == "free"
    for axis in ("horizontal", "vertical", "heading") if summary["bounds"]["availability"] else ():
        assert summary["accuracy"][axis]["outside_protection_level"] == 0
    [problem] = [problem for problem in summary["problems"] if problem["code"] == "gyro_bias"]
    assert "imu.gyro_bias_sigma" in problem["cure"]


@pytest.mark.parametrize("scale", [3, 5])
def test_the_husky_has_bounds_for_most_of_its_run(data, tmp_path, scale):
    _, rows = replay_coarsely(
        tmp_path, data / "husky" / "test1.bag", *HUSKY_MOUNTING, f"gnss.sigma_scale={scale}"
    )
    assert np.ptp(rows["t"]) > 394 and np.mean(rows["status"] != Status.UNAVAILABLE) >= 0.8


def while_moving(data, out, *assignments):
    _, rows = replay_coarsely(out, data / "drive", "gnss.lever_arm=0,0.05,0", *assignments)
    gnss = np.genfromtxt(data / "drive" / "gnss.csv", delimiter=",", names=True)
    return rows[np.interp(rows["t"], gnss["t"], np.hypot(gnss["ve"], gnss["vn"])) > 0.5]


@pytest.fixture(scope="module")
def bench_noise(data, tmp_path_factory):
    perfect = (f"{name}_sigma=0" for name in PERFECT)
    return while_moving(data, tmp_path_factory.mktemp("bench"), *BENCH_NOISE, *perfect)


@pytest.mark.xfail(strict=True, reason="a reset empties the innovation test, which leaves 88%")
def test_bench_noise_figures_withdraw_the_certificate_on_the_drive(bench_noise):
    assert np.mean(bench_noise["reasons"].astype(int) & Reason.INNOVATIONS > 0) >= 0.9


def test_bench_noise_figures_are_hardly_ever_certified_on_the_drive(bench_noise):
    assert np.mean(bench_noise["status"] == Status.CERTIFIED) < 0.02


def test_the_defaults_do_not(data, tmp_path):
    rows = while_moving(data, tmp_path)
    aligned = rows[np.argmax(rows["status"] != Status.UNAVAILABLE) :]
    assert len(aligned) > 0.95 * len(rows) and np.mean(aligned["status"] == Status.UNAVAILABLE) <= 0.01


def test_a_perfect_robot_keeps_its_tight_level_across_the_drives_step_from_float_to_fixed(data, tmp_path):
    rows = while_moving(data, tmp_path, "bounds.rate=2.3", *(f"{name}_sigma=0" for name in PERFECT))
    settled = rows[rows["t"] > 70]
    assert np.mean(settled["status"] == Status.CERTIFIED) >= 0.9
    assert np.median(settled["hpl"]) <= 0.3
