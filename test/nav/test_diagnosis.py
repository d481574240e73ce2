"""The first problem that is named is the true cause, and the cure in its message works."""

import math

import numpy as np
import pytest
from drives import edited, simulated
from faults import (
    DEFAULT_SENSORS,
    Drifting,
    by_stamp,
    drawn_fault,
    faults,
    first_problem,
    quick,
    rescaled,
    settings_in,
    worst,
)

from qcbound_ros.analysis.replay.digest import ProblemLog
from qcbound_ros.nav.events import Fix, Imu, WheelOdometry
from qcbound_ros.nav.faults import ranked
from qcbound_ros.nav.integrity.weakness import Weakness
from qcbound_ros.nav.outputs import Problem, Status
from qcbound_ros.sim.motions import City

CAR = {"vehicle.model": "car"}
TURNED = (math.pi / 2, 0.0, -math.pi / 2)


def city(**changes):
    return simulated(**{"duration": 22.0, "imu_rate": 25.0} | changes)


def assert_named_and_cured(run, events, code, words, changes=None):
    problem = first_problem(quick(run, changes, aligned=False).feed(events))
    assert problem.code == code and words in problem.cause, problem
    cure = settings_in(problem.cure)
    assert cure
    if "imu.time_offset" in cure:  # Here it is the fixes that are early, and the cure says what to do then.
        cure = {"gnss.time_offset": -float(cure["imu.time_offset"])}
    offsets = {Fix: cure.get("gnss.time_offset", 0), WheelOdometry: cure.get("odometry.time_offset", 0)}
    events = sorted(events, key=lambda event: event.t + float(offsets.get(type(event), 0)))
    cured = quick(run, (changes or {}) | cure, aligned=False).finish(events)
    assert cured.last.status is not Status.UNAVAILABLE and not faults(cured), cure
    return cure


@pytest.mark.parametrize(
    ("gyro", "accel", "code", "words"),
    [
        (180 / math.pi, 1.0, "gyro_units", "deg/s"),
        (0.5, 1.0, "gyro_units", "0.5 times"),
        (1 / 25, 1 / 25, "imu_increments", "increments"),
        (0.5, 0.5, "accel_units", "scale"),
        (1.0, 1 / 9.80665, "accel_units", "in g"),
        (1.0, -1.0, "accel_sign", "wrong sign"),
        ((1, 1, -1), 1.0, "gyro_sign", "turns against the course"),
        ((-1, 1, -1), (1, -1, 1), "left_handed", "turns against the course"),
        ((1, -1, -1), (-1, 1, 1), "left_handed", "x axis"),
        ((-1, -1, 1), (1, 1, -1), "left_handed", "z axis"),
    ],
)
def test_a_wrong_unit_scale_or_sign(gyro, accel, code, words):
    run = city()
    assert_named_and_cured(run, rescaled(run, gyro, accel), code, words)


@pytest.mark.parametrize("signs", [[-1, -1, -1], [1, 1, -1]], ids=str)
def test_hills_show_whether_the_whole_gyro_is_reversed_or_its_yaw_rate_alone(signs):
    run = city(name="hills")
    cure = assert_named_and_cured(run, rescaled(run, signs), "gyro_sign", "against the course")
    assert cure == {"imu.gyro_scale": str(signs)}


def test_a_wrong_gyro_on_a_vehicle_that_does_not_point_where_it_goes():
    run = city(name="multirotor", duration=30.0)
    assert_named_and_cured(run, rescaled(run, 0.5), "gyro_units", "0.5 times")
    problem = first_problem(quick(run, aligned=False).feed(rescaled(run, (1, -1, 1))))
    assert problem.code == "gyro_sign" and "by tilting" in problem.cure  # Thrust shows no front.
    assert settings_in(problem.cure)["imu.gyro_scale"] in ("[1, -1, 1]", "[-1, 1, 1]")


