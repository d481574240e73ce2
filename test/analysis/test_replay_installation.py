"""Replay of recordings whose installation is told only in part, or whose IMU is stamped late."""

import numpy as np
from replays import replayed

from qcbound_ros.config import dump_settings
from qcbound_ros.nav.events import Imu
from qcbound_ros.recordings.bag_writer import BagWriter, write_sensor_bag
from qcbound_ros.recordings.bags.typestore import TRANSFORMS
from qcbound_ros.recordings.csv_writer import write_csv_folder
from qcbound_ros.sim import scenario, simulate

RUN = simulate(scenario("city", duration=6.0, imu_rate=32.0, gnss_rate=4.0, aids=("heading",), start=1024.0))
VOUCHED = ["--set", "heading.baseline_yaw_sigma=0.01", "--no-report"]


def test_a_bag_has_no_bound_if_its_tf_static_lacks_the_imu_but_has_one_without_tf_static(tmp_path):
    write_sensor_bag(tmp_path / "sensors", RUN.events())
    with BagWriter(tmp_path / "tf") as bag:
        message, link = bag.blank(TRANSFORMS), bag.blank("geometry_msgs/msg/TransformStamped")
        link.header.frame_id, link.child_frame_id, link.transform.rotation.w = "base_link", "laser", 1.0
        message.transforms = [link]
        bag.write("/tf_static", message, 0)

    summary = replayed(tmp_path / "plain", tmp_path / "sensors", *VOUCHED).summary
    assert summary["bounds"]["status_shares"]["certified"] and summary["position"]["availability"]
    assert "A value was missing: gnss.lever_arm is not given" in " ".join(summary["verdict"]["details"])

    summary = replayed(tmp_path / "out", "--merge", tmp_path / "sensors", tmp_path / "tf", *VOUCHED).summary
    assert not summary["bounds"]["availability"] and not summary["position"]["availability"]
    assert [problem["code"] for problem in summary["problems"]][:2] == ["tf_missing", "lever_arm"]
    assert "base_link -> imu_link" in " ".join(summary["verdict"]["details"])
    assert "base_link -> imu_link" in str(summary["safety"])


def test_a_late_imu_with_its_time_offset_gives_the_results_of_a_punctual_one(tmp_path):
    def rows(delay):
        folder = tmp_path / f"late_by_{delay}"
        folder.mkdir()
        write_csv_folder(folder, (e._replace(t=e.t + delay) if type(e) is Imu else e for e in RUN.events()))
        (folder / "robot.yaml").write_text(dump_settings(RUN.parameters | {"imu.time_offset": -delay}))
        out = tmp_path / f"out_{delay}"
        estimates = replayed(out, folder, "--config", folder / "robot.yaml", "--no-report", "--tum").estimates
        assert np.isfinite(estimates["hpl"]).any()
        return [(out / name).read_text() for name in ("estimates.csv", "estimates.tum")]

    assert rows(0.25) == rows(0.0)
