"""`qcbound replay` of one simulated recording."""

import shutil
import sys

import numpy as np
import pymap3d
import pytest
from replays import contents, replayed, results, simulated
from rosbags.highlevel import AnyReader

from qcbound_ros.analysis.replay.verdict import verdict
from qcbound_ros.cli import main
from qcbound_ros.recordings.bag_writer import write_sensor_bag
from qcbound_ros.sim import scenario, simulate

ARMS = ("--gnss-lever-arm", 1, 0.5, 1.5, "--imu-lever-arm", 0.5, 0, 0.2)


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("recording") / "city", *ARMS, "--gnss-rate", 4)


@pytest.fixture(scope="module")
def brief(tmp_path_factory):
    """For tests that need a bound, but no long run."""
    return simulated(tmp_path_factory.mktemp("recording") / "brief", "--imu-rate", 25, duration=25)


@pytest.fixture(scope="module")
def everything(city, tmp_path_factory):
    """The folder of a run with every kind of result."""
    out = tmp_path_factory.mktemp("results")
    replayed(out, *city, "--drop-gnss", "50:60", "--tum", "--bag")
    return out


@pytest.fixture
def copy(city, tmp_path):
    """The city's arguments, for a folder that may be changed."""
    return [shutil.copytree(city[0], tmp_path / "copy"), *city[1:]]


def test_the_estimates_follow_the_truth_and_the_summary_says_by_how_much(city, everything):
    summary, rows = results(everything)
    required = "t,status,lat,lon,alt,ve,vn,vu,qx,qy,qz,qw,sigma_e,sigma_n,sigma_u,"
    required += "lower_e,lower_n,lower_u,upper_e,upper_n,upper_u,hpl,vpl"
    assert set(required.split(",")) <= set(rows.dtype.names)
    assert summary["format_version"] == 1
    assert summary["bounds"]["count"] == len(rows) == pytest.approx(800, abs=12)

    rows = rows[rows["status"] > 0]
    truth = np.genfromtxt(city[0] / "truth.csv", delimiter=",", names=True)
    truth = truth[np.searchsorted(truth["t"], rows["t"] - 1e-4)]
    east, north, _ = pymap3d.geodetic2enu(
        *(table[name] for table in (truth, rows) for name in ("lat", "lon", "alt"))
    )
    error = np.hypot(east, north)
    assert (error < rows["hpl"]).all()
    assert np.median(np.abs(rows["ve"] - truth["ve"])) < 0.05
    assert np.median(np.abs(sum(rows[q] * truth[q] for q in ("qx", "qy", "qz", "qw")))) > 0.9999
    assert (rows["lower_e"] <= rows["sigma_e"]).all() and (rows["sigma_e"] <= rows["upper_e"]).all()

    assert summary["accuracy"]["against"] == "reference"
    assert summary["accuracy"]["horizontal"]["rms_error"] == pytest.approx(
        np.sqrt(np.mean(error**2)), rel=0.01
    )
    assert summary["outages"]["drift"] == pytest.approx(error[rows["t"] <= 60][-1], rel=0.05)
    assert summary["outages"]["windows"][0]["withheld_fixes"] == 40
    assert summary["sensors"]["fix"]["received"] == 280
    assert 0.7 < summary["sensors"]["fix"]["innovation_rms"] < 1.3
    assert summary["verdict"]["grade"] == "held"
    assert not [problem for problem in summary["problems"] if problem["level"]]


def test_a_verdict_is_qualified_by_large_errors_and_by_little_certified_time(everything):
    summary = results(everything).summary
    summary["accuracy"]["vertical"]["outside_3_upper_sigma"] = 0.1
    grade, _, details = verdict(summary)
    assert grade == "limited" and "10% of the vertical errors" in " ".join(details)

    summary = results(everything).summary
    summary["bounds"]["status_shares"]["certified"] = 0.5
    grade, headline, _ = verdict(summary)
    assert grade == "limited" and "only 50%" in headline


def test_a_verdict_weighs_the_levels_against_the_alert_limit(everything):
    summary = results(everything).summary
    assert "met the alert limit of 10 m for" in verdict(summary).details[0]
    summary["bounds"]["vertical"]["median_protection_level"] = 370e3  # The monitor has no limit on that.
    assert verdict(summary).grade == "held"
    summary["bounds"]["horizontal"]["median_protection_level"] = 370e3
    grade, headline, _ = verdict(summary)
    assert grade == "limited" and "too wide" in headline and "370,000 m" in headline


def test_the_position_has_levels_before_there_is_a_bound_and_they_are_scored(everything):
    summary, rows = results(everything)
    assert rows.dtype.names[-5:] == (
        "position_status",
        "position_hpl",
        "position_vpl",
        "safety_state",
        "fix_trust",
    )
    position, certified = summary["position"], rows["position_status"] == 2
    assert (
        certified[rows["t"] > 3].all() and position["first_available"] < summary["bounds"]["first_available"]
    )
    assert position["status_shares"]["certified"] == certified.mean()
    median = position["vertical"]["median_protection_level"]
    assert median == pytest.approx(np.median(rows["position_vpl"][certified]), rel=0.02)
    scores = position["accuracy"]["horizontal"]
    assert scores["bounded"] == certified.sum() and 0 < scores["max_error_over_protection_level"] < 1
    assert "The position alone" in (everything / "report.html").read_text()

    scores["outside_protection_level"] = 1
    assert verdict(summary).grade == "broken"


