"""Replay of a real drive: against the clock, and against pyins, which has no bounds.

The drive is Tim Everett's, from rtklibexplorer/GNSS_IMU. Each side reads the CSV files, fuses every fix
with the same noise figures and lever arm, steps its covariance at 10 Hz, and has its kernels compiled.
Ours also aligns itself, solves every entry bound at 10 Hz, and writes its results. pyins cannot align, so
it starts from our first aligned attitude.
"""

from __future__ import annotations

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyins
from recorded import DATA
from scipy.spatial.transform import Rotation
from table import report

from qcbound_ros.analysis.replay.run import Job, replay
from qcbound_ros.config import load_settings

DRIVE = DATA / "drive"
SETTINGS = load_settings(None, ["gnss.lever_arm=0,0.05,0"])
ROUNDS = 2
FLU_TO_FRD = np.array([1.0, -1.0, -1.0])
NED_R_ENU = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


def run_pyins(rph: np.ndarray, samples: int | None = None) -> pd.DataFrame:
    """The trajectory, from the first fix and this roll, pitch and heading in degrees."""
    imu = pd.read_csv(DRIVE / "imu.csv", index_col="t", nrows=samples) * np.tile(FLU_TO_FRD, 2)
    imu.columns = pyins.util.GYRO_COLS + pyins.util.ACCEL_COLS
    gnss = pd.read_csv(DRIVE / "gnss.csv", index_col="t")
    first = [*gnss[pyins.util.LLA_COLS].iloc[0], 0, 0, 0, *rph]
    noise, model = SETTINGS.imu, pyins.inertial_sensor.EstimationModel
    fixes = pyins.measurements.Position(gnss, gnss["std_e"].median(), SETTINGS.gnss.lever_arm * FLU_TO_FRD)
    return pyins.filters.run_feedback_filter(
        pd.Series(first, pyins.util.TRAJECTORY_COLS, name=imu.index[0]),
        position_sd=1.0,
        velocity_sd=0.1,
        level_sd=2.0,
        azimuth_sd=10.0,
        increments=pyins.strapdown.compute_increments_from_imu(imu, "rate"),
        gyro_model=model(noise.gyro_bias_sigma, noise.gyro_noise_density, noise.gyro_bias_walk),
        accel_model=model(noise.accel_bias_sigma, noise.accel_noise_density, noise.accel_bias_walk),
        measurements=[fixes],
        time_step=0.1,
    ).trajectory


def first_attitude(estimates: pd.DataFrame) -> np.ndarray:
    """Roll, pitch and heading of the first aligned estimate, in the axes of pyins."""
    enu_R_flu = Rotation.from_quat(
        estimates[estimates["status"] > 0][["qx", "qy", "qz", "qw"]].iloc[0].tolist()
    )
    return (NED_R_ENU * enu_R_flu * Rotation.from_matrix(np.diag(FLU_TO_FRD))).as_euler("xyz", degrees=True)


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def main() -> None:
    if not DRIVE.is_dir():
        raise SystemExit(f"no drive at {DRIVE}; set QCBOUND_DATA")
    with tempfile.TemporaryDirectory() as out:
        job = Job(DRIVE, Path(out), SETTINGS, report=False, all_entries=True, overwrite=True)
        bounds = replay(job)["bounds"]
        estimates = pd.read_csv(Path(out, "estimates.csv"), index_col="t")
        rph, trajectories = first_attitude(estimates), []
        run_pyins(rph, samples=500)
        # pyins takes long enough for the noise to average out in one run. Ours runs on both sides of it.
        before = [seconds(lambda: replay(job)) for _ in range(ROUNDS)]
        theirs = seconds(lambda: trajectories.append(run_pyins(rph)))
        ours = float(np.mean([*before, *(seconds(lambda: replay(job)) for _ in range(ROUNDS))]))

    # A filter that had diverged would not be doing the same work.
    place = pyins.util.LLA_COLS
    both = estimates[estimates["status"] > 0][place]
    other = trajectories[0][place].reindex(both.index, method="nearest")
    apart = np.median(
        np.linalg.norm(pyins.transform.compute_lla_difference(both.values, other.values), axis=1)
    )
    if not apart < 0.1:
        raise SystemExit(f"the two filters are {apart:.2f} m apart")

    speed, gain = bounds["duration"] / ours, theirs / ours
    detail = f"{bounds['count']} bounds in {ours:.2f} s, for {bounds['duration']:.0f} s of data"
    report(
        "Replay of the drive, every entry bounded at 10 Hz, over real time",
        speed,
        ">= 50x",
        speed >= 50,
        detail,
    )
    detail = f"{ours:.2f} s against {theirs:.1f} s; median distance between the tracks {apart:.3f} m"
    report("The same, faster than pyins", gain, ">= 20x", gain >= 20, detail)


if __name__ == "__main__":
    main()
