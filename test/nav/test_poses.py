"""Poses on a map, pose odometry and a magnetic heading, through the real navigator."""

import math
from itertools import pairwise

import numpy as np
import pytest
from drives import Drive, edited, simulated
from faults import worst
from installations import CHEAP, bounded_share
from poses import POSE_SIGMAS, magnetic_headings, map_poses, merged, odometry_poses, yawed
from scipy.spatial.transform import Rotation

from qcbound_ros.nav.aids import compass
from qcbound_ros.nav.aids.compass import compass_reading
from qcbound_ros.nav.events import Imu, MagneticHeading, MapPose, OdometryPose
from qcbound_ros.nav.inertial.odometry import BODY_VELOCITY, RATE
from qcbound_ros.nav.inertial.state import span
from qcbound_ros.nav.outputs import Reason, Status
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import updated
from qcbound_ros.nav.tracking import fusion
from qcbound_ros.nav.tracking import map_poses as pose_control
from qcbound_ros.nav.tracking.innovations import Fit

FAST = CHEAP | {"filter.rate": 5.0, "bounds.samples": 1}
NO_DATUM = {"datum.fixed": False}
DRIFTS = {"pose_odometry.position_drift": 0.01, "pose_odometry.heading_drift": 0.001}
ORIGIN = (30.0, -20.0, 0.0, 2.0)


def rover(duration, fixes=(), **fields):
    """It has fixes only within that span."""
    outages = ((-1.0, fixes[0]), (fixes[1], 1e3)) if fixes else ((-1.0, 1e3),)
    return simulated("rover-consumer-rtk", duration=duration, outages=outages, imu_rate=20.0, **fields)


def driven(run, *others, changes=None, aligned=False):
    drive = Drive(run, FAST | (changes or {}), aligned).feed(merged(run.events(), *others))
    drive.navigator.flush()
    return drive


def moved(run, poses, begin, end, by=2.0, turn=0.0):
    def edit(pose):
        quaternion = tuple((yawed([turn])[0] * Rotation.from_quat(pose.quaternion)).as_quat())
        return pose._replace(position=tuple(np.add(pose.position, (by, 0, 0))), quaternion=quaternion)

    return list(edited(run, MapPose, edit, begin, end, poses))


def frozen(run, kind, poses, begin, end=math.inf):
    last = next(pose for pose in poses if pose.t >= run.scenario.start + begin)
    return list(edited(run, kind, lambda pose: last._replace(t=pose.t), begin, end, poses))


def map_errors(run, bounds, origin=(0.0, 0.0, 0.0, 0.0)):
    """Horizontal, over their levels, on the map that has this origin in the run's."""
    truth = yawed([-origin[3]]).apply(run.truth_at([bound.t for bound in bounds]).position - origin[:3])
    errors = np.hypot(*(truth - [bound.estimate.position for bound in bounds])[:, :2].T)
    return errors / [bound.horizontal_protection_level for bound in bounds]


@pytest.mark.parametrize("planar", [True, False])
def test_a_certificate_starts_from_poses_with_no_fix(planar):
    run = rover(15.0)
    poses = map_poses(run, origin=ORIGIN, planar=planar)
    drive = driven(run, poses, changes={"pose.origin": ORIGIN})
    assert drive.statuses(10.0) == {Status.CERTIFIED} and worst(drive) < 1.0
    assert drive.last.horizontal_protection_level < 1.5
    assert (drive.last.vertical_protection_level > 20.0) == planar
    assert not [problem for problem in drive.health.problems if problem.level]


@pytest.mark.parametrize("repeats", [False, True])
def test_one_pose_gives_a_standing_robot_a_bound_on_which_it_may_set_off(repeats):
    run = rover(16.0, initial_rest=10.0, aids=("odometry", "no_slip"), wheel_yaw_rate="true", dead_band=0.05)
    poses = map_poses(run, begin=1.0, end=10.0)
    poses = frozen(run, MapPose, poses, 1.0) if repeats else poses[:1]
    drive = driven(run, poses, changes={"rest.enabled": True, "odometry.least_speed": 0.0})
    assert {bound.reasons for bound in drive.between(6.0, 10.0)} == {Reason.UNPROVEN}
    assert bounded_share(drive, 6.0) == 1.0 and worst(drive) < 1.0


def test_a_first_pose_that_is_turned_starts_no_certificate():
    run = rover(25.0, aids=("odometry",))
    drive = driven(run, moved(run, map_poses(run), 0.0, 0.6, by=0.0, turn=1.0))
    assert worst(drive) < 1.0 and drive.last.status is not Status.UNAVAILABLE