def test_the_cure_of_a_sign_is_in_the_axes_of_the_imu():
    run = city(imu_mounting_rpy=TURNED)
    assert_named_and_cured(run, rescaled(run, gyro=(1, -1, 1)), "gyro_sign", "against the course")


@pytest.mark.parametrize(("name", "late", "duration"), [("city", 18.0, 50.0), ("multirotor", -0.6, 40.0)])
def test_a_time_offset_in_files_that_are_merged_by_stamp(name, late, duration):
    run = simulated(name, duration=duration, imu_rate=25.0)
    events = sorted(edited(run, Fix, lambda fix: fix._replace(t=fix.t + late)), key=lambda event: event.t)
    assert_named_and_cured(run, events, "time_offset", "late" if late > 0 else "early")


def test_a_silent_imu_is_named_while_it_lasts_and_after_and_the_bound_returns_with_it():
    run = city(duration=16.0, aids=("heading",))
    events = list(edited(run, Imu, lambda sample: [], 2.0, 9.0))
    drive = quick(run).feed(event for event in events if event.t < 1008)
    assert drive.health.problems[0].code == "imu_silent"
    drive.feed(event for event in events if event.t >= 1008)
    assert first_problem(drive).code == "imu_silent" and "7.0 s" in first_problem(drive).cause
    assert drive.last.status is not Status.UNAVAILABLE


@pytest.mark.parametrize(
    ("motion", "duration"),
    [({"name": "multirotor"}, 40.0), ({"motion": Drifting(1.5)}, 36.0)],
    ids=["multirotor", "drifting car"],
)
def test_a_vehicle_that_slips_under_the_car_model(motion, duration):
    run = city(duration=duration, **motion)
    cure = assert_named_and_cured(run, list(run.events()), "slip", "no_slip", CAR)
    assert set(cure) == {"vehicle.slip_density"}


def test_a_sudden_slip_suspends_the_aid_first_and_that_cure_works_too():
    run = city(name="multirotor", duration=24.0)
    assert_named_and_cured(run, list(run.events()), "aid_suspended", "no_slip", CAR)


def test_a_slip_that_a_free_filter_cannot_resolve_shows_in_how_well_it_fits():
    run = city(duration=55.0, imu_rate=20.0, motion=Drifting(0.5))
    assert first_problem(quick(run, DEFAULT_SENSORS | CAR, aligned=False).feed(run.events())).code == "slip"


@pytest.mark.parametrize(("gyro", "code"), [((1, 1, -1), "gyro_sign"), (1.4, "gyro_units")])
def test_under_the_car_model_a_wrong_gyro_is_taken_for_neither_a_slip_nor_a_bias(gyro, code):
    run = city(gnss_rate=4.0)
    drive = quick(run, DEFAULT_SENSORS | CAR, aligned=False).feed(rescaled(run, gyro))
    assert first_problem(drive).code == code


@pytest.mark.parametrize("written", [float, "{:.8f}".format, str], ids=["binary", "8 decimals", "shortest"])
def test_latitudes_in_single_precision(written):
    run = city()

    def single(fix):
        return fix._replace(lat=float(written(np.float32(fix.lat))), lon=float(written(np.float32(fix.lon))))

    assert_named_and_cured(run, list(edited(run, Fix, single)), "fix_rounded", "single precision")


def test_latitudes_times_1e7():
    run = city(duration=3.0)
    events = edited(run, Fix, lambda fix: fix._replace(lat=fix.lat * 1e7, lon=fix.lon * 1e7))
    assert "times 1e7" in first_problem(quick(run, aligned=False).finish(events)).cause


@pytest.mark.parametrize("behind", [3.0, -1.0])
def test_wheels_on_another_clock_in_files_that_are_merged_by_stamp(behind):
    run = city(duration=45.0, aids=("odometry",))
    events = edited(run, WheelOdometry, lambda wheels: wheels._replace(t=wheels.t - behind))
    drive = quick(run, aligned=False).finish(by_stamp(events))
    problem = first_problem(drive)
    assert (problem.code, problem.sensor) == ("clock_offset", "odometry") and worst(drive) <= 1
    assert float(settings_in(problem.cure)["odometry.time_offset"]) == pytest.approx(behind, abs=0.2)
    assert drive.last.status is not Status.UNAVAILABLE


