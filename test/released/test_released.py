"""Programs that follow the last release's manual work, and what any release stored opens whole."""

import json
import pkgutil
import re
import shutil
import subprocess
import sys
from itertools import chain
from pathlib import Path

import numpy as np
import pytest
import yaml
from bound_messages import bound_message
from replays import replayed, results

from qcbound_ros.cli import main
from qcbound_ros.config import load_settings, named_in_file
from qcbound_ros.nav.datum import Datum
from qcbound_ros.nav.schema import specs, updated, values
from qcbound_ros.recordings import open_recording
from qcbound_ros.recordings.opening import open_reference
from qcbound_ros.retired import RETIRED
from qcbound_ros.safety.parameters import MonitorParameters
from qcbound_ros.settings import PlaySettings

ROOT = Path(__file__).parents[2]
HERE = Path(__file__).parent
RELEASES = [HERE / "b1c839f", HERE / "6133044"]
LAST = RELEASES[-1]


def stored(*patterns):
    return [path for release in RELEASES for pattern in patterns for path in sorted(release.glob(pattern))]


def short_name(path):
    return str(path.relative_to(HERE))


@pytest.fixture(scope="module", params=RELEASES, ids=short_name)
def release(request):
    return request.param


def offered(kind):
    """The words after `kind`, for each such line."""
    lines = (line.split() for line in (LAST / "offered.txt").read_text().splitlines())
    found = [words for first, *words in lines if first == kind]
    assert found
    return found


def test_every_name_is_there():
    for (name,) in offered("name"):
        pkgutil.resolve_name(f"qcbound_ros.{name}")


@pytest.mark.parametrize("page", ["library", "monitor", "simulation"])
def test_the_programs_of_the_manual_run(page):
    exec((LAST / "programs" / f"{page}.txt").read_text(), {"message": bound_message()})


def test_every_parameter_is_there_or_retired():
    known = specs(PlaySettings()) | specs(MonitorParameters())
    assert {name for (name,) in offered("parameter") if name not in known} == set(RETIRED)


@pytest.mark.parametrize("command", ["replay", "tune", "simulate", "validate"])
def test_every_flag_is_there(command, capsys):
    assert main([command, "--help"]) == 0
    usage = capsys.readouterr().out.split("\n\n")[0]
    promised = {flag for name, flag in offered("flag") if name == command}
    assert promised and promised <= set(re.findall(r"--[\w-]+", usage))


def definition(path):
    """The fields of a message or service in order, and its constants."""
    lines = [" ".join(line.partition("#")[0].split()) for line in path.read_text().splitlines()]
    constants = {line for line in lines if re.match(r"\S+ [A-Z0-9_]+ ?=", line)}
    return [line for line in lines if line and line not in constants], constants


@pytest.mark.parametrize("path", stored("msg/*", "srv/*"), ids=short_name)
def test_a_definition_keeps_its_fields_and_constants(path):
    old_fields, old_constants = definition(path)
    fields, constants = definition(ROOT / path.parent.name / path.name)
    assert fields == old_fields
    assert constants >= old_constants


def written_values(path):
    """By name, as plain YAML reads them, less those that belong to ROS."""
    (section,) = yaml.safe_load(path.read_text()).values()
    return {
        f"{group}.{name}": tuple(value) if isinstance(value, list) else value
        for group, members in section["ros__parameters"].items()
        if group not in ("qos_overrides", "use_sim_time", "start_type_description_service")
        for name, value in members.items()
    }


SETTINGS = stored("config/*", "tuned.yaml", "param_dump.yaml", "every_parameter.yaml", "recording/*.yaml")


@pytest.mark.parametrize("path", SETTINGS, ids=short_name)
def test_a_settings_file_loads_with_its_values_and_a_notice_of_each_retired_one(path, caplog):
    written = written_values(path)
    retired = [name for name in RETIRED if written.pop(name, None)]
    of_monitor = {name: value for name, value in written.items() if name in specs(MonitorParameters())}
    loaded = values(load_settings(path)) | values(updated(MonitorParameters(), of_monitor))
    assert written and {name: loaded[name] for name in written} == written
    assert sorted(message.split()[0] for message in caplog.messages) == sorted(retired)


def test_a_retired_parameter_on_the_command_line_gives_a_notice_on_stderr():
    arguments = [
        "validate",
        "city",
        "--duration",
        "2",
        "--runs",
        "1",
        "--jobs",
        "1",
        "--set",
        f"{RETIRED[0]}=0.1",
    ]
    result = subprocess.run([sys.executable, "-m", "qcbound_ros", *arguments], capture_output=True, text=True)
    assert result.returncode == 0 and f"{RETIRED[0]} is no longer used" in result.stderr


