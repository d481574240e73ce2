"""The habits of receivers and autopilots, as their makers define them."""

import math

import log_writers as saved
import numpy as np
import pytest
from event_samples import assert_alike
from log_writers import START, of_kind, sentence

from qcbound_ros.nav.events import Clipped, Fix, Imu, Velocity
from qcbound_ros.nav.schema import updated
from qcbound_ros.recordings import open_recording
from qcbound_ros.recordings.opening import open_reference
from qcbound_ros.settings import Settings

EVENTS = list(saved.short_drive())


@pytest.fixture
def read(tmp_path):
    """Opens a ULog alone, and a text log beside imu.csv."""

    def read(content, changes=None):
        settings, path = updated(Settings(), changes or {}), tmp_path / "log"
        if isinstance(content, bytes):
            path.write_bytes(content)
            return open_recording(path, settings)
        path.write_text(content)
        (tmp_path / "imu.csv").write_text(saved.imu_csv(EVENTS))
        return open_recording(tmp_path / "imu.csv", settings, [path])

    return read


def fixes(recording):
    return of_kind(Fix, recording.events())


def warns(recording, words):
    return any(words in warning for warning in recording.warnings)


def gga(second, heights="402.0,M,47.5,M", north=0.0, talker="GN"):
    minutes = 24 + north / 1853
    return sentence(f"{talker}GGA,2213{20 + second:05.2f},47{minutes:.7f},N,00830.0,E,4,12,0.6,{heights},,")


def vtg(speed, mode="A"):
    return sentence(f"GNVTG,0.0,T,,M,{speed * 3600 / 1852:.6f},N,,K,{mode}")


@pytest.mark.parametrize(
    ("heights", "alt", "ellipsoidal"),
    [
        ("402.0,M,47.5,M", 449.5, True),
        ("402.0,M,,M", 402.0, False),
        ("402.0,M,0.0,M", 402.0, False),
        ("1000.0,F,100.0,F", 335.28, True),
        ("1000.0,f,47.5,M", 352.3, True),
        ("1000.0,F,,", 304.8, False),
    ],
)
def test_the_heights_of_gga(read, heights, alt, ellipsoidal):
    recording = read(gga(0, heights) + gga(1, heights))
    assert [(fix.alt, fix.ellipsoidal) for fix in fixes(recording)] == [(pytest.approx(alt), ellipsoidal)] * 2
    assert warns(recording, "no geoid separation") != ellipsoidal


def test_a_height_in_an_unknown_unit_is_left_out(read):
    recording = read(gga(0, "402.0,Y,47.5,Y"))
    assert math.isnan(fixes(recording)[0].alt) and warns(recording, "in the unit 'Y'")


def test_a_separation_may_pass_through_zero(read):
    log = "".join(gga(second, f"5.0,M,{value},M") for second, value in enumerate((0.0, 0.1, 0.0, -0.1)))
    assert [fix.ellipsoidal for fix in fixes(read(log))] == [True] * 4


@pytest.mark.parametrize("height", ["ellipsoidal", "geodetic"])
def test_the_heights_of_a_solution(read, height):
    recording = read(f"% (lat/lon/height=WGS84/{height},Q=1:fix,2:float)\n" + saved.pos(EVENTS))
    assert {fix.ellipsoidal for fix in fixes(recording)} == {height == "ellipsoidal"}
    assert warns(recording, "above sea level") == (height == "geodetic")


def speeding_up(order, count=4):
    """The lines of a drive north, whose speed is 1 m/s more than its second. ZDA comes every other second."""
    for second in range(count):
        lines = {
            "VTG": vtg(second + 1),
            "GGA": gga(second, north=second + second**2 / 2),
            "GST": sentence(f"GNGST,2213{20 + second}.00,1,,,,1,1,1"),
            "ZDA": sentence(f"GNZDA,2213{20 + second}.00,14,11,2023,00,00") * (second % 2),
        }
        yield from filter(None, map(lines.get, order.split()))


def speeds(recording):
    return {event.t - START: round(event.enu[1], 3) for event in of_kind(Velocity, recording.events())}


