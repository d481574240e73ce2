"""Each format gives the events of the CSV folder of the same data, and so its estimates."""

import math
import re
from datetime import timedelta, timezone

import log_writers as saved
import numpy as np
import pytest
from event_samples import assert_alike
from log_writers import START, of_kind, sentence

from qcbound_ros.nav.events import Fix, Imu, Velocity
from qcbound_ros.nav.schema import updated
from qcbound_ros.recordings import RecordingError, open_recording, text
from qcbound_ros.recordings.opening import open_reference
from qcbound_ros.settings import Settings

EVENTS = list(saved.short_drive())
FIXES = of_kind(Fix, EVENTS)
NO_VELOCITY = of_kind(Imu | Fix, EVENTS)
SINGLES = saved.as_single(EVENTS)
LEVEL_VELOCITY = [Velocity(e.t, (*e.enu[:2], math.nan)) if type(e) is Velocity else e for e in SINGLES]
IMU_CSV = saved.imu_csv(EVENTS)
SETTINGS = updated(Settings(), {"gnss.use_velocity": True})


def gnss_csv(header="t,lat,lon,alt,std_e,std_n,std_u", row=lambda fix: [*fix[:4], *saved.sigmas(fix)]):
    return saved.table(header, map(row, FIXES))


@pytest.fixture
def opened(tmp_path):
    """Save files and read them as one recording, with the plain imu.csv if `with_imu`."""

    def opened(files, with_imu=False, encoding="utf-8", settings=SETTINGS):
        files = {"imu.csv": IMU_CSV} | files if with_imu else files
        for name, content in files.items():
            (tmp_path / name).write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        first, *others = (tmp_path / name for name in files)
        return open_recording(first, settings, others)

    return opened


def in_degrees_and_g(header):
    rows = (
        [e.t, *np.degrees(e.gyro).tolist(), *(a / 9.80665 for a in e.accel)] for e in of_kind(Imu, EVENTS)
    )
    return saved.table(header, rows)


def iso(t, hours):
    return saved.utc(t).astimezone(timezone(timedelta(hours=hours))).isoformat()


IMU_TABLES = {
    "euroc": saved.euroc(EVENTS),
    "rostopic": saved.rostopic(of_kind(Imu, EVENTS)),
    "plotjuggler": saved.plotjuggler(of_kind(Imu, EVENTS)),
    "plotjuggler, a file a topic": saved.plotjuggler(of_kind(Imu, EVENTS))
    .replace("/imu/data/", "")
    .replace("__time", "time"),
    "plotjuggler, with text": saved.plotjuggler(of_kind(Imu, EVENTS))
    .replace("\n", ",imu_link\n")
    .replace("imu_link", "/imu/data/header/frame_id", 1),
    "euroc, quoted": '"' + saved.euroc(EVENTS).strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "rostopic in capitals": saved.rostopic(of_kind(Imu, EVENTS)).upper(),
    "units": in_degrees_and_g("t,gx [deg/s],gy (°/s),gz [dps],ax [g],ay [G],az (g)"),
    "units in names": in_degrees_and_g("t,gx_dps,gy_dps,gz_deg_s,ax_g,ay_g,az_g"),
    "names in words": in_degrees_and_g(
        "Time (s),Gyroscope X (deg/s),Gyro Y (dps),gyro_z_dps,Accelerometer X (g),Accel Y (g),acc_z_g"
    ),
    "rostopic with thousands": re.sub(
        r"\d{19}", lambda stamp: f'"{int(stamp[0]):,}"', saved.rostopic(of_kind(Imu, EVENTS))
    ),
    "units row": in_degrees_and_g("t,gx,gy,gz,ax,ay,az\ns,deg/s,deg/s,deg/s,g,g,g"),
    "iso": saved.imu_csv(EVENTS, stamp=lambda t: iso(t, 0).replace("+00:00", "Z")),
    "iso with offset": saved.imu_csv(EVENTS, stamp=lambda t: iso(t, -5.5)),
    "iso with no zone": saved.imu_csv(
        EVENTS, "datetime,gx,gy,gz,ax,ay,az", lambda t: iso(t, 0)[:-6].replace("T", " ")
    ),
}


@pytest.mark.parametrize("form", IMU_TABLES)
def test_imu_tables_in_a_folder_or_by_any_name(opened, tmp_path, form):
    recording = opened({"log 7.txt": IMU_TABLES[form], "gnss.csv": gnss_csv()})
    assert_alike(recording.events(), NO_VELOCITY)
    assert not recording.warnings
    (tmp_path / "log 7.txt").rename(tmp_path / "imu.csv")
    assert_alike(open_recording(tmp_path, SETTINGS).events(), NO_VELOCITY)