def test_tune_is_given_no_retired_name_from_a_file():
    assert named_in_file(LAST / "every_parameter.yaml") <= specs(PlaySettings()).keys()


def times(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=0).tolist()


def test_the_recording_opens_whole(release):
    folder = release / "recording"
    rows = {path.stem: times(path) for path in folder.glob("*.csv")}
    recording = open_recording(folder, load_settings(folder / "parameters.yaml"))
    assert [point.t for point in recording.reference().points()] == rows.pop("truth")
    assert sorted(event.t for event in recording.events()) == sorted(chain(*rows.values()))
    assert not recording.warnings


@pytest.fixture(scope="module")
def out(release, tmp_path_factory):
    """Today's replay, written over a copy of the stored one."""
    folder = shutil.copytree(release / "results", tmp_path_factory.mktemp("released") / "results")
    settings = "--config", release / "recording/parameters.yaml", "--set", "bounds.rate=0.5"
    settings += "--set", "gnss.unknown_arm_sigma=0"  # The upgrade step for an arm that really is zero.
    replayed(folder, release / "recording", *settings, "--no-report", "--tum", "--bag", "--overwrite")
    return folder


def test_the_replay_keeps_its_columns_and_what_they_mean(release, out):
    old, new = results(release / "results").estimates, results(out).estimates
    assert new.dtype.names[: len(old.dtype.names)] == old.dtype.names
    old = old[old["t"] <= times(release / "recording/imu.csv")[-1]]
    assert np.array_equal(new["t"], old["t"])
    old, new = old[-1], new[-1]
    assert new["status"] > 0
    # The bounds may have changed, but both estimates are within theirs of the same truth.
    assert np.hypot(new["x"] - old["x"], new["y"] - old["y"]) < new["hpl"] + old["hpl"] < 10
    for columns, tolerance in (("lat lon", 1e-5), ("alt z ve vn vu", 0.5), ("qx qy qz qw", 0.05)):
        for column in columns.split():
            assert new[column] == pytest.approx(old[column], abs=tolerance), column


def assert_old_keys_come_first(old, new, place):
    if isinstance(old, list):
        for old_item, new_item in zip(old[:1], new[:1], strict=False):
            assert_old_keys_come_first(old_item, new_item, place)
    elif place == "parameters":  # A new parameter joins its group.
        assert [key for key in new if key in old] == [key for key in old if key not in RETIRED]
    elif isinstance(old, dict) and place != "reason_shares":  # That lists only those that occurred.
        assert list(new)[: len(old)] == list(old), place
        for key in old:
            assert_old_keys_come_first(old[key], new[key], key)


def test_the_summary_keeps_its_keys(release, out):
    old, new = results(release / "results").summary, results(out).summary
    assert_old_keys_come_first(old, new, "summary")
    assert new["format_version"] == old["format_version"]
    assert new["verdict"]["grade"] == "held"


def test_the_result_bag_keeps_its_topics_and_type_hashes(release, out):
    def topics(path):
        listed = yaml.safe_load(path.read_text())["rosbag2_bagfile_information"]["topics_with_message_count"]
        return {json.dumps(topic["topic_metadata"], sort_keys=True) for topic in listed}

    assert topics(out / "estimates_bag" / "metadata.yaml") >= topics(release / "bag_metadata.yaml")


@pytest.mark.parametrize("name", ["estimates.csv", "estimates.tum"])
def test_stored_estimates_open_whole_as_a_reference(release, name):
    old = results(release / "results")
    datum = Datum(*old.summary["datum"].values())
    points = list(open_reference(str(release / "results" / name), release / "recording").points(datum))
    assert [point.t for point in points] == old.estimates["t"][1:].tolist()  # The first has no position.


def test_the_stored_bag_opens_whole(release, data, tmp_path):
    old = results(release / "results")
    bag = data.parent / "released" / release.name / "results" / "estimates_bag"
    if not bag.is_dir():
        pytest.skip(f"the bag that the release wrote is not at {bag}")
    read = replayed(tmp_path, bag, "--as-recorded", "--no-report")
    assert read.summary["warnings"] == []
    assert len(read.estimates) == len(old.estimates)
    for column in old.estimates.dtype.names:
        if not column.startswith("bias_"):  # No message carries them.
            expected = pytest.approx(old.estimates[column], rel=1e-6, abs=1e-5, nan_ok=True)
            assert read.estimates[column] == expected, column