def test_with_no_datum_a_given_pose_defines_the_map_and_fixes_tie_it_to_the_earth():
    run = rover(30.0, fixes=(8.0, 99.0), initial_rest=5.0, aids=("odometry", "no_slip"))
    drive = Drive(run, FAST | NO_DATUM, aligned=False).advance(0.0, 2.0)
    [pose] = map_poses(run, begin=2.0, end=2.1, origin=ORIGIN, planar=False)
    drive.navigator.set_pose(pose.position, pose.quaternion, np.diag(np.repeat([0.05, 0.02], 3) ** 2))
    drive.advance(2.0, 30.0)
    untied = drive.between(3.0, 8.0)
    assert {bound.status for bound in untied} == {Status.CONDITIONAL} and untied[-1].datum is None
    assert map_errors(run, untied, ORIGIN).max() < 1.0 and worst(drive) < 1.0
    assert drive.navigator.datum.yaw == pytest.approx(ORIGIN[3], abs=0.15)


@pytest.mark.parametrize(
    ("parameter", "value", "bias"),
    [
        ("pose.constant_fraction", 100.0, (1.6, 0, 0, 0)),
        ("pose.origin_sigma", 0.5, (1.6, 0, 0, 0)),
        ("pose.origin_yaw_sigma", 0.02, None),
        ("pose.height_sigma", 5.0, 12.0),
    ],
)
def test_a_lasting_error_of_the_poses_is_covered_but_only_with_its_sigma(parameter, value, bias):
    run = rover(10.0)
    if isinstance(bias, tuple):
        poses, told = map_poses(run, bias=bias), {"alignment.heading_sigma": 0.35}
    elif bias:
        poses, told = map_poses(run), {"pose.origin": (0.0, 0.0, bias, 0.0)}
    else:
        poses, told = map_poses(run, origin=(-60.0, 0.0, 0.0, 0.04)), {"pose.origin": (-60.0, 0.0, 0.0, 0.0)}
    covered, bare = (driven(run, poses, changes=told | {parameter: each}) for each in (value, 0.0))
    assert bounded_share(covered, 8.0) == 1.0 and worst(covered) < 1.0 < worst(bare)


def test_poses_that_are_off_for_a_while_are_treated_as_a_jump_of_the_fixes_is():
    run = rover(32.0, aids=("odometry",))
    drive = driven(run, moved(run, map_poses(run), 12.0, 22.0))
    assert worst(drive) < 1.0 and bounded_share(drive, 8.0) == 1.0
    assert "pose_jump" in drive.problems and "reset" in drive.problems
    assert all(bound.reasons & Reason.RESET for bound in drive.between(14.0, 26.0))
    assert drive.health.resets["pose_jump"] == 2 and drive.last.status is Status.CERTIFIED


def test_a_loop_closure_is_followed_and_covered_until_it_is_acknowledged():
    run = rover(22.0, aids=("odometry",))
    poses = map_poses(run)
    drive = driven(run, moved(run, poses, 0.0, 12.0))
    assert drive.last.reasons == Reason.RESET and drive.last.horizontal_protection_level > 2.0
    assert math.hypot(*drive.errors([drive.last])[0, :2]) < 0.2
    drive.navigator.acknowledge()
    assert "reset" not in {problem.code for problem in drive.health.problems}


def test_a_localiser_that_is_lost_and_turned_leaves_no_bound():
    run = rover(25.0, aids=("odometry",))
    drive = driven(run, moved(run, map_poses(run), 12.0, math.inf, by=4.0, turn=1.0))
    assert worst(drive) < 1.0 and "parted" in drive.problems and drive.statuses(19.0) == {Status.UNAVAILABLE}


def test_poses_that_good_fixes_contradict_stay_out_after_the_fixes_have_gone():
    run = rover(30.0, fixes=(0.0, 18.0), aids=("odometry",))
    drive = driven(run, moved(run, map_poses(run), 10.0, math.inf), aligned=True)
    assert worst(drive) < 1.0 and drive.statuses(1.0) == {Status.CERTIFIED}
    assert "pose.origin" in drive.problems["pose_jump"].cure and "pose_jump" not in drive.health.resets