@pytest.mark.parametrize(("name", "behind"), [("hills", 0.6), ("reversing", -1.0)])
def test_so_are_they_when_the_default_noise_lets_the_filter_follow_them(name, behind):
    run = simulated(name, duration=32.0, imu_rate=20.0, aids=("odometry",))
    events = by_stamp(edited(run, WheelOdometry, lambda wheels: wheels._replace(t=wheels.t - behind)))
    drive = quick(run, DEFAULT_SENSORS, aligned=False).finish(events)
    assert first_problem(drive).code == "clock_offset" and worst(drive) <= 1


def test_so_are_they_with_fixes_that_are_too_poor_to_show_the_speed():
    run = simulated("city-consumer-standard", duration=54.0, imu_rate=20.0, gnss_rate=1.0, aids=("odometry",))
    events = by_stamp(edited(run, WheelOdometry, lambda wheels: wheels._replace(t=wheels.t - 3.0)))
    cure = assert_named_and_cured(run, events, "clock_offset", "odometry")
    assert float(cure["odometry.time_offset"]) == pytest.approx(3.0, abs=0.6)


def test_wheels_are_not_blamed_for_the_clock_of_the_fixes():
    run = city(aids=("odometry",))
    events = sorted(edited(run, Fix, lambda fix: fix._replace(t=fix.t + 3.0)), key=lambda event: event.t)
    drive = quick(run, aligned=False).feed(events)
    assert first_problem(drive).code == "time_offset" and "clock_offset" not in drive.problems


def test_a_bend_in_an_outage_does_not_make_the_wheels_seem_late():
    run = simulated("city-industrial", aids=("odometry",), gnss_rate=1.0, outages=((10.0, 15.0),))
    assert not quick(run).finish().health.resets.get("odometry_fault")


@pytest.mark.parametrize(("name", "seed"), [("city", 5), ("hills-shaky", 29)])
def test_wheels_that_stick_for_a_while_do_not_seem_late(name, seed):
    fault, drive = drawn_fault(simulated(name, seed, outages=((13.0, 20.0),), aids=("odometry",)), seed)
    assert fault.startswith("stuck wheels") and "clock_offset" not in drive.problems


def test_a_wheel_speed_with_no_sign():
    run = simulated("reversing", duration=45.0, imu_rate=25.0, aids=("odometry",))
    events = edited(run, WheelOdometry, lambda wheels: wheels._replace(forward=abs(wheels.forward)))
    drive = quick(run, aligned=False).finish(events)
    assert first_problem(drive).code == "wheel_sign" and drive.last.status is not Status.UNAVAILABLE
    assert "wheel_sign" not in quick(run, aligned=False).finish().problems


def test_a_heading_that_stays_weak_is_listed_and_an_aid_that_it_names_cures_it():
    def problems(aids):
        run = simulated("rover-consumer-standard", duration=45.0, imu_rate=20.0, gnss_rate=1.0, aids=aids)
        drive = quick(run, DEFAULT_SENSORS).finish()
        return drive.health.problems, drive.last.status

    [problem], status = problems(())
    assert problem.code == "weak_heading" and "dual-antenna" in problem.cure and status is Status.CONDITIONAL
    assert problems(("heading",)) == ([], Status.CERTIFIED)


@pytest.mark.parametrize(
    ("weak", "live", "in_all"),
    [(range(60), False, False), (range(100), True, False), (range(100, 300), True, True)],
)
def test_the_heading_is_judged_live_after_a_long_while_and_at_the_end_by_the_whole_run(weak, live, in_all):
    weakness, named = Weakness(), False
    for t in range(300):
        weakness.add(t, True, t in weak)
        named |= weakness.prevails
    weakness.conclude()
    assert (named, weakness.prevails) == (live, in_all)


