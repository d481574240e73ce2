"""The safety monitor in `qcbound replay`."""

import json

import numpy as np
import pytest
from monitor_stream import Stream
from replays import replayed, results, simulated

from qcbound_ros.analysis.replay.stops import StopLog
from qcbound_ros.recordings.bag_writer import BagWriter
from qcbound_ros.recordings.bags.bag import Bag
from qcbound_ros.safety.decision import State
from qcbound_ros.safety.parameters import AlertLimits

LIMITS = {"horizontal": 1.0, "lateral": 3.0}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """An outage from 22 to 30 s, and no IMU from 36 to 36.7 s."""
    folder = tmp_path_factory.mktemp("monitored")
    city, _, settings = simulated(folder / "city", "--imu-rate", 25, "--gnss-rate", 5, duration=38)
    header, *rows = (city / "imu.csv").read_text().splitlines()
    rows = [row for row in rows if not 36 < float(row.partition(",")[0]) < 36.7]
    (city / "imu.csv").write_text("\n".join([header, *rows]))
    with settings.open("a") as file:
        file.write(f"safety_monitor: {json.dumps({'ros__parameters': {'limits': LIMITS}})}\n")
    replayed(
        folder / "out",
        city,
        "--config",
        settings,
        "--set",
        "bounds.rate=5",
        "--drop-gnss",
        "22:30",
        "--bag",
        "--set",
        "gnss.probation=1",
    )
    return folder / "out"


def copy_of(out, path, *topics):
    bag = Bag(out / "estimates_bag")
    with BagWriter(path) as copy:
        for topic, time, message in bag.messages(topic for topic in bag.counts if topic.name in topics):
            copy.write(topic.name, message, time)
    return path


def test_the_states_follow_the_robots_limits_and_the_monitors_rules(out):
    summary, rows = results(out)
    safety, state = summary["safety"], rows["safety_state"]
    assert (safety["source"], safety["limits"]) == ("replayed", LIMITS)
    assert (state[rows["hpl"] > 1.0] == State.STOP).all() and (rows["hpl"][state == State.OK] <= 0.8).all()
    back = rows["t"][(rows["t"] > 30) & (rows["hpl"] < 0.9)][0]
    assert rows["t"][(rows["t"] > 30) & (state > State.STOP)][0] == pytest.approx(back + 2)
    for name, share in safety["state_shares"].items():
        assert 0 < share == pytest.approx(np.mean(state == State[name.upper()]), abs=0.02)


def test_each_stop_has_its_time_place_and_cause(out):
    summary, rows = results(out)
    start, outage, silence = summary["safety"]["stops"]
    assert start["reasons"] == ["unavailable"] and "alignment waits" in start["cause"]

    first = rows[(rows["t"] > 22) & (rows["hpl"] > 1.0)][0]
    assert (outage["start"], outage["reasons"]) == (pytest.approx(first["t"]), ["horizontal"])
    assert list(outage["place"].values()) == pytest.approx(
        [first[k] for k in ("x", "y", "lat", "lon")], abs=1e-5
    )
    assert (outage["cause"], outage["cause_since"]) == ("no usable fix has come", pytest.approx(22, abs=0.7))
    assert "no usable fix has come, from" in (out / "report.html").read_text()

    assert (silence["reasons"], silence["start"]) == (["stale"], pytest.approx(36.4, abs=0.01))
    assert "IMU samples were lost" in silence["cause"] and silence["end"] is None


@pytest.mark.parametrize("bounds", ["/bounded_covariance", "/protection_levels"])
def test_recorded_decisions_are_reported_with_their_own_limits(out, tmp_path, bounds):
    bag = copy_of(out, tmp_path / "bag", bounds, "/safety/status", "/gnss/filtered")
    summary, rows = replayed(tmp_path / "out", bag, "--as-recorded", "--horizontal-limit", 50)
    original, original_rows = results(out)
    safety = summary["safety"]
    assert (safety["source"], safety["limits"]) == ("recorded", LIMITS)
    assert summary["bounds"]["horizontal"]["alert_limit"] == 50
    assert safety["state_shares"] == pytest.approx(original["safety"]["state_shares"])
    assert [stop["cause"] for stop in safety["stops"]] == [
        stop["cause"] for stop in original["safety"]["stops"]
    ]
    for column in ("safety_state", "hpl", "x"):
        assert rows[column] == pytest.approx(original_rows[column], nan_ok=True), column
    assert np.isfinite(rows["sigma_e"]).any() == (bounds == "/bounded_covariance")


def test_a_lateral_limit_is_held_against_the_level_that_the_node_would_publish(tmp_path):
    """That level is tighter for the entries off the diagonal, which a plain replay does not solve."""
    city = simulated(tmp_path / "city", "--imu-rate", 25, "--gnss-rate", 5, duration=28)
    options = "--set=bounds.rate=4", "--set=limits.lateral=0.8", "--drop-gnss", "22:28", "--no-report"
    plain = replayed(tmp_path / "plain", *city, *options).summary["safety"]
    assert plain["stops"][-1]["reasons"] == ["lateral"]
    assert plain == replayed(tmp_path / "whole", *city, *options, "--bag").summary["safety"]


def test_bounds_too_rare_for_the_timeout_are_named_as_what_held_the_stop(tmp_path):
    city = simulated(tmp_path / "city", "--imu-rate", 25, "--gnss-rate", 5, duration=22)
    safety = replayed(tmp_path / "out", *city, "--set=bounds.rate=2.7", "--no-report").summary["safety"]
    assert safety["state_shares"]["stop"] == 1 and "the bounds have stopped arriving" in safety["headline"]


def test_a_level_that_hovers_at_its_limit_is_one_reason_for_a_long_stop():
    stream, log = Stream(), StopLog()
    for changes in [{"status": 0}] * 30 + [{"level": 9.5}, {"level": 10.5}] * 20:
        decision = stream.send(**changes)
        log.add(stream.t, decision, None)
    [stop] = log.summary(AlertLimits(), False)["stops"]
    assert stop["reasons"] == ["unavailable"] and "protection level" in stop["mostly"]["description"]


def test_recorded_bounds_alone_go_through_the_monitor(out, tmp_path):
    bag = copy_of(out, tmp_path / "bag", "/bounded_covariance")
    summary, rows = replayed(tmp_path / "out", bag, "--horizontal-limit", 1, "--no-report")
    assert summary["safety"]["source"] == "replayed"
    assert (rows["safety_state"] == results(out).estimates["safety_state"]).all()


def test_a_monitor_that_died_counts_as_stop(out, tmp_path):
    bag = Bag(out / "estimates_bag")
    with BagWriter(tmp_path / "bag") as copy:
        for topic, time, message in bag.messages(bag.counts):
            if topic.name != "/safety/status" or time < 19e9:
                copy.write(topic.name, message, time)
    summary, rows = replayed(tmp_path / "out", tmp_path / "bag", "--as-recorded", "--no-report")
    assert rows["safety_state"][rows["t"] < 19][-1] > State.STOP
    assert (rows["safety_state"][rows["t"] > 20] == State.STOP).all()
    assert summary["safety"]["stops"][-1]["description"] == "no decision was recorded"