def test_poses_that_good_fixes_have_overruled_start_no_certificate_after_a_restart():
    run = rover(34.0, fixes=(0.0, 14.0), aids=("odometry",))
    events = edited(run, Imu, lambda sample: [], 18.0, 19.5)
    poses = moved(run, map_poses(run), 8.0, math.inf, by=3.0)
    drive = Drive(run, FAST).feed(merged(events, poses))
    assert worst(drive) < 1.0 and drive.statuses(20.0) == {Status.UNAVAILABLE}
    drive.navigator.reset()
    assert not drive.navigator._timeline.track.trust.poses.is_overruled


def test_a_lasting_error_of_the_poses_yaw_is_one_draw_and_fails_no_test(monkeypatch):
    """It is 3.5 of the stated sigmas, and the filter knows its heading better."""
    run = rover(25.0, fixes=(0.0, 99.0), aids=("odometry", "no_slip"))
    poses = map_poses(run, bias=(0, 0, 0, 3.5 * POSE_SIGMAS[3]), rate=5.0)
    assert driven(run, poses, aligned=True).statuses(1.0) == {Status.CERTIFIED}
    monkeypatch.setattr(fusion, "Fit", lambda nis, dof, lasting: Fit(nis, dof))
    assert "aid_suspended" in driven(run, poses, aligned=True).problems


def test_the_yaw_of_a_map_is_learnt_beside_fixes_and_holds_far_from_its_origin():
    run, origin = rover(25.0, fixes=(0.0, 15.0), aids=("odometry",)), (-300.0, 0.0, 0.0, 0.1)
    changes = {"pose.origin": (*origin[:3], 0.0), "pose.origin_yaw_sigma": 0.1}
    drive = driven(run, map_poses(run, origin=origin), changes=changes, aligned=True)
    assert worst(drive) < 1.0 and bounded_share(drive) == 1.0 and "pose_jump" not in drive.problems


@pytest.mark.parametrize("fixes_begin", [0.0, 6.0])
def test_a_map_that_nobody_has_placed_is_not_taken_for_ours_beside_coarse_fixes(fixes_begin):
    run = simulated("rover-consumer-standard", duration=25.0, imu_rate=20.0, outages=((-1.0, fixes_begin),))
    poses = map_poses(run, origin=(3.0, 2.0, 0.0, 0.0))
    drive, vouched = (driven(run, poses, changes={"pose.on_our_map": each}) for each in (False, True))
    for each in (drive, vouched):
        each.bounds = each.between(fixes_begin + 1.5)
    assert worst(drive) < 1.0 < worst(vouched) and "pose.origin" in drive.problems["pose_origin"].cure


def test_a_frozen_pose_is_left_out_and_named():
    run = rover(20.0, aids=("odometry",))
    drive = driven(run, frozen(run, MapPose, map_poses(run), 10.0))
    assert worst(drive) < 1.0 and bounded_share(drive, 8.0) == 1.0
    assert (
        drive.problems["frozen"].sensor == "pose" and drive.health.sensors["pose"].dropped["unchanged"] > 15
    )


def test_with_no_datum_the_first_good_fixes_tie_the_localisers_map_to_the_earth():
    run = rover(30.0, fixes=(10.0, 99.0), aids=("odometry",))
    drive = driven(run, map_poses(run, origin=ORIGIN), changes=NO_DATUM)
    untied = [bound for bound in drive.between(9.0, 12.0) if bound.datum is None]
    assert len(untied) > 3 and {bound.status for bound in untied} == {Status.CERTIFIED}
    assert map_errors(run, untied, ORIGIN).max() < 1.0 and "map_untied" in drive.problems
    assert drive.navigator.datum.yaw == pytest.approx(ORIGIN[3], abs=0.1)
    assert drive.last.status is Status.CERTIFIED and worst(drive) < 1.0
    assert map_errors(run, [drive.last], ORIGIN)[0] * drive.last.horizontal_protection_level < 1.0


@pytest.mark.parametrize("aids", [(), ("heading",)])
def test_a_vehicle_that_stands_ties_no_map_and_takes_no_heading_on_the_earth_for_one_on_it(aids):
    run = rover(25.0, fixes=(0.0, 99.0), initial_rest=25.0, aids=aids)
    poses = map_poses(run, origin=ORIGIN, bias=np.outer(np.sin(np.arange(49) / 3), (0.15, 0, 0, 0)))
    drive = driven(run, poses, changes=NO_DATUM | {"heading.baseline_yaw_sigma": 0.02})
    assert drive.navigator.datum is None and drive.statuses(10.0) == {Status.CERTIFIED}
    assert ("map_untied" in drive.health.sensors["heading"].dropped) == bool(aids)