@pytest.mark.parametrize(
    "order", ["VTG GGA", "GGA VTG", "VTG GGA GST ZDA", "GGA GST VTG", "GGA VTG ZDA", "ZDA VTG GGA"]
)
def test_each_vtg_goes_with_its_own_fix(read, order):
    assert speeds(read("".join(speeding_up(order)))) == {0: 1, 1: 2, 2: 3, 3: 4}


@pytest.mark.parametrize("order", ["VTG GGA", "GGA VTG"])
def test_the_motion_shows_the_order_of_a_log_that_is_cut_at_both_ends(read, order):
    found = speeds(read("".join(list(speeding_up(order, 12))[1:-1])))
    assert len(found) == 10 and all(speed == second + 1 for second, speed in found.items())


def test_vtg_is_left_out_if_nothing_shows_its_order(read):
    recording = read("".join(list(speeding_up("VTG GGA"))[:-1]))
    assert not speeds(recording) and warns(recording, "VTG is left out")


def test_a_vtg_that_is_not_valid_is_no_velocity(read):
    assert speeds(read(gga(0) + vtg(1) + gga(1) + vtg(0, "N"))) == {0: 1}


def stated(read, gst):
    (fix,) = fixes(read(gga(0) + sentence(f"GNGST,221320.00,0.5,{gst},3.0")))
    assert fix.covariance[2].tolist() == [0, 0, 9]
    return fix.covariance[:2, :2]


@pytest.mark.parametrize("bearing", [0, 30, 45, 120])
@pytest.mark.parametrize(("size", "with_sigmas"), [(1.0, True), (1.0, False), (2.45, True)])
def test_the_ellipse_of_gst_gives_the_whole_covariance(read, bearing, size, with_sigmas):
    along = np.array([math.sin(math.radians(bearing)), math.cos(math.radians(bearing))])
    expected = 0.2**2 * np.eye(2) + (2.0**2 - 0.2**2) * np.outer(along, along)
    east, north = np.sqrt(expected.diagonal())
    sigmas = f"{north:.6f},{east:.6f}" if with_sigmas else ","
    found = stated(read, f"{2 * size},{0.2 * size:.3f},{bearing},{sigmas}")
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_an_ellipse_that_contradicts_the_sigmas_widens_them(read):
    np.testing.assert_allclose(stated(read, "24.5,4.9,0,0.5,0.3"), np.diag([4.0, 100.0]))
    np.testing.assert_allclose(stated(read, "0,0,0,0.5,0.3"), np.diag([0.09, 0.25]))
    np.testing.assert_allclose(stated(read, "2.0,0.2,,,"), np.diag([4.0, 4.0]))