def test_a_euroc_folder_is_found(tmp_path):
    (tmp_path / "mav0/imu0").mkdir(parents=True)
    (tmp_path / "mav0/imu0/data.csv").write_text(saved.euroc(EVENTS))
    (tmp_path / "gnss.csv").write_text(gnss_csv())
    assert_alike(open_recording(tmp_path, SETTINGS).events(), NO_VELOCITY)


RECEIVER_LOGS = {
    "pos": (saved.pos(EVENTS), SINGLES),
    "pos in weeks": (saved.pos(EVENTS, week=True), SINGLES),
    "pos in utc, with commas": (saved.pos(EVENTS, "UTC", separator=","), SINGLES),
    "pos in jst, with semicolons": (saved.pos(EVENTS, "JST", separator=";").replace(".", ","), SINGLES),
    "pos in minutes and seconds": (saved.pos(EVENTS, form="sexagesimal"), SINGLES),
    "pos in ecef": (saved.pos(EVENTS, form="ecef"), SINGLES),
    "nmea": (saved.nmea(EVENTS), LEVEL_VELOCITY),
    "nmea of other kinds": (saved.nmea(EVENTS, ("GNS", "VTG", "GST", "ZDA")), LEVEL_VELOCITY),
    "nmea with a logger's stamps": (saved.nmea(EVENTS).replace("$", "12:00:01 NMEA,$"), LEVEL_VELOCITY),
    "rostopic": (saved.rostopic(FIXES), NO_VELOCITY),
    "plotjuggler": (saved.plotjuggler(of_kind(Fix | Velocity, EVENTS)), EVENTS),
    "whole numbers": (
        gnss_csv(
            "t,lat [1e-7 deg],lon [degE7],alt [mm],std_e [cm],std_n [cm],std_u",
            lambda fix: [fix.t, round(fix.lat * 1e7), round(fix.lon * 1e7), 1580250, 50, 50, 2],
        ),
        NO_VELOCITY,
    ),
}


@pytest.mark.parametrize("form", RECEIVER_LOGS)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("utf-8-sig", "\r")])
def test_a_receivers_log_beside_imu_csv(opened, tmp_path, form, encoding, newline):
    content, expected = RECEIVER_LOGS[form]
    recording = opened({"rover.log": re.sub("\r?\n", newline, content)}, True, encoding)
    assert_alike(recording.events(), expected)
    assert not recording.warnings
    if not form.startswith("whole"):
        points = [point[:4] for point in open_reference(tmp_path / "rover.log").points()]
        np.testing.assert_allclose(points, [fix[:4] for fix in FIXES], rtol=0, atol=1e-8)


def test_truth_csv_is_the_reference_of_a_merge_and_is_not_fused(opened):
    truth = gnss_csv("t,lat,lon,alt", lambda fix: [*fix[:3], 7.0])
    recording = opened({"gnss.csv": gnss_csv(), "truth.csv": truth}, True)
    assert_alike(recording.events(), NO_VELOCITY)
    assert {point.alt for point in recording.reference().points()} == {7.0}


def test_one_table_may_hold_every_sensor(opened):
    assert_alike(opened({"export.csv": saved.plotjuggler(EVENTS)}).events(), EVENTS)
    rows = (
        [e.t, *e.gyro, *e.accel, *[""] * 6] if type(e) is Imu else [e.t, *[""] * 6, *e[1:4], *saved.sigmas(e)]
        for e in NO_VELOCITY
    )
    flat = saved.table("t,gx,gy,gz,ax,ay,az,lat,lon,alt,std_e,std_n,std_u", rows)
    assert_alike(opened({"flat.csv": flat}).events(), NO_VELOCITY)


def test_the_topics_of_a_table_are_chosen_as_in_a_bag(opened):
    export = {"export.csv": saved.plotjuggler(NO_VELOCITY, {Imu: "/imu", Fix: "/gps/filtered"})}
    with pytest.raises(RecordingError, match="no GNSS fix"):
        opened(export)
    recording = opened(export, settings=updated(SETTINGS, {"bag.fix_topic": "/gps/filtered"}))
    assert recording.sources == {"imu": "/imu", "fix": "/gps/filtered"}


def test_a_ulog_moves_to_unix_time_for_fixes_that_were_solved_later(opened):
    better = [e._replace(alt=1600.0) if type(e) is Fix else e for e in SINGLES]
    recording = opened({"flight.ulg": saved.ulog(EVENTS, booted=START - 50), "ppk.pos": saved.pos(better)})
    assert_alike(recording.events(), better)
    assert recording.start == START
    assert any(re.search("GNSS fix of .*flight.ulg is left out for .*ppk.pos", w) for w in recording.warnings)