def test_a_map_that_is_put_where_the_filter_is_tells_it_nothing_of_its_place(monkeypatch):
    run = rover(34.0, fixes=(0.0, 25.0), aids=("odometry", "no_slip"))
    poses = map_poses(run, begin=33.0, origin=ORIGIN)

    def variance(*others):
        return np.linalg.eigvalsh(driven(run, *others, changes=NO_DATUM).last.estimate.covariance[:2, :2])[-1]

    alone = variance()
    assert variance(poses) >= alone
    monkeypatch.setattr(pose_control, "_apart_from_placement", lambda track, pose: track)
    assert variance(poses) < 0.98 * alone


def test_poses_that_begin_after_the_alignment_have_their_map_put_where_the_filter_is():
    run = rover(45.0, fixes=(0.0, 32.0), aids=("odometry", "no_slip"))
    drive = driven(run, map_poses(run, begin=22.0, origin=ORIGIN), changes=NO_DATUM)
    assert (
        drive.navigator.datum.yaw == 0.0 and drive.statuses(22.0) == {Status.CERTIFIED} and worst(drive) < 1.0
    )
    assert drive.health.sensors["pose"].fused > 40 and "pose_jump" not in drive.problems


def test_pose_odometry_carries_the_bound_through_an_outage_and_learns_its_scale():
    run = rover(45.0, fixes=(0.0, 25.0))
    poses = odometry_poses(run, scale=0.03, mounting=0.02)
    navigator = (drive := driven(run, poses, changes=DRIFTS, aligned=True)).navigator
    assert drive.statuses(1.0) == {Status.CERTIFIED} and worst(drive) < 1.0
    assert (
        drive.last.horizontal_protection_level
        < 0.2 * driven(run, aligned=True).last.horizontal_protection_level
    )
    state = navigator._timeline.track.aligned
    assert state.x[span(state.layout, "pose_odometry_scale")] == pytest.approx([0.03], abs=0.01)


@pytest.mark.parametrize(
    ("parameter", "value", "fields"),
    [
        ("scale_sigma", 0.1, {"scale": 0.2}),
        ("mounting_sigma", 0.1, {"scale": 0.0, "mounting": 0.2}),
        ("position_drift", 0.3, {"scale": 0.2}),
        ("heading_drift", 0.06, {"scale": 0.0, "yaw_drift": 0.06}),
    ],
)
def test_an_error_of_the_pose_odometry_is_covered_but_only_with_its_sigma(parameter, value, fields):
    run = rover(9.0)
    exact = {f"pose_odometry.{name}": 0.0 for name in ("scale_sigma", "mounting_sigma", "gate_probability")}
    exact |= {"pose_odometry.position_drift": 0.0, "pose_odometry.heading_drift": 0.0, "bounds.rate": 0.5}
    exact |= {"integrity.false_alarm_probability": 0.0, "imu.gyro_bias_sigma": 0.03}
    covered, bare = (
        driven(
            run,
            odometry_poses(run, **fields),
            changes=exact | {f"pose_odometry.{parameter}": each},
            aligned=True,
        )
        for each in (value, 0.0)
    )
    assert bounded_share(covered) == 1.0 and worst(covered) < 1.0 < worst(bare)


def test_pose_odometry_that_comes_twice_is_no_faster_for_that():
    run = rover(15.0)
    poses = odometry_poses(run, scale=0.0)
    poses = [poses[k - k % 2]._replace(t=pose.t) for k, pose in enumerate(poses)]
    drive = driven(run, poses, aligned=True)
    assert bounded_share(drive) == 1.0 and np.hypot(*drive.errors([drive.last])[0, :2]) < 0.5


def test_the_noise_of_the_pose_odometry_does_not_pass_for_a_scale_error():
    run, rng = simulated("city", duration=60.0, imu_rate=20.0), np.random.default_rng(0)
    poses = odometry_poses(run, scale=0.0)
    noise = np.cumsum(rng.normal(0.0, 0.15, (len(poses), 3)), axis=0)
    poses = [pose._replace(position=tuple(pose.position + n)) for pose, n in zip(poses, noise, strict=True)]
    changes = {"pose_odometry.position_drift": 0.1, "bounds.enabled": False}
    state = driven(run, poses, changes=changes, aligned=True).navigator._timeline.track.aligned
    scale = state.layout.pose_odometry_scale
    assert abs(state.x[scale]) < 2.5 * state.P[scale, scale] ** 0.5 < 0.02


