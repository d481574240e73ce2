"""What `diagnose` makes of a window of raw data, with no filter."""

import copy
import math

import numpy as np
import pytest
from tunings import DEGREE, SQUARE_MOUNTINGS, G, drive_of, misread

from qcbound_ros.analysis.tune.logs import aid_logs, fix_log, imu_log
from qcbound_ros.nav.diagnosis.evidence import diagnose
from qcbound_ros.nav.diagnosis.segments import CLEAR
from qcbound_ros.nav.diagnosis.units import INCREMENTS, accel_unit, gyro_unit
from qcbound_ros.nav.diagnosis.window import Integral, RawWindow
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.recordings import open_recording
from qcbound_ros.settings import Settings
from qcbound_ros.sim.scenarios import IMUS

DEFAULTS = Parameters()


def window_of(events):
    imu, fixes = imu_log(events), fix_log(events, DEFAULTS.gnss)
    wheels = aid_logs(events, DEFAULTS).get("odometry")
    rolled = wheels and Integral.of(wheels.t, wheels.values[:, 0])
    return RawWindow(imu.integral, imu.period, Integral(fixes.t, fixes.track.T), fixes.sigma[:, 0], rolled)


def accuses(evidence):
    wrong_imu = evidence.scales.sign_oddity or evidence.scales.gyro_factor != 1
    return bool(wrong_imu or (evidence.fix_offset.lead > CLEAR and abs(evidence.fix_offset.seconds) > 0.2))


@pytest.fixture(scope="module")
def hills():
    return drive_of("hills", 60.0, gnss_rate=2.0, aids=("odometry",))


def test_sound_sensors_are_vouched_for_and_the_window_is_left_as_it_was(hills):
    window = window_of(hills)
    before = copy.deepcopy(window)
    evidence = diagnose(window, DEFAULTS)
    np.testing.assert_equal(window, before)
    np.testing.assert_equal(diagnose(window, DEFAULTS), evidence)
    assert not accuses(evidence) and evidence.scales.gyro_shown and evidence.scales.lead > CLEAR
    for offset in (evidence.fix_offset, evidence.wheel_offset):
        assert abs(offset.seconds) <= offset.error < 0.6
    consumer = IMUS["consumer"]
    densities = consumer.gyro_noise_density, consumer.accel_noise_density
    assert evidence.noise_densities == pytest.approx(densities, rel=0.2)


@pytest.mark.parametrize(
    ("name", "seconds", "gyro", "accel", "late"),
    [
        ("multirotor", 30.0, (1, 1, -1), 1.0, 0.0),
        ("multirotor", 30.0, 1.5, 1 / G, 0.0),
        ("multirotor", 60.0, 1 / DEGREE, -1.0, 18.0),
        ("rover-consumer-standard", 300.0, 0.5, 1.0, 0.0),
        ("hills-shaky-standard", 120.0, 16.4 / DEGREE, 1000 / G, -37.0),
    ],
)
def test_any_vehicle_with_several_faults_at_once(name, seconds, gyro, accel, late):
    evidence = diagnose(window_of(misread(drive_of(name, seconds), gyro, accel, late=late)), DEFAULTS)
    assert evidence.scales.gyro * gyro == pytest.approx(1, rel=0.05)
    assert evidence.scales.accel * accel == pytest.approx(1)
    assert evidence.fix_offset.seconds == pytest.approx(-late, abs=0.6)


def test_a_mounting_that_nobody_gave_is_no_wrong_sign(hills):
    for mounting in SQUARE_MOUNTINGS[::3]:
        assert not accuses(diagnose(window_of(misread(hills, base_R_imu=mounting)), DEFAULTS))


@pytest.mark.parametrize("name", ["city", "hills", "multirotor"])
def test_a_large_gyro_bias_is_no_wrong_sign_however_short_the_window(name):
    window = window_of(drive_of(name, 24.0, gnss_rate=2.0, gyro_bias=(-0.01, 0.035, -0.07)))
    for end in range(9, 24):
        assert not accuses(diagnose(window.between(0, end), DEFAULTS)), end


def test_jumps_of_the_fixes_accuse_neither_the_imu_nor_the_clock(hills):
    window = window_of(hills)
    t, track = window.fixes
    for at in (3.0, 30.0, 57.0):
        assert not accuses(diagnose(window._replace(fixes=Integral(t, track + 50.0 * (t > at))), DEFAULTS))


@pytest.mark.parametrize("seconds", [0.3, 5.0, 40.0])
def test_at_rest_only_the_size_of_gravity_shows(seconds):
    events = misread(drive_of("city", max(seconds, 1.0), initial_rest=50.0, gnss_rate=5.0), accel=1 / G)
    evidence = diagnose(window_of([event for event in events if event.t <= seconds]), DEFAULTS)
    assert evidence.scales.accel == pytest.approx(G) and not accuses(evidence)
    assert not (evidence.scales.gyro_shown or evidence.fix_offset.is_shown or evidence.noise_densities.any())


def test_the_wheels_are_judged_by_the_imu_when_the_fixes_are_late_too(hills):
    window = window_of(misread(hills, late=5.0))
    evidence = diagnose(window._replace(wheels=window.wheels._replace(t=window.wheels.t - 2.0)), DEFAULTS)
    assert (evidence.fix_offset.seconds, evidence.wheel_offset.seconds) == pytest.approx((-5, 2), abs=0.11)


@pytest.mark.parametrize(
    ("name", "ends"), [("thor", (60, 75, 400, 520)), ("husky/test1.bag", (50, 65, 80, 180))]
)
def test_a_real_receivers_wander_accuses_nothing(data, name, ends):
    """On the ground, or at 1 m/s, it looks like a manoeuvre that a larger factor on the gyro explains."""
    whole = window_of(list(open_recording(data / name, Settings()).events()))
    for end in whole.imu.t[0] + ends:
        evidence = diagnose(whole.between(end - 90, end), DEFAULTS)
        assert evidence is None or not accuses(evidence)


def test_a_measured_factor_is_rounded_to_a_known_unit_and_only_to_a_near_one():
    assert accel_unit(1.03, 0.1) == (G, "g")  # And not the increments of 10 Hz.
    assert accel_unit(0.0975, 0.01003) == (100, INCREMENTS)
    assert accel_unit(2.05 * G, 0.01).factor == 0.5 and accel_unit(1.8 * G, 0.01).factor == 0.556
    assert gyro_unit(0.0165, 0.01) == (math.pi / 180, "deg/s") and gyro_unit(0.7, 0.01) == (0.7, "")