def test_the_summary_and_the_report_give_the_time_offset_that_was_learnt(tmp_path):
    recording = simulated(tmp_path / "city", "--time-offset-error", -0.15, "--gnss-rate", 4, duration=40)
    unknown = ("--set", "gnss.time_offset=0", "--set", "gnss.time_offset_sigma=0.1")
    offset = replayed(tmp_path / "out", *recording, *unknown).summary["time_offset"]
    assert abs(offset["estimate"] + 0.15) < 4 * offset["sigma"] < 0.1
    assert f"{offset['estimate']:.3f} s</b>time offset" in (tmp_path / "out" / "report.html").read_text()


def test_the_bag_holds_a_bound_on_every_entry(everything):
    with AnyReader([everything / "estimates_bag"]) as reader:
        topic = [connection for connection in reader.connections if connection.topic == "/bounded_covariance"]
        bounds = [
            reader.deserialize(data, connection.msgtype) for connection, _, data in reader.messages(topic)
        ]
    assert len(bounds) == len(results(everything).estimates)
    last = bounds[-1]
    assert np.isfinite([last.lower, last.upper]).all()
    assert (last.lower <= last.nominal).all() and (last.nominal <= last.upper).all()


def test_solving_every_entry_changes_no_row_and_our_tum_file_is_a_reference(city, everything, tmp_path):
    reference = everything / "estimates.tum"
    summary, _ = replayed(tmp_path, *city, "--drop-gnss", "50:60", "--reference", reference, "--no-report")
    assert sorted(contents(tmp_path)) == ["estimates.csv", "summary.json"]
    assert contents(tmp_path)["estimates.csv"] == contents(everything)["estimates.csv"]
    for axis in ("horizontal", "vertical", "heading"):
        assert summary["accuracy"][axis]["max_error"] < 1e-4


@pytest.mark.parametrize("flags", [["--as-recorded"], []])
def test_a_bag_of_bounds_is_reported_as_it_is(city, everything, tmp_path, flags):
    summary, rows = replayed(
        tmp_path, everything / "estimates_bag", "--reference", city[0] / "truth.csv", *flags
    )
    original, original_rows = results(everything)
    assert (summary["mode"], summary["time_offset"]) == ("recorded", None)
    assert summary["bounds"]["status_shares"] == original["bounds"]["status_shares"]
    for column in ("t", "lat", "alt", "ve", "qz", "sigma_n", "upper_u", "hpl"):
        assert rows[column][-600:] == pytest.approx(original_rows[column][-600:], rel=1e-3, abs=1e-5), column
    # A message has entries in map axes. In local ones, their widths take a little off a lower sigma.
    assert (rows["lower_e"] <= original_rows["lower_e"] + 1e-5).all()
    lost = (original_rows["lower_e"] ** 2 - rows["lower_e"] ** 2)[-600:]
    assert (lost <= 1e-3 * rows["upper_e"][-600:] ** 2).all() and rows["lower_e"].max() > 0.01
    for column in ("position_status", "position_hpl", "position_vpl"):
        assert (rows[column] == original_rows[column]).all(), column
    for axis in ("horizontal", "heading"):
        assert summary["accuracy"][axis] == pytest.approx(original["accuracy"][axis], rel=1e-2)
    assert (tmp_path / "report.html").is_file()


def test_withheld_fixes_score_as_the_truth_does_once_the_lever_arm_is_applied(copy, everything, tmp_path):
    (copy[0] / "truth.csv").unlink()
    summary, _ = replayed(tmp_path / "out", *copy, "--drop-gnss", "50:60", "--no-report")
    assert (summary["accuracy"]["against"], summary["accuracy"]["samples"]) == ("withheld_fixes", 40)
    assert summary["outages"]["drift"] == pytest.approx(
        results(everything).summary["outages"]["drift"], abs=0.15
    )
    assert "no independent reference" in " ".join(summary["verdict"]["details"])


def test_a_copy_of_the_fixes_is_no_reference_and_a_trial_run_leaves_the_estimates_alone(copy, tmp_path):
    shutil.copy(copy[0] / "gnss.csv", copy[0] / "truth.csv")
    summary, rows = replayed(tmp_path / "out", *copy)
    assert any("truth.csv only repeats the fixes" in warning for warning in summary["warnings"])
    assert summary["accuracy"]["against"] == summary["outages"]["against"] == "trial_outages"
    assert summary["sensors"]["fix"]["received"] == 320
    assert summary["outages"]["windows"][-1]["final_protection_level"] > 3 * rows["hpl"][-300:].max()

    last = summary["outages"]["windows"][-1]
    alone, _ = replayed(
        tmp_path / "alone", *copy, f"--drop-gnss={last['start']}:{last['end']}", "--no-report"
    )
    assert len(summary["outages"]["windows"]) == 2 and alone["outages"]["windows"] == [last]


