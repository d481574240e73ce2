"""Scores of hand-made bounds, on a vehicle that circles at 20 m/s, whose errors are known."""

import io
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from qcbound_ros.analysis.replay.bound_table import CSV_HEADER
from qcbound_ros.analysis.replay.digest import BoundDigest, ProblemLog
from qcbound_ros.analysis.replay.pairing import ERROR, ReferencePairing, WithheldPairing
from qcbound_ros.analysis.replay.scores import Containment, Stanford
from qcbound_ros.analysis.replay.verdict import REASONS
from qcbound_ros.analysis.replay.withholding import Outages
from qcbound_ros.nav.datum import Datum
from qcbound_ros.nav.events import Fix, Heading, Imu, Velocity, WheelOdometry
from qcbound_ros.nav.outputs import Certificate, Estimate, Problem, Reason, Status
from qcbound_ros.nav.parameters import ZERO, Parameters
from qcbound_ros.nav.schema import updated
from qcbound_ros.recordings.reference import Pose, ReferencePoint
from qcbound_ros.safety.parameters import AlertLimits

PLACE = Datum(60.0, 179.9999, 100.0)
DATUM = Datum(57.0, 172.0, 0.0)
"""So far away that the map's axes are turned by degrees from the local ones."""
MAP_R_PLACE = DATUM.local_R_map(PLACE.lat, PLACE.lon).T
SPEED, TURN = 20.0, 0.1


def pose(t, offset=ZERO):
    """Position and attitude in the frame of PLACE."""
    attitude = Rotation.from_euler("z", TURN * t)
    return SPEED / TURN * np.array([math.sin(TURN * t), 1 - math.cos(TURN * t), 0.0]) + offset, attitude


def bound(t, offset=ZERO, status=Status.CERTIFIED):
    position, attitude = pose(t, offset)
    geodetic = PLACE.to_geodetic(position)
    map_R_base = MAP_R_PLACE @ attitude.as_matrix()
    zero, P, sigma = np.zeros(3), np.eye(15), np.ones(4)
    state = DATUM.to_map(*geodetic), map_R_base[:, 0] * SPEED, map_R_base
    quaternion, rate = Rotation.from_matrix(map_R_base).as_quat(), np.array([0, 0, TURN])
    estimate = Estimate(t, *state, quaternion, rate, zero, zero, P, P[:6, :6], zero, P[:6, :6], True)
    reasons = Reason(0) if status == Status.CERTIFIED else Reason.ALIGNING
    where = DATUM, DATUM.local_R_map(*geodetic[:2]), ()
    sigmas = sigma, 0.8 * sigma, 1.2 * sigma
    return Certificate(t, status, reasons, 1, estimate, *where, P, P, P, P, *sigmas, 1e-7, 7.0, 6.0, 1.0)


def point(t, lever_arm=ZERO, yaw_error=0.0):
    position, attitude = pose(t)
    quaternion = (Rotation.from_euler("z", yaw_error) * attitude).as_quat()
    return ReferencePoint(
        t, *PLACE.to_geodetic(position + attitude.apply(lever_arm)), None, tuple(quaternion)
    )


def digest_of(bounds, outages, pairing, csv=None):
    digest = BoundDigest(outages, pairing, AlertLimits(), csv)
    for item in bounds:
        digest.add(item)
    digest.finish()
    return digest


def withheld(bounds, fixes, windows, lever_arm=ZERO, **changes):
    outages = Outages(windows, 0.0)
    assert not list(outages.withhold(iter(fixes), updated(Parameters(), changes)))
    return digest_of(bounds, outages, WithheldPairing(outages, lever_arm))


def test_a_withheld_fix_is_scored_at_the_antenna_and_at_its_own_stamp():
    arm, stamps = (2.0, 1.0, 0.5), np.arange(2.045, 4, 0.25)  # 0.9 m from the nearest bound
    fixes = [Fix(t - 0.02, *point(t, arm)[1:4]) for t in stamps]
    bounds = [bound(t, (0.3, -0.4, 0.1)) for t in np.arange(0, 5, 0.1)]
    digest = withheld(bounds, fixes, [(2, 4)], arm, **{"gnss.time_offset": 0.02})
    assert digest.errors.rows["t"] == pytest.approx(stamps)
    assert digest.errors.rows["error"][:, :3] == pytest.approx(np.tile([-0.3, 0.4, -0.1], (8, 1)), abs=0.003)