def test_gps_time_is_turned_by_the_leap_seconds_of_its_day(opened, tmp_path):
    """GPS time went from 17 to 18 s ahead as 2016 ended."""
    rows = [
        f"{when} 40.5 10.5 100 1 9 .01 .01 .02 0 0 0 0 9\n"
        for when in ("2017/01/01 00:00:16.0", "2017/01/01 00:00:19.0")
    ]
    (tmp_path / "a.pos").write_text("%  GPST latitude(deg)\n" + "".join(rows))
    assert [point.t - 1_483_228_800 for point in open_reference(tmp_path / "a.pos").points()] == [-1, 1]


def test_the_correlations_and_quality_of_a_solution_are_kept(opened, tmp_path):
    row = "2023/11/14 22:13:3{} 40.5 10.5 100 {} 9 2 3 4 -1 0.5 1.5 0 9\n"
    content = "%  GPST latitude(deg)\n" + row.format(8.25, 1) + row.format(8.5, 2) + row.format(8.75, 7)
    fixes = of_kind(Fix, opened({"a.pos": content}, True).events())
    assert fixes[0].covariance.tolist() == [[9, -1, 0.25], [-1, 4, 2.25], [0.25, 2.25, 16]]
    assert [fix.status for fix in fixes] == [2, 0, -1]
    reference = open_reference(tmp_path / "a.pos")
    assert len(list(reference.points())) == 2
    assert "1 points are not RTK-fixed" in reference.warnings[0]


def test_nmea_with_no_date_takes_the_imus_and_crosses_midnight(opened):
    events = list(saved.short_drive(start=19_676 * 86_400 - 1))
    recording = opened({"imu.csv": saved.imu_csv(events), "gps.txt": saved.nmea(events, ("GGA", "GST"))})
    assert_alike(recording.events(), saved.as_single(of_kind(Imu | Fix, events)))


def test_nmea_among_binary_messages_and_across_chunks(opened, monkeypatch):
    monkeypatch.setattr("qcbound_ros.recordings.logs.nmea_epochs.CHUNK", 50)
    noise = b"\xb5\x62\x01\x07\x5c\x00" + bytes(40) + b"$\xe2\xff"
    recording = opened({"rover.ubx": saved.nmea(EVENTS).encode().replace(b"$", noise + b"$")}, True)
    assert_alike(recording.events(), LEVEL_VELOCITY)


def test_nmea_sigmas_last_only_while_the_solution_is_of_one_kind(opened):
    def gga(second, quality):
        return sentence(f"GPGGA,2213{second:05.2f},4005.8,N,10508.8,W,{quality},12,0.6,1601.4,M,-21.4,M,,")

    log = (
        gga(20, 4) + sentence("GPGST,221320.00,1,,,,0.01,0.02,0.03") + gga(20.5, 4) + gga(21, 1) + gga(23, 4)
    )
    recording = opened({"gps.nmea": log + gga(24, 6) + gga(25, 4).replace("4005", "4006")}, True)
    fixes = of_kind(Fix, recording.events())
    assert [fix.covariance is not None for fix in fixes] == [True, True, False, False, False]
    assert [fix.status for fix in fixes] == [2, 2, 0, 2, -1]
    assert np.sqrt(fixes[0].covariance.diagonal()) == pytest.approx([0.02, 0.01, 0.03])
    assert any("left out 1 sentences" in warning for warning in recording.warnings)


def test_fixes_with_no_sigmas_get_the_default_and_a_warning(opened):
    recording = opened({"gnss.csv": gnss_csv("t,lat,lon,alt", lambda fix: fix[:4])}, True)
    assert_alike(of_kind(Fix, recording.events()), [Fix(*fix[:4]) for fix in FIXES])
    assert recording.warnings == ["gnss.csv has no std_e, std_n, std_u, so the default sigma is used"]


def test_a_status_column_marks_fixes_as_failed(opened):
    marks = iter(["-1", "2", "", "RTK", "-2.0", "0", "1", "0"])
    content = gnss_csv("t,lat,lon,alt,ve,vn,Status", lambda fix: [*fix[:4], 1, 1, next(marks)])
    events = list(opened({"gnss.csv": content}, True).events())
    assert [fix.status for fix in of_kind(Fix, events)] == [-1, 2, 0, 0, -2, 0, 1, 0]
    assert len(of_kind(Velocity, events)) == 6


