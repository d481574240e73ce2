"""A receiver that falls to float, or comes back wrong, against the installed nav_node over DDS."""

import itertools
import math

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from replays import replayed
from ros_harness import NavNode, stamp_of, write_bag, xyz

from qcbound_ros.msg import BoundedCovariance, PositionIntegrity
from qcbound_ros.nav.events import Solution
from qcbound_ros.nav.outputs import FixTrust
from qcbound_ros.nav.tracking.trust import Trust
from qcbound_ros.recordings.bags.typestore import BOUNDS
from qcbound_ros.ros.trust_log import TrustLog
from qcbound_ros.safety.fix_trust import from_values
from qcbound_ros.sim import Stretch, scenario, simulate


def driven(graph, **changes):
    """The trouble begins at 20 s. No level may be passed, and each must be back by the end."""
    run = simulate(scenario("city-consumer-rtk", imu_rate=20.0, gnss_rate=2.0, **changes))
    positions = graph.listen(PositionIntegrity, "position_integrity")
    nav = NavNode(graph, run.parameters | {"bounds.rate": 2.0, "filter.rate": 4.0, "use_sim_time": True})
    for _, events in itertools.groupby(run.events(), lambda event: math.ceil(2 * event.t - 1e-6)):
        nav.send(events)
    graph.wait_until(lambda: stamp_of(positions[-1]) == stamp_of(nav.bounds[-1]), "the last position")
    errors = {stamp_of(b): xyz(b.pose.position) - run.truth_at(stamp_of(b)).position for b in nav.bounds}
    for messages in nav.bounds, positions:
        late = [message for message in messages if stamp_of(message) > 17 and stamp_of(message) in errors]
        for message in late:
            east, north, up = errors[stamp_of(message)]
            assert math.hypot(east, north) < message.horizontal_protection_level < math.inf
            assert abs(up) < message.vertical_protection_level
        assert late[-1].horizontal_protection_level < 1.5 * late[0].horizontal_protection_level
        assert late[-1].status == BoundedCovariance.CERTIFIED
    return nav, max(np.linalg.norm(error) for t, error in errors.items() if t > 17)


def told(nav):
    return [
        line.partition("fix: the fixes ")[2]
        for line in nav.process.output.splitlines()
        if "fix: the fixes" in line
    ]


def test_float_that_drifts_passes_no_level_and_is_shown_live_and_as_recorded(graph, tmp_path):
    reports = graph.listen(DiagnosticArray, "diagnostics")
    drift = Stretch(20.0, 36.0, "float", sigma=0.25, drift=(0.5, 0.0, 0.0))
    nav, worst = driven(graph, duration=51.0, outages=(), stretches=(drift,), solution=Solution.FIXED)
    assert worst > 2.0
    status = nav.diagnostic("filter", lambda status: status.values["fix_trust_since"].startswith("4"))
    assert status.values["fix_trust"] == "TRUSTED"
    fell, returned, trusted = told(nav)
    assert "fallen to float" in fell and "on probation" in returned and trusted == "are trusted again"

    records = [("/bounded_covariance", BOUNDS, bound) for bound in nav.bounds]
    records += [("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray", report) for report in reports]
    for report in reports:  # The bag's topics are in no namespace.
        for part in report.status:
            part.hardware_id = "nav_node"
    summary, rows = replayed(tmp_path / "out", write_bag(tmp_path / "bag", records), "--no-report")
    changes = rows[1:][np.diff(rows["fix_trust"]) != 0]
    assert changes["fix_trust"].tolist() == [FixTrust.DEGRADED, FixTrust.PROBATION, FixTrust.TRUSTED]
    assert np.allclose(changes["t"], [20.5, 36.5, 46.5], atol=0.51)
    assert "The fixes were degraded" in summary["verdict"]["details"][1]


def test_a_wrong_fix_after_a_tunnel_passes_no_level(graph):
    wrong = Stretch(35.0, 40.0, "wrong_fix", error=(8.0, 0.0, 0.0))
    nav, worst = driven(graph, duration=56.0, outages=((20.0, 35.0),), stretches=(wrong,))
    assert worst > 2.0
    returned, trusted = told(nav)
    assert "on probation" in returned and trusted == "are trusted again"


def test_a_receiver_that_flickers_fills_no_log_and_no_change_is_lost():
    lines, reported = [], []
    log = TrustLog(lines.append)
    standings = [FixTrust.DEGRADED, FixTrust.PROBATION] * 150 + [FixTrust.DEGRADED] * 100
    for count, standing in enumerate(standings):
        log.add(count / 5, Trust(standing=standing))
        if count % 5 == 4:
            reported += from_values(log.report())
    assert len(lines) <= 8 and "fallen to float" in lines[-1]
    counts = [int(line.rpartition("(")[2].split()[0]) if line.endswith("line)") else 1 for line in lines]
    assert sum(counts) == 301
    assert list(dict.fromkeys(reported)) == [(count / 5, each) for count, each in enumerate(standings[:301])]
