"""`qcbound replay` of many recordings."""

import csv
from pathlib import Path

import pytest
from replays import contents, replayed, results, simulated

from qcbound_ros.analysis.parallel import parallel_map
from qcbound_ros.analysis.replay.batch import folder_names
from qcbound_ros.cli import main


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """Two recordings of one name, with a broken one between them."""
    root = tmp_path_factory.mktemp("fleet")
    for seed, day in enumerate(("monday", "tuesday")):
        arguments = simulated(root / day / "run", "--seed", seed, "--imu-rate", 25, duration=22)
    (root / "=1+1.bag").write_bytes(b"not a bag")
    return [root / "monday/run", root / "=1+1.bag", *arguments, "--no-report"]


def table(out):
    with (out / "summary.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_bad_recording_does_not_stop_the_rest(fleet, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["replay", *fleet, "--out", out, "--jobs", 2]) == 2
    printed = capsys.readouterr()
    assert "=1+1.bag" in printed.err and "tuesday_run" in printed.out
    assert sorted(path.name for path in out.iterdir()) == ["monday_run", "summary.csv", "tuesday_run"]

    monday, broken, tuesday = table(out)
    assert (broken["folder"], broken["verdict"]) == ("'=1+1", "failed") and broken["error"]
    assert monday["rms_horizontal_error"] != tuesday["rms_horizontal_error"]
    alone = replayed(tmp_path / "alone", *fleet[2:]).summary
    assert results(out / "tuesday_run").summary == alone
    assert float(tuesday["availability"]) == pytest.approx(alone["bounds"]["availability"], rel=1e-5)

    before = contents(out)
    assert main(["replay", *fleet, "--out", out]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert contents(out) == before


def test_a_table_that_is_not_ours_is_never_replaced(fleet, tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    assert main(["replay", *fleet, "--out", tmp_path, "--overwrite"]) == 2
    assert contents(tmp_path) == {"summary.csv": b"mine"}


def test_folder_names_never_collide():
    paths = ["a/run.bag", "b/Run.mcap", "x/a/run.bag", "a_run.bag", "summary.csv.bag", "lone.db3"]
    expected = ["a_run", "b_Run", "a_run_2", "a_run_3", "summary.csv_2", "lone"]
    assert folder_names([Path(path) for path in paths]) == expected


def test_a_dask_cluster_gives_the_same_results(fleet, tmp_path):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **loopback) as cluster:
        address = cluster.scheduler_address
        assert list(parallel_map(len, [(abs, 1), [1, 2, 3]], scheduler=address)) == [2, 3]
        done = cluster.scheduler.n_tasks
        assert main(["replay", *fleet, "--out", tmp_path / "dask", "--scheduler", address]) == 2
        replayed(tmp_path / "one", *fleet[2:], "--scheduler", address)
        assert cluster.scheduler.n_tasks == done + 4
    assert main(["replay", *fleet, "--out", tmp_path / "local", "--jobs", 1]) == 2
    assert contents(tmp_path / "dask") == contents(tmp_path / "local")
    assert contents(tmp_path / "one") == contents(tmp_path / "local" / "tuesday_run")