@pytest.mark.parametrize(
    ("written", "sigma", "message"),
    [
        (lambda angle: str(np.float32(angle)), 0.01, "rounded to single precision, which is 0.65 m"),
        (lambda angle: f"{np.float32(angle):.7f}", 0.01, "single precision.*gnss.sigma_floor=0.36"),
        (lambda angle: f"{angle:.6f}", 0.01, "rounded to 6 decimals, which is 0.11 m"),
        (lambda angle: round(angle * 1e7), 0.01, r"times 1e7, name the columns lat\[1e-7 deg\]"),
        (lambda angle: f"{angle:.6f}", 1.5, None),
        (lambda angle: f"{angle:.7f}", 0.01, None),
    ],
)
def test_rounded_or_scaled_positions_are_named(opened, written, sigma, message):
    steps = np.random.default_rng(0).uniform(0, 1e-4, (40, 2)).cumsum(axis=0) + np.array([40.1, -105.1])
    rows = ([START + i / 4, *map(written, place), 0, *[sigma] * 3] for i, place in enumerate(steps.tolist()))
    warnings = opened({"gnss.csv": saved.table("t,lat,lon,alt,std_e,std_n,std_u", rows)}, True).warnings
    assert [bool(re.search(message, warning)) for warning in warnings] == ([True] if message else [])


def test_rounded_stamps_are_named_but_a_drivers_bursts_are_not(opened):
    events = list(saved.short_drive(seconds=5))
    files = {"gnss.csv": gnss_csv()}
    with pytest.raises(RecordingError, match="stamps were rounded"):
        opened(files | {"imu.csv": saved.imu_csv(events, stamp=lambda t: f"{t:.9e}")})
    assert not opened(files | {"imu.csv": saved.imu_csv(events, stamp=lambda t: t // 0.375 * 0.375)}).warnings
    rows = ([int(fix.t), *fix[1:4], 1, 1, 1] for fix in of_kind(Fix, events))
    recording = opened({"gnss.csv": saved.table("t,lat,lon,alt,std_e,std_n,std_u", rows)}, True)
    assert "rounded to steps of 1 s" in recording.warnings[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
@pytest.mark.parametrize("size", [512, 3 * text.CHUNK])
def test_logs_that_end_in_nuls_lose_only_their_last_line(opened, encoding, size):
    nuls = "\0" * size
    recording = opened({"imu.csv": IMU_CSV[:-2] + nuls, "a.pos": saved.pos(EVENTS) + nuls}, False, encoding)
    assert_alike(recording.events(), SINGLES[:-1])
    assert ["block of NULs" in warning for warning in recording.warnings] == [True, True]
    assert_alike(opened({"a.nmea": saved.nmea(EVENTS) + nuls}, True, encoding).events(), LEVEL_VELOCITY)
    assert_alike(opened({"a.ulg": saved.ulog(EVENTS) + bytes(size)}).events(), SINGLES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x1f\x8b\x08" + bytes(20), "compressed file: unpack it"),
        (b"PK\x03\x04....[Content_Types].xml", "a spreadsheet: save it as CSV"),
        (b"\xa3\x95\x80\x80YFMT", "an ArduPilot log: .*mavlogdump"),
        (b"\xb5\x62\x01\x07\x02\x00abcd" * 5, "UBX log .*convbin"),
        (b"     3.04   OBSERVATION DATA    M    RINEX VERSION / TYPE\n", "RINEX .*rnx2rtkp"),
        (b'<?xml version="1.0"?>\n<gpx version="1.1">', "a GPX track: .*gpsbabel"),
        (b"1700000000,31250000,imu_link,0.0,0.0,0.0,1.0\n", "ros2 topic echo --csv"),
        (b"timestamp,gyro_rad[0],gyro_rad[1]\n1,2,3\n", "ulog2csv.*give the .ulg"),
        (b"%  GPST  e-baseline(m) n-baseline(m)\n", "RTKLIB baseline: .*out-solformat=llh"),
        (sentence("GPGGA,,,,,,0,00,99.99,,,,,,").encode(), "no GGA, GNS or RMC sentence with a fix"),
        (b"time,lat,lon\n1,2,3\n", "has no column alt"),
        (b"0.119,0.027,1.013,-0.671,3.082,0.198,261906\r\n" * 3, "has no header: add a first line"),
        (b"%time,field.lat,field.lon\n1,2,3\n", "ROS messages, but none has the fields of a sensor"),
        (b"%time,field.latitude,field.longitude\n", "has a header but no rows"),
        (b"Dear reader", "not a bag, a ULog, an RTKLIB solution or an NMEA log"),
        (saved.pos(EVENTS).encode(), "there is no IMU, only GNSS fix .*--merge"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_refusal_says_what_the_file_seems_to_be(opened, content, message):
    with pytest.raises(RecordingError, match=message):
        opened({"data": content})