@pytest.mark.parametrize(
    ("codes", "listed"),
    [
        (["time_offset", "gyro_units"], ["gyro_units"]),
        (["gyro_units", "time_offset"], ["time_offset", "gyro_units"]),
        (["time_offset", "innovations"], ["time_offset", "innovations"]),
    ],
)
def test_the_verdict_follows_the_later_of_two_rival_findings(codes, listed):
    log = ProblemLog()
    for t, code in enumerate(codes):
        log.add(t, [Problem(code, 2, "", "", "")])
    assert [entry["code"] for entry in log.summary()] == listed


def test_causes_rank_above_symptoms_whatever_their_level():
    levels = {"aligning": 0, "waiting_for_fix": 1, "unlisted": 1, "innovations": 2, "wheels_stuck": 1}
    problems = [Problem(code, level, "", "", "") for code, level in levels.items()]
    assert [problem.code for problem in ranked(problems)] == list(levels)[::-1]


@pytest.mark.parametrize(("degrees", "aids"), [(30, ()), (-90, ()), (180, ("odometry",))], ids=str)
def test_a_wrong_yaw_of_the_mounting(degrees, aids):
    run = city(duration=16.0, imu_mounting_rpy=(math.pi, 0.0, math.radians(degrees)), aids=aids)
    wrong = CAR | {"imu.mounting_rpy": (math.pi, 0.0, 0.0)}
    drive = quick(run, wrong, aligned=False).finish()
    assert drive.statuses(14.0) == {Status.UNAVAILABLE}
    problem = first_problem(drive)
    assert problem.code == "mounting" and "yaw" in problem.cause
    cured = quick(run, wrong | settings_in(problem.cure), aligned=False).finish()
    assert cured.last.status is not Status.UNAVAILABLE and not faults(cured)


def test_the_heading_level_covers_a_smaller_one_until_it_is_named():
    run = city(imu_mounting_rpy=(0.0, 0.0, math.radians(15)))
    drive = quick(run, CAR | {"imu.mounting_rpy": (0.0, 0.0, 0.0)}, aligned=False).finish()
    assert Status.UNAVAILABLE not in drive.statuses(12.0, 18.0)


def spinning(run, speed, seconds):
    """The wheels of the parked car gain this speed within so many seconds, from 4 s until 16 s."""

    def faster(wheels):
        share = min((wheels.t - run.scenario.start - 4.0) / seconds, 1.0)
        return wheels._replace(forward=wheels.forward + share * speed)

    return edited(run, WheelOdometry, faster, 4.0, 16.0)


@pytest.mark.parametrize(
    ("model", "speed", "seconds", "names_fixes"),
    [("car", 3.0, 0.01, False), ("differential", 0.4, 10.0, True), ("free", 1.5, 12.0, True)],
)
def test_wheels_that_spin_while_the_vehicle_stands(model, speed, seconds, names_fixes):
    run = city(duration=38.0, motion=City().after_rest(20.0), aids=("odometry",))
    drive = quick(run, DEFAULT_SENSORS | {"vehicle.model": model}).finish(spinning(run, speed, seconds))
    problem = first_problem(drive)
    assert problem.code == "wheel_spin" and ("or the fixes" in problem.cause) == names_fixes
    assert worst(drive) < 1 and drive.last.status is not Status.UNAVAILABLE
    assert not [problem for problem in drive.health.problems if problem.level]


@pytest.mark.parametrize("sideways", [1.0, 1.7])
def test_the_heading_level_covers_a_slip_that_is_too_gentle_to_be_named_in_time(sideways):
    run = simulated(duration=18.0, gnss_rate=5.0, motion=Drifting(sideways))
    assert worst(quick(run, DEFAULT_SENSORS | CAR).feed(run.events())) < 1
