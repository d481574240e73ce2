"""Replay of a vehicle that a localiser places: with no fix at all, and on a map that is turned from north."""

import numpy as np
import pytest
from replays import replayed

from qcbound_ros.nav.events import Fix
from qcbound_ros.recordings.csv_writer import write_csv_folder
from qcbound_ros.sim import Compass, Localiser, PoseOdometer, scenario, simulate

YAW = 2.0
QUICK = ("--set=filter.rate=5", "--set=bounds.rate=2", "--set=bounds.samples=1")


@pytest.fixture(scope="module")
def run():
    localiser = Localiser(origin=(0.0, 0.0, 0.0, YAW), origin_error=(0.0,) * 4)
    sensors = {"pose": localiser, "pose_odometry": PoseOdometer(), "compass": Compass()}
    case = scenario("city", duration=20.0, imu_rate=25.0, outages=(), aids=(*sensors,), **sensors)
    return simulate(case, seed=1)


@pytest.fixture(scope="module")
def folder(run, tmp_path_factory):
    """With the truth on the localiser's map, and on the Earth."""
    folder = tmp_path_factory.mktemp("indoors")
    (folder / "in").mkdir()
    write_csv_folder(folder / "in", (event for event in run.events() if not isinstance(event, Fix)))
    truth = run.truth_at(run.stamps())
    x, y, z = truth.position.T
    place = (x + 1j * y) * np.exp(-1j * YAW)
    np.savetxt(folder / "map.tum", np.c_[truth.t, place.real, place.imag, z, np.zeros((len(z), 4))], "%.6f")
    np.savetxt(folder / "earth.csv", np.c_[truth.t, truth.geodetic], "%.10f", ",", header="t,lat,lon,alt")
    return folder


def assert_held(summary):
    accuracy = summary["accuracy"]["horizontal"]
    assert accuracy["bounded"] > 30 and not accuracy["outside_protection_level"]


def test_with_no_datum_the_map_scores_the_run_and_the_poses_have_its_budget(folder, tmp_path):
    options = *QUICK, "--set=compass.enabled=false", "--reference", folder / "map.tum"
    summary, rows = replayed(tmp_path, folder / "in", *options)
    assert_held(summary)
    assert summary["datum"] is None and np.isnan(rows["lat"]).all() and not summary["warnings"]
    budget = summary["budget"]
    assert budget["with_fixes"] is None and budget["outage"] is None
    parts = budget["with_poses"]["parts"]
    assert {"pose_error", "pose_bias", "pose_odometry"} <= parts.keys()
    assert sum(part["share"] for part in parts.values()) == pytest.approx(1.0)
    assert all(source["cure"] for source in budget["sources"].values())
    page = (tmp_path / "report.html").read_text()
    assert "along x, m" in page and "--drop-gnss" not in page


def test_latitudes_score_it_only_once_a_datum_says_where_the_map_lies(run, folder, tmp_path):
    options = *QUICK, "--reference", folder / "earth.csv", "--no-report"
    summary, _ = replayed(tmp_path / "untied", folder / "in", *options)
    assert summary["verdict"]["grade"] == "unchecked" and "no datum" in summary["warnings"][0]
    datum = dict(zip(("latitude", "longitude", "altitude", "yaw"), (*run.scenario.datum, YAW), strict=True))
    given = [f"--set=datum.{name}={value}" for name, value in (datum | {"fixed": "true"}).items()]
    summary, _ = replayed(tmp_path / "tied", folder / "in", *options, *given)
    assert_held(summary)
    assert summary["datum"] == datum and summary["sensors"]["compass"]["innovation_rms"] < 1.5