def test_drift_is_never_scored_with_an_estimate_from_after_the_outage():
    drift = {1: 3.0, 3: 4.0}
    bounds = [bound(t, (drift.get(int(t), 0.0), 0, 0)) for t in np.arange(0.001, 5, 0.1)]
    fixes = [Fix(*point(t)[:4]) for t in (1.5, 2.0, 3.5, 4.0)]
    outages = withheld(bounds, fixes, [(3, 4), (1, 2), (4.5, 4.6)]).scores.outages()
    assert outages["drift"] == pytest.approx(math.sqrt((9 + 16) / 2), abs=0.01)
    assert [window["withheld_fixes"] for window in outages["windows"]] == [2, 2, 0]
    assert outages["windows"][2]["final_error"] is None


def test_fixes_with_no_position_are_not_scored_and_no_height_is_horizontal_only():
    good = Fix(*point(1.5)[:4])
    fixes = [good._replace(t=1.1, lat=math.nan), good._replace(t=1.2, status=-1), Fix(1.3, 0, 0, 0)]
    fixes += [good._replace(alt=math.nan)] * 2
    scores = withheld(map(bound, np.arange(0, 3, 0.1)), fixes, [(1, 2)]).scores.outages()
    assert (scores["samples"], scores["vertical"], scores["heading"]) == (1, None, None)
    assert scores["horizontal"]["max_error"] < 1e-3


@pytest.mark.parametrize(("period", "count"), [(0.03, 2100), (1.0, 210)])
def test_each_bound_meets_one_reference_point_at_most_across_batches(period, count):
    outages, arm = Outages([], 0.0), (1.0, 0.0, 0.0)
    points = (point(t, arm, 0.02) for t in np.arange(0.04, 210, period))
    digest = digest_of(map(bound, np.arange(2100) / 10), outages, ReferencePairing(points, outages, arm))
    errors = digest.errors.rows["error"]
    assert len(errors) == count
    assert np.abs(errors[:, :3]).max() < 0.002
    assert errors[:, 3] == pytest.approx(0.02, abs=2e-4)


@pytest.mark.parametrize("datum", [DATUM, None])
def test_a_reference_in_the_map_needs_no_datum_and_its_errors_are_in_local_axes(datum):
    outages, stamps, offset = Outages([], 0.0), np.arange(5) / 10, np.array([0.3, -0.2, 0.1])
    turn = Rotation.from_rotvec(0.02 * MAP_R_PLACE[:, 2])
    true = [bound(t, offset).estimate for t in stamps]
    poses = (
        Pose(e.t, tuple(e.position), tuple((turn * Rotation.from_quat(e.quaternion)).as_quat())) for e in true
    )
    bounds = [bound(t)._replace(datum=datum) for t in stamps]
    errors = digest_of(bounds, outages, ReferencePairing(poses, outages, ZERO)).errors.rows["error"]
    assert errors == pytest.approx(np.tile([*offset, 0.02], (5, 1)), abs=1e-5)


def test_scoring_stops_where_time_jumps_back_but_the_statistics_go_on():
    outages, stamps = Outages([], 0.0), np.arange(30) / 10
    pairing = ReferencePairing(map(point, stamps), outages, ZERO)
    digest = digest_of(map(bound, [*stamps, *stamps]), outages, pairing)
    assert (digest.errors.count, digest.scored_until) == (30, 2.9)
    assert digest.statistics.summary()["duration"] == pytest.approx(5.8)