@pytest.mark.parametrize(("first", "kept", "lost"), [(0, [0, 1, 2], 12), (3, [1, 2], 10)])
def test_fixes_under_whole_second_stamps_are_counted(read, first, kept, lost):
    recording = read("".join(gga(step // 5, f"{step / 5},M,50,M") for step in range(first, 15)))
    assert [(fix.t - START, fix.alt - 50) for fix in fixes(recording)] == [(t, t) for t in kept]
    assert warns(recording, f"left out {lost} fixes that share their time of day")


def test_one_fix_from_two_talkers_is_no_loss(read):
    recording = read(gga(0) + gga(0, talker="GP") + gga(1) + gga(1, talker="GP"))
    assert len(fixes(recording)) == 2 and not warns(recording, "left out")


def test_a_sentence_that_was_padded_is_counted(read):
    recording = read(gga(0) + gga(1).replace("GGA", "GGA  "))
    assert len(fixes(recording)) == 1 and warns(recording, "left out 1 sentences")


def test_sentences_among_binary_messages_that_look_like_utf_16(tmp_path):
    binary = "A receiver's table of small numbers. ".encode("utf-16-le") * 100
    (tmp_path / "rover.ubx").write_bytes(binary + (gga(0) + gga(1)).encode())
    assert len(list(open_reference(tmp_path / "rover.ubx").points())) == 2


ULOG_FORMS = [
    ("vehicle_gps_position", "1.14"),
    ("sensor_gps", "1.15"),
    ("vehicle_gps_position", "1.15"),
    ("sensor_gnss", ""),
    ("vehicle_gnss", ""),
]


@pytest.mark.parametrize(("topic", "names"), ULOG_FORMS)
@pytest.mark.parametrize("delay", [None, 0.11])
def test_ulog(read, topic, names, delay):
    recording = read(saved.ulog(EVENTS, topic, names, booted=START - 50, delay=delay))
    assert_alike(recording.events(), saved.as_single(saved.short_drive(start=50)))
    assert (recording.start, recording.warnings, recording.sources["fix"]) == (50, [], topic)


@pytest.mark.parametrize(("topic", "names"), ULOG_FORMS)
@pytest.mark.parametrize("filled", [lambda *_: 0.0, lambda _, above_sea: above_sea], ids=["zero", "copy"])
def test_a_ulog_with_no_ellipsoidal_height(read, topic, names, filled):
    recording = read(saved.ulog(EVENTS, topic, names, above_ellipsoid=filled))
    assert {(fix.alt, fix.ellipsoidal) for fix in fixes(recording)} == {(1601.75, False)}
    assert warns(recording, "only above sea level")


def place(prefix, *values):
    return {prefix + axis: value for axis, value in zip("XYZ", values, strict=True)}


ANTENNA, OTHER = (0.5, 0.25, -1.0), (-2.0, 0.0, 0.0)
IMU_PLACE = place("EKF2_IMU_POS_", 0.125, -0.5, 0.25)
SLOTS = place("SENS_GPS0_OFF", *OTHER) | place("SENS_GPS1_OFF", *ANTENNA)


@pytest.mark.parametrize(
    ("topic", "parameters", "antenna"),
    [
        ("vehicle_gps_position", place("EKF2_GPS_POS_", *ANTENNA), None),
        ("vehicle_gps_position", place("SENS_GPS0_OFF", *ANTENNA), None),
        ("vehicle_gps_position", SLOTS, lambda _: ANTENNA),
        ("sensor_gps", SLOTS | {"SENS_GPS0_ID": 5, "SENS_GPS1_ID": 77}, lambda _: (0.0, 0.0, 0.0)),
        ("sensor_gnss", place("SENS_GNSS0_OFF", *ANTENNA), None),
        ("vehicle_gnss", place("SENS_GNSS0_OFF", *OTHER), lambda _: ANTENNA),
    ],
)
def test_a_ulog_gives_both_lever_arms(read, topic, parameters, antenna):
    recording = read(saved.ulog(EVENTS, topic, parameters=parameters | IMU_PLACE, antenna=antenna))
    assert recording.settings.gnss.lever_arm == (0.5, -0.25, 1.0)
    assert recording.settings.imu.lever_arm == (0.125, 0.5, -0.25)
    assert not recording.warnings


def test_a_lever_arm_that_is_set_stays_and_is_compared(read):
    log = saved.ulog(EVENTS, parameters=place("EKF2_GPS_POS_", *ANTENNA) | IMU_PLACE)
    from_imu = read(log, {"gnss.lever_arm": (0.375, -0.75, 1.25)})
    assert not any(from_imu.settings.imu.lever_arm) and not from_imu.warnings
    from_centre = read(log, {"gnss.lever_arm": (0.5, -0.25, 1.0)})
    assert warns(from_centre, "--set imu.lever_arm=0.125,0.5,-0.25 --set gnss.lever_arm=0.5,-0.25,1")


def test_the_fixes_of_another_antenna_allow_for_its_distance(read):
    log = saved.ulog(EVENTS, "vehicle_gnss", antenna=lambda fix: (-1.0 if fix.t == START else 1.0, 0.0, 0.0))
    recording = read(log)
    assert recording.settings.gnss.lever_arm == (1, 0, 0)
    assert [fix.covariance[0, 0] for fix in fixes(recording)] == [4.25] + [0.25] * 7
    assert len(of_kind(Velocity, recording.events())) == 7 and warns(recording, "changes its antenna")


def test_a_ulog_keeps_its_clipping_flags(read):
    samples = of_kind(Imu, EVENTS)
    samples[3] = samples[3]._replace(accel=Clipped(samples[3].accel))
    samples[5] = samples[5]._replace(gyro=Clipped(samples[5].gyro))
    found = of_kind(Imu, read(saved.ulog(samples + of_kind(Fix | Velocity, EVENTS))).events())
    assert [index for index, sample in enumerate(found) if type(sample.accel) is Clipped] == [3]
    assert [index for index, sample in enumerate(found) if type(sample.gyro) is Clipped] == [5]