def test_with_no_report_there_is_no_trial_run_and_no_need_of_plotly(brief, tmp_path, monkeypatch):
    bare = shutil.copytree(brief[0], tmp_path / "bare", ignore=shutil.ignore_patterns("truth.csv"))
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    monkeypatch.delitem(sys.modules, "qcbound_ros.analysis.replay.report", raising=False)
    summary, _ = replayed(tmp_path / "out", bare, *brief[1:], "--no-report")
    assert (summary["accuracy"], summary["verdict"]["grade"]) == (None, "unchecked")


def test_errors_past_the_protection_level_break_the_verdict(city, tmp_path, capsys):
    summary, _ = replayed(
        tmp_path, *city, "--reference-lever-arm", "2,0,0", "--horizontal-limit", 1, "--no-report"
    )
    assert summary["verdict"]["grade"] == "broken"
    assert summary["accuracy"]["stanford"]["horizontal"]["hazardous"] > 500
    assert "Do not trust these bounds: the horizontal error" in capsys.readouterr().out


def test_a_reference_on_another_clock_and_an_empty_outage_are_named(brief, tmp_path):
    (tmp_path / "late.csv").write_text("t,lat,lon,alt\n1e6,45,7,250\n1000001,45,7,250\n")
    options = "--reference", tmp_path / "late.csv", "--drop-gnss", "500:600"
    summary, _ = replayed(tmp_path / "out", *brief, *options)
    assert summary["verdict"]["grade"] == "unchecked"
    assert any("no point of late.csv" in warning for warning in summary["warnings"])
    assert "--drop-gnss 500:600 holds no fix" in summary["warnings"]


def test_drops_and_passing_problems_are_in_the_summary(copy, tmp_path):
    imu = (copy[0] / "imu.csv").read_text().splitlines()
    for row in range(3000, 3100):  # A second of frozen samples.
        imu[row] = imu[row].split(",")[0] + "," + imu[2999].split(",", 1)[1]
    (copy[0] / "imu.csv").write_text("\n".join(imu))
    gnss = (copy[0] / "gnss.csv").read_text().splitlines()
    (copy[0] / "gnss.csv").write_text("\n".join([*gnss[:50], gnss[49], gnss[49], *gnss[50:]]))
    summary, _ = replayed(tmp_path / "out", *copy, "--no-report")
    assert 2 in summary["sensors"]["fix"]["dropped"].values()
    [frozen] = [problem for problem in summary["problems"] if "frozen" in problem["code"]]
    assert 30 < frozen["first"] < 31 and not frozen["at_end"]
    assert frozen["cause"] and frozen["cure"]


def test_a_recording_that_never_has_a_position_still_gets_its_report(copy, tmp_path):
    gnss = copy[0] / "gnss.csv"
    gnss.write_text(gnss.read_text().splitlines()[0] + "\n1,0,0,0,0,0,0\n2,0,0,0,0,0,0\n")
    summary, _ = replayed(tmp_path / "out", *copy)
    assert summary["verdict"]["grade"] == "none"
    assert "Dropped: 2 of 2 fix messages" in (tmp_path / "out" / "report.html").read_text()


def test_fixes_on_another_clock_are_an_error_that_names_the_topic_and_the_offset(tmp_path, capsys):
    events = simulate(scenario("city", duration=10.0, gnss_time_offset=-1000.0), 0).events()
    write_sensor_bag(tmp_path / "bag", events)
    assert main(["replay", tmp_path / "bag", "--out", tmp_path / "out"]) == 2
    error = capsys.readouterr().err
    assert "/gnss/fix" in error and "gnss.time_offset" in error and "1000" in error
    assert results(tmp_path / "out").summary["verdict"]["grade"] == "none"


def test_results_are_replaced_only_when_asked_and_nothing_else_is(brief, everything, tmp_path, capsys):
    out = shutil.copytree(everything, tmp_path / "out")
    (out / "notes.txt").write_text("mine")
    before = contents(out)
    assert main(["replay", *brief, "--out", out]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main(["replay", out / "estimates_bag", "--out", out, "--overwrite"]) == 2
    assert "among the results" in capsys.readouterr().err
    assert contents(out) == before

    replayed(out, *brief, "--overwrite", "--no-report")
    assert sorted(contents(out)) == ["estimates.csv", "notes.txt", "summary.json"]

    (out / "report.html").write_text("mine too")
    assert main(["replay", *brief, "--out", out, "--overwrite"]) == 2
    assert "report.html exists, and is not from a replay" in capsys.readouterr().err
    assert (out / "report.html").read_text() == "mine too"


def test_a_run_that_fails_halfway_leaves_the_earlier_results(brief, everything, tmp_path, capsys):
    out = shutil.copytree(everything, tmp_path / "out")
    utm = tmp_path / "utm.tum"
    utm.write_text("1 500000 5000000 0 0 0 0 1\n2 500000 5000000 0 0 0 0 1\n")
    assert main(["replay", *brief, "--out", out, "--overwrite", "--reference", utm]) == 2
    assert "UTM" in capsys.readouterr().err
    assert contents(out) == contents(everything)
