"""A real drive: Tim Everett's, from rtklibexplorer/GNSS_IMU. A car, a consumer IMU and RTK fixes."""

from itertools import takewhile

import numpy as np
import pymap3d
import pytest
from replays import replayed
from scipy.spatial.transform import Rotation

from qcbound_ros.recordings import open_recording
from qcbound_ros.recordings.bag_writer import write_sensor_bag
from qcbound_ros.recordings.csv_writer import write_csv_folder
from qcbound_ros.settings import Settings

LEVER_ARM = (0.0, 0.05, 0.0)
OPTIONS = ("--set", f"gnss.lever_arm={list(LEVER_ARM)}", "--no-report")
OUTAGES = [(start, start + 15) for start in range(90, 491, 50)]


def final_errors(rows, truth):
    """The horizontal error at the end of each outage, from the files alone."""
    for _, end in OUTAGES:
        row, [fix] = rows[rows["t"] <= end][-1], truth[truth["t"] == end]
        offset = np.array(
            pymap3d.geodetic2enu(*(x[name] for x in (fix, row) for name in ("lat", "lon", "alt")))
        )
        offset -= np.array([row["ve"], row["vn"], row["vu"]]) * (end - row["t"])
        offset -= Rotation.from_quat([row[f"q{axis}"] for axis in "xyzw"]).apply(LEVER_ARM)
        yield np.hypot(*offset[:2])


@pytest.mark.parametrize(
    ("setting", "most_drift"),
    [("vehicle.model=free", 8.5), ("vehicle.model=car", 3.0)],
)
def test_the_outages_are_bridged_and_contained(data, tmp_path, setting, most_drift):
    drops = [f"--drop-gnss={start}:{end}" for start, end in OUTAGES]
    summary, rows = replayed(tmp_path, data / "drive", *OPTIONS, *drops, "--set", setting)
    outages = summary["outages"]
    assert outages["against"] == "withheld_fixes"
    assert outages["samples"] == 9 * 60
    truth = np.genfromtxt(data / "drive" / "truth.csv", delimiter=",", names=True)
    assert outages["drift"] == pytest.approx(
        np.sqrt(np.mean(np.square([*final_errors(rows, truth)]))), abs=0.01
    )

    assert outages["drift"] <= most_drift
    for axis in ("horizontal", "vertical"):
        assert outages[axis]["outside_3_upper_sigma"] <= 0.01
        assert outages[axis]["outside_protection_level"] == 0
    assert np.mean(rows["status"][rows["t"] > 60] > 0) >= 0.99
    assert summary["bounds"]["median_upper_over_nominal"] <= 1.3


@pytest.fixture(scope="module")
def beginning(data):
    return list(takewhile(lambda event: event.t <= 110, open_recording(data / "drive", Settings()).events()))


@pytest.fixture(scope="module")
def from_csv(beginning, tmp_path_factory):
    folder = tmp_path_factory.mktemp("csv")
    write_csv_folder(folder, beginning)
    return replayed(folder / "out", folder, *OPTIONS, "--drop-gnss", "90.1:105.1")


@pytest.mark.parametrize(("storage", "name"), [("sqlite3", "bag"), ("mcap", "bag"), ("ros1", "drive.bag")])
def test_every_kind_of_bag_gives_the_estimates_of_the_csv_folder(
    beginning, from_csv, tmp_path, storage, name
):
    write_sensor_bag(tmp_path / name, beginning, storage)
    first = beginning[0].t  # A bag's windows count from its start.
    summary, rows = replayed(
        tmp_path / "out", tmp_path / name, *OPTIONS, f"--drop-gnss={90.1 - first}:{105.1 - first}"
    )
    assert summary["outages"]["samples"] == 60
    assert (rows["status"] > 0).sum() > 500
    for column in rows.dtype.names:
        tolerance = 1e-9 if column in ("lat", "lon") else 2e-5
        np.testing.assert_allclose(rows[column], from_csv.estimates[column], 0, tolerance, err_msg=column)