def test_a_reset_of_the_pose_odometry_is_survived_and_named():
    run = rover(20.0)
    drive = driven(run, odometry_poses(run, reset_at=10.0), changes=DRIFTS, aligned=True)
    assert drive.statuses(1.0) == {Status.CERTIFIED} and worst(drive) < 1.0
    assert (
        "pose_odometry_reset" in drive.problems
        and drive.health.sensors["pose_odometry"].dropped["gated"] == 1
    )


def test_pose_odometry_that_freezes_is_left_out_and_named():
    run = rover(20.0)
    drive = driven(
        run, frozen(run, OdometryPose, odometry_poses(run), 8.0, 13.0), changes=DRIFTS, aligned=True
    )
    assert (
        bounded_share(drive) == 1.0
        and worst(drive) < 1.0
        and drive.problems["frozen"].sensor == "pose_odometry"
    )


@pytest.mark.parametrize("aids", [("odometry",), ()])
def test_the_vehicles_own_motion_comes_with_no_fix_and_no_pose(aids):
    run = rover(10.0, aids=aids, initial_rest=3.0)
    navigator, motions = Drive(run, FAST, aligned=False).navigator, {}
    for event in merged(run.events(), [] if aids else odometry_poses(run)):
        navigator.feed(event)
        if isinstance(event, Imu) and (motion := navigator.own_motion()) is not None:
            motions[event.t] = motion[BODY_VELOCITY:RATE]
    stamps = list(motions)
    assert navigator.estimate() is None and stamps[0] < run.scenario.start + 0.5
    assert max(b - a for a, b in pairwise(stamps)) < 0.06
    truth = run.truth_at(stamps[20:])
    own = np.einsum("kji,kj->ki", truth.map_R_base, truth.velocity)
    assert np.abs(own - list(motions.values())[20:])[:, :2].max() < 0.3


BASE = {"compass.axes": "base"}


@pytest.mark.parametrize(
    ("declination", "told", "deviation", "parameter"),
    [
        (0.3, 0.0, lambda t, yaw: 0 * t, "compass.unknown_declination_sigma"),
        (0.3, 0.3, lambda t, yaw: 0.25 + 0 * t, "compass.deviation_sigma"),
    ],
)
def test_a_magnetic_heading_aligns_a_standing_vehicle_and_its_stated_sigma_excuses_nothing(
    declination, told, deviation, parameter
):
    run = rover(30.0, fixes=(0.0, 99.0), initial_rest=30.0)
    headings = magnetic_headings(run, declination, deviation)
    changes = BASE | {"compass.declination": told, "alignment.patience": 10.0, "bounds.restart_after": 0.0}
    changes |= {} if told else {"compass.deviation_sigma": 0.01}
    covered, bare = (driven(run, headings, changes=changes | more) for more in ({}, {parameter: 0.0}))
    assert bounded_share(covered, 20.0) == 1.0 and worst(covered) < 1.0 < worst(bare)


def test_a_deviation_that_changes_is_expected_but_only_as_its_state_moves_on(monkeypatch):
    run = rover(30.0, fixes=(0.0, 99.0), initial_rest=30.0)
    headings = magnetic_headings(run, 0.1, lambda t, yaw: 0.25 * (t > 22.0) - 0.15)
    headings = list(edited(run, MagneticHeading, lambda heading: [], 18.0, 26.0, headings))
    changes = BASE | {"compass.declination": 0.1, "alignment.patience": 10.0, "bounds.restart_after": 0.0}
    assert not driven(run, headings, changes=changes).health.sensors["compass"].dropped
    monkeypatch.setattr(compass, "with_error_moved_on", lambda state, *_: state)
    assert driven(run, headings, changes=changes).health.sensors["compass"].dropped["gated"] > 5


@pytest.mark.parametrize("world", ["enu", "ned"])
def test_a_magnetic_heading_is_that_of_the_base_frame_from_true_east(world):
    """The IMU is upside down and turned. Magnetic north is 0.2 rad east of true north."""
    mounting, yaw = (math.pi, 0.0, 0.7), 1.1
    magnetic_R_imu = yawed([yaw + 0.2])[0] * Rotation.from_euler("xyz", mounting)
    to_world = Rotation.from_matrix(np.eye(3) if world == "enu" else [[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    changes = {"compass.world": world, "compass.declination": 0.2, "imu.mounting_rpy": mounting}
    event = MagneticHeading(1.0, tuple((to_world * magnetic_R_imu).as_quat()))
    assert compass_reading(1.0, event, updated(Parameters(), changes)).yaw == pytest.approx(yaw)