def test_rows_are_in_local_axes_and_the_statistics_count_them():
    statuses = [Status.UNAVAILABLE] * 4 + [Status.CONDITIONAL, Status.UNAVAILABLE] + [Status.CERTIFIED] * 4
    bounds = [bound(float(t), status=status) for t, status in enumerate(statuses)]
    bounds[0] = bounds[0]._replace(estimate=None)
    csv = io.StringIO()
    summary = digest_of(bounds, Outages([], 0.0), None, csv).statistics.summary()
    assert summary["status_shares"] == {"unavailable": 0.5, "conditional": 0.1, "certified": 0.4}
    assert summary["reason_shares"] == {"aligning": 0.6}
    assert (summary["first_available"], summary["availability_since_first"]) == (4.0, 5 / 6)
    assert summary["median_upper_over_nominal"] == pytest.approx(1.2, rel=1e-4)

    rows = np.genfromtxt(io.StringIO(CSV_HEADER + csv.getvalue()), delimiter=",", names=True)
    assert np.isnan(rows["lat"][0])
    row = rows[5]
    assert [row["ve"], row["vn"], row["vu"]] == pytest.approx(
        [20 * math.cos(0.5), 20 * math.sin(0.5), 0], abs=2e-3
    )
    assert [row[f"q{axis}"] for axis in "xyzw"] == pytest.approx(pose(5.0)[1].as_quat(), abs=1e-4)
    assert (row["lower_u"], row["sigma_n"], row["upper_e"], row["hpl"], row["vpl"]) == (0.8, 1, 1.2, 7, 6)


def errors(*cases):
    """Cases of (east error, north error, protection level), with a nominal sigma of 1 and an upper of 2."""
    rows = np.zeros(len(cases), ERROR)
    rows["error"][:, :2], rows["error"][:, 2:] = np.array(cases)[:, :2], math.nan
    rows["protection"] = np.array(cases)[:, 2:]
    rows["sigma"], rows["upper"], rows["status"] = 1, 2, np.isfinite(rows["protection"][:, 0])
    return rows


def test_containment_counts_either_axis_and_leaves_out_errors_with_no_bound():
    counts = Containment()
    counts.add(errors((2.9, 2.9, 10), (0, -4, 10), (-7, 0, 10), (9, 12, 10), (100, 0, math.inf)))
    assert counts.samples == 5
    assert counts.summary()["horizontal"] == {
        "bounded": 4,
        "rms_error": pytest.approx(math.sqrt((2 * 2.9**2 + 16 + 49 + 225) / 4)),
        "max_error": 15,
        "outside_3_nominal_sigma": 0.75,
        "outside_3_upper_sigma": 0.5,
        "outside_protection_level": 1,
        "max_error_over_protection_level": 1.5,
    }


@pytest.mark.parametrize(
    ("error", "level", "region"),
    [
        (0, 5, "normal"),
        (6, 5, "misleading"),
        (1e9, 5, "hazardous"),
        (11, 12, "unavailable"),
        (13, 12, "unavailable_misleading"),
        (1, math.inf, "no_bound"),
    ],
)
def test_stanford_regions(error, level, region):
    diagram = Stanford(0, 10.0)
    diagram.add(errors((error, 0, level)))
    assert +diagram.regions == {region: 1}
    assert diagram.cells.sum() == (region != "no_bound")


def test_an_outage_withholds_all_of_gnss_after_its_start_and_up_to_its_end():
    def events(t):
        return [
            Imu(t, ZERO, ZERO),
            WheelOdometry(t, 1),
            Fix(t, 1, 1, 1),
            Velocity(t, ZERO),
            Heading(t + 1e9, 0),
        ]

    outages = Outages([(2, 3), (1, 2.5)], 100.0)
    stream = [event for t in (101, 102, 103, 104) for event in events(t)]
    kept = outages.withhold(iter(stream), updated(Parameters(), {"heading.time_offset": -1e9}))
    assert list(kept) == [*events(101), *events(102)[:2], *events(103)[:2], *events(104)]
    assert (outages.windows, outages.withheld) == ([(1, 3)], [2])


def test_a_problem_that_has_passed_is_remembered_at_its_gravest():
    log, gap = ProblemLog(), Problem("gap", 1, "imu", "a gap", "mend it")
    log.add(0.0, [Problem("start_up", 1, "", "waiting", "")])
    log.add(1.0, [Problem("note", 0, "", "a note", ""), gap])
    log.add(2.0, [gap._replace(level=2, cause="a long gap")])
    log.add(3.0, [gap])
    log.add(4.0, [])
    gravest, note = log.summary()
    assert note["code"] == "note"
    assert gravest == {
        **gap._asdict(),
        "level": 2,
        "cause": "a long gap",
        "first": 1,
        "last": 3,
        "at_end": False,
    }


def test_every_reason_has_its_plain_words():
    assert set(REASONS) == {name.lower() for name in Reason.__members__}
