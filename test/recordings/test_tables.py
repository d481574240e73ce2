"""Tables as loggers and apps write them: cut short, with letters for signs and words for numbers."""

import math
import re

import log_writers as saved
import numpy as np
import pytest
from event_samples import assert_alike
from log_writers import START, of_kind

from qcbound_ros.nav.datum import Datum
from qcbound_ros.nav.events import Fix, Imu, Velocity
from qcbound_ros.nav.intake.halves import Halves
from qcbound_ros.nav.outputs import SensorHealth
from qcbound_ros.nav.schema import updated
from qcbound_ros.recordings import RecordingError, open_recording, text
from qcbound_ros.recordings.opening import open_reference
from qcbound_ros.settings import Settings

DRIVE = list(saved.short_drive())
EVENTS = of_kind(Imu | Fix, DRIVE)
SAMPLES, FIXES = of_kind(Imu, EVENTS), of_kind(Fix, EVENTS)


@pytest.fixture
def opened(tmp_path):
    """A file with the given content, merged with an IMU's."""

    def opened(content, name="fixes.csv", encoding="utf-8"):
        (tmp_path / "imu.csv").write_text(saved.imu_csv(EVENTS))
        (tmp_path / name).write_bytes(content.encode(encoding))
        return open_recording(tmp_path / "imu.csv", Settings(), [tmp_path / name])

    return opened


def fixes_of(recording):
    return of_kind(Fix, recording.events())


def with_last_column(name, cells):
    """It has no newline at its end."""
    fixed = {"t": None, "lat": "47.4", "lon": "8.5", "alt": "450"}
    fixed.pop(name, None)
    rows = ([*(cell or START + index for cell in fixed.values()), last] for index, last in enumerate(cells))
    return saved.table(",".join([*fixed, name]), rows).removesuffix("\n")


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("alt", ["1578.03", "1578.05", "1578.07"]),
        ("alt", ["1578", "1579", "1580"]),
        ("alt", ["-1.578030E+03", "-1.578050E+03", "-1.578070E+03"]),
        ("alt", ['"1578.03"', '"1578.05"', '"1578.07"']),
        ("lon", ["70.51W", "70.52W", "70.53W"]),
        ("t", ["2023-11-14T22:13:20+01:00", "2023-11-14T22:13:21+01:00", "2023-11-14T22:13:22+01:00"]),
        ("status", ["FIX", "FIX", "INVALID"]),
        ("status", ["0", "2", "-1"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else value,
)
def test_a_last_cell_is_whole_or_its_line_is_left_out(opened, name, cells):
    whole = with_last_column(name, cells)
    expected = fixes_of(opened(whole + "\n"))
    for lost in range(len(cells[-1]) + 2):
        recording = opened(whole[: len(whole) - lost])
        assert_alike(fixes_of(recording), expected[:2] if lost else expected)
        assert sum("line 4 is cut short" in warning for warning in recording.warnings) == bool(lost)


@pytest.mark.parametrize(
    ("cells", "kept"),
    [
        (["10.02", "10.01", "9.99"], True),
        (["1578.03", "1578.1", "1578.2"], True),
        (["1578.5", "1579", "1580"], True),
        (["1578.5", "", ""], True),
        (["1578.5", "1578.6", "NaN"], True),
        (["0.0012", "0.0013", "2e-05"], True),
        (["0.001234", "1.234e-05", "2.345"], False),
        (["1578.5", "1579", "15"], False),
        (["15"], True),
    ],
)
def test_a_last_cell_is_judged_by_those_above_it(opened, cells, kept):
    assert len(fixes_of(opened(with_last_column("alt", cells)))) == len(cells) - (not kept)


def test_a_cut_in_a_column_that_is_not_read_costs_nothing(opened):
    assert len(fixes_of(opened(with_last_column("hdop", ["1.25", "1.35", "1"])))) == 3


def test_a_cut_line_that_is_alone_in_its_chunk_is_left_out(opened, monkeypatch):
    content = with_last_column("alt", ["1578.03"] * 20 + ["15"])
    monkeypatch.setattr(text, "CHUNK", content.rindex("\n") + 1)
    assert [fix.alt for fix in fixes_of(opened(content))] == [1578.03] * 20


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("lat,NS,lon,EW", "33.4,S,70.5,W"),
        ("Latitude,N/S,Longitude,E/W", "33.4,s,70.5,w"),
        ("lat,lon,lat_dir,lon_dir", "33.4,70.5,South,West"),
        ("GPSLatitudeRef,lat,GPSLongitudeRef,lon", "S,33.4,W,70.5"),
        ("lat,,lon,", "33.4,S,70.5,W"),
        ("lat,dir,lon,dir,course", "33.4,S,70.5,W,E"),
        ("lat,lon,hemisphere", "33.4,70.5,SW"),
        ("lat,lon,lon_hemisphere", "-33.4,70.5,W"),
        ("lat,NS,lon,EW", "-33.4,S,-70.5,W"),
        ("lat,lon", "33.4S,70.5W"),
        ("lat,lon", "S 33.4,W70.5"),
        ("lat,lon", "33.4° S,70.5° West"),
        ("lat,lon", "33°24'00\"S,70°30'00\"W"),
        ("lat,lon", "S33° 24.0',-70° 30.0'"),
        ("LATITUDE N/S,LONGITUDE E/W", "33.400000S,070.500000W"),
        ("lat (°S),lon [deg W]", "33.4,70.5"),
        ("lat_s,Longitude West", "33.4,70.5"),
        ("lat [degrees_north],lon [degrees_east]", "-33.4,-70.5"),
        ("lat,ns,lon,lat_ref,lon_ref", "-33.4,8,-70.5,33.1,70.1"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_south_and_west(opened, header, row, encoding):
    content = f"t,{header},alt\n{START},{row},450\n{START + 1},{row},450"
    assert [fix[1:3] for fix in fixes_of(opened(content, encoding=encoding))] == [(-33.4, -70.5)] * 2


def test_each_row_has_its_own_hemispheres_in_fixes_and_in_a_reference(opened, tmp_path):
    rows = [",,,", "0.25,N,0.5,E", ".25,S,0.5,E", "0.25,N,0.5,W"]
    content = saved.table("t,lat,NS,lon,EW,alt", ([START + i, row, 9] for i, row in enumerate(rows)))
    expected = [(0.25, 0.5), (-0.25, 0.5), (0.25, -0.5)]
    assert [fix[1:3] for fix in fixes_of(opened(content))[1:]] == expected
    assert [point[1:3] for point in open_reference(tmp_path / "fixes.csv").points()] == expected


def test_a_course_in_letters_is_no_hemisphere(opened):
    assert fixes_of(opened(f"t,lat,lon,alt,course\n{START},33.4,70.5,450,SW\n"))[0][1:3] == (33.4, 70.5)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        (
            "lat,NS,lon,EW",
            "33.4,S,70.5,O",
            "line 2: lon is '70.5', whose hemisphere is 'O', and must be E or W",
        ),
        ("lat,NS,lon,EW", "33.4,S,70.5,", "hemisphere is '', and must be E or W"),
        ("lat,NS,lon,EW", "33.4,1,70.5,1", "hemisphere is '1', and must be N or S"),
        ("lat,lon", "70.5W,33.4S", "hemisphere is 'W', and must be N or S"),
        ("lat,lon", "33°64'S,70°30'W", "minutes or seconds are 60 or more"),
        ("lat,lon (W)", "33.4,-70.5", "the sign can be read in two ways"),
        ("lat,lon,side", "33.4,70.5,W", "column 4 may be the hemisphere of lon: name it lon_hemisphere"),
    ],
)
def test_a_doubtful_hemisphere_is_refused(opened, header, row, message):
    with pytest.raises(RecordingError, match=message):
        opened(f"t,{header},alt\n{START},{row},450\n")


@pytest.mark.parametrize(
    ("words", "status"),
    [
        (["NO_FIX", "STATUS_NO_FIX", "no fix", "NoFix", "None", "invalid", "V", "FALSE", "DR"], -1),
        (["STATUS_FIX", "fix", "3D Fix", "A", "DGPS", "RTK float", "", "NaN", "0.0e0"], 0),
        (["STATUS_SBAS_FIX", "sbas"], 1),
        (["STATUS_GBAS_FIX", "RTK-Fixed"], 2),
    ],
)
def test_a_status_in_words(opened, words, status):
    rows = ([START + i, 47.4, 8.5, 450, 1, 2, word] for i, word in enumerate(words))
    events = list(opened(saved.table("t,lat,lon,alt,ve,vn,status", rows)).events())
    assert [fix.status for fix in of_kind(Fix, events)] == [status] * len(words)
    assert len(of_kind(Velocity, events)) == (status >= 0) * len(words)


def test_a_2d_fix_has_no_height(opened):
    fixes = fixes_of(opened(with_last_column("status", ["2D", "3D"])))
    assert_alike(fixes, [Fix(START, 47.4, 8.5, math.nan), Fix(START + 1, 47.4, 8.5, 450)])


def test_an_unknown_status_is_refused_with_a_cure(opened):
    content = with_last_column("status", ["FIX", "SEARCHING"])
    with pytest.raises(RecordingError, match=r"line 3: status is 'SEARCHING', .* rename the column"):
        opened(content)
    assert len(fixes_of(opened(content.replace("status", "remark")))) == 2


@pytest.mark.parametrize(
    ("header", "per_second"),
    [
        ("week,tow", 1),
        ("GPS Week,GPS Seconds", 1),
        ("GPSWeek,GPSTime (s)", 1),
        ("WN,iTOW", 1000),
        ("gps_week,tow_ms", 1000),
        ("week,TimeOfWeek [ns]", 10**9),
    ],
)
def test_gps_week_and_seconds(opened, header, per_second):
    """Week 1930 began 17 s before 2017, and the last leap second lay between."""
    times = [(1929, 604_799), (1930, 0), (1930, 16), (1930, 18), (2288, 252_818)]
    rows = ([week, seconds * per_second, 47.4, 8.5, 450] for week, seconds in times)
    stamps = [fix.t for fix in fixes_of(opened(saved.table(f"{header},lat,lon,alt", rows)))]
    assert stamps == [*(1_483_228_800 + step for step in (-18, -17, -1, 0)), START]


def test_an_imu_in_gps_time(opened):
    content = saved.imu_csv(EVENTS, "week,sow,gx,gy,gz,ax,ay,az", lambda t: f"2288,{t - START + 252_818}")
    path = opened(with_last_column("alt", [450])).path
    path.write_text(content)
    assert of_kind(Imu, open_recording(path, Settings(), [path.with_name("fixes.csv")]).events()) == SAMPLES


@pytest.mark.parametrize(
    ("time", "message"), [("240,252818", "2048 more"), ("2288,252818000", r"name the column tow\[ms\]")]
)
def test_a_doubtful_gps_time_is_refused(opened, time, message):
    with pytest.raises(RecordingError, match=message):
        opened(f"week,tow,lat,lon,alt\n{time},47.4,8.5,450\n")


def test_a_tum_files_comment_gives_the_order_of_its_columns(tmp_path):
    (tmp_path / "usual.txt").write_text("1 2 3 4 0 0 0.6 0.8\n")
    (tmp_path / "other.txt").write_text("# time, x, y, z, qw, qx, qy, qz\n1 2 3 4 0.8 0 0 0.6\n")
    usual, other = (open_reference(tmp_path / name) for name in ("usual.txt", "other.txt"))
    assert list(other.points(Datum(40, 10, 0))) == list(usual.points(Datum(40, 10, 0)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 2 x 4 0 0 0 1\n2 2 3 4 0 0 0 1\n", "line 1: y is 'x'"),
        ("1 0 0 0 0 1 0 0 0 0 1 0\n", "line 1 has 12 cells, not 8"),
        ("t lat lon alt ve vn vu qx\n1 47 8 450 0 0 0 1\n", "has no column qy"),
    ],
)
def test_a_faulty_reference_is_not_read_in_part_or_as_another_format(tmp_path, content, message):
    (tmp_path / "poses.txt").write_text(content)
    with pytest.raises(RecordingError, match=message):
        open_reference(tmp_path / "poses.txt")


def paired(events):
    """With the halves of the IMU joined, as the navigator joins them."""
    halves = Halves(SensorHealth())
    return list(filter(None, (halves.paired(event) if type(event) is Imu else event for event in events)))


def phyphox_table(headings, rows):
    cells = ([f"{t - START:.9E}", *(f"{number:.9E}" for number in numbers)] for t, *numbers in rows)
    return saved.table(",".join(f'"{heading}"' for heading in ("Time (s)", *headings)), cells)


def phyphox_export(folder, ios=False):
    def axes(quantity, unit):
        return [f"{axis.upper() if ios else f'{quantity} {axis}'} ({unit})" for axis in "xyz"]

    location = ["Latitude (°)", "Longitude (°)", "Height (m)", "Velocity (m/s)", "Direction (°)"]
    location += ["Horizontal Accuracy (m)", f"Vertical Accuracy ({'°' if ios else 'm'})"]
    tables = {
        "Gyroscope.csv": (axes("Gyroscope", "rad/s"), [(e.t, *e.gyro) for e in SAMPLES]),
        "Accelerometer.csv": (axes("Acceleration", "m/s^2"), [(e.t, *e.accel) for e in SAMPLES]),
        "Gravity.csv": (axes("Acceleration", "m/s^2"), [(e.t, 0, 0, 9.81) for e in SAMPLES]),
        "Location.csv": (location, [(*fix[:4], math.nan, math.nan, 0.5, 2) for fix in FIXES]),
    }
    for name, table in tables.items():
        (folder / name).write_text(phyphox_table(*table), encoding="utf-8")


@pytest.mark.parametrize("ios", [False, True])
def test_a_phyphox_export(tmp_path, ios):
    phyphox_export(tmp_path, ios)
    with pytest.raises(RecordingError, match="phyphox export: give the folder"):
        open_recording(tmp_path / "Gyroscope.csv", Settings(), [tmp_path / "Location.csv"])
    recording = open_recording(tmp_path, Settings())
    expected = [e._replace(ellipsoidal=False) if type(e) is Fix else e for e in EVENTS]
    assert_alike(paired(recording.events()), [e._replace(t=e.t - START) for e in expected])
    assert not recording.warnings
    (tmp_path / "meta").mkdir()
    (tmp_path / "meta/time.csv").write_text('"event","experiment time"\n"START",0\n"PAUSE",1\n"START",1\n')
    assert "was paused" in open_recording(tmp_path, Settings()).warnings[0]


def test_another_apps_files_of_the_same_names_are_not_taken_for_phyphox(tmp_path):
    phyphox_export(tmp_path)
    (tmp_path / "Accelerometer.csv").write_text("time,z,y,x\n0.01,0,0,0\n")
    with pytest.raises(RecordingError):
        open_recording(tmp_path, Settings())


@pytest.mark.parametrize("name", ["Raw Data.csv", "gnss.csv"])
def test_of_phyphoxs_two_heights_the_ellipsoidal_one_is_read(opened, tmp_path, name):
    headings = ["Latitude (°)", "Longitude (°)", "Altitude (m)", "Altitude WGS84 (m)", "Direction (°)"]
    headings += ["Horizontal Accuracy (m)", "Vertical Accuracy (m)"]
    rows = [(START + i, 47.4, 8.5, 402, 450, 0, 3, vertical) for i, vertical in enumerate((4, 0, -1))]
    assert_alike(
        fixes_of(opened(phyphox_table(headings, rows), name)),
        [
            Fix(0, 47.4, 8.5, 450, np.diag([9, 9, 16])),
            Fix(1, 47.4, 8.5, 450, np.diag([9, 9, 36])),
            Fix(2, 47.4, 8.5, math.nan, np.diag([9, 9, 36])),
        ],
    )
    assert next(open_reference(tmp_path / name).points()).alt == 450


def gnsslogger(events, prefix="Uncal"):
    """From a phone that was turned on 1000 s before, and whose own UTC is 2 s ahead."""
    lines = ["# ", "# Header Description:", "# Raw,utcTimeMillis,TimeNanos,Svid"]
    for name in ("Uncal", ""):
        for kind, unit in (("Accel", "Mps2"), ("Gyro", "RadPerSec")):
            axes = ",".join(f"{name}{kind}{axis}{unit}" for axis in "XYZ")
            lines += [f"# {name}{kind},utcTimeMillis,elapsedRealtimeNanos,{axes}", "# "]
    lines.append(
        "# Fix,Provider,LatitudeDegrees,LongitudeDegrees,AltitudeMeters,SpeedMps,AccuracyMeters,"
        "BearingDegrees,UnixTimeMillis,elapsedRealtimeNanos,VerticalAccuracyMeters,MockLocation"
    )
    for event in events:
        utc, boot = round(event.t * 1000), round((event.t - START + 1000) * 1e9)
        if type(event) is Fix:
            lines.append(f"Fix,GPS,{event.lat},{event.lon},{event.alt},,0.5,,{utc},{boot},2.0,0")
            lines.append(f"Fix,FLP,41.0,-106.0,1500.0,,9.0,,{utc},{boot},9.0,0")
            lines += [f"Raw,{utc},5,7", f"NMEA,{saved.nmea(DRIVE).split()[0]},{utc}"]
        else:
            for kind, vector in (("Accel", event.accel), ("Gyro", event.gyro)):
                lines.append(f"{prefix}{kind},{utc + 2000},{boot},{','.join(map(str, vector))}")
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("prefix", ["Uncal", ""])
def test_a_gnsslogger_log(tmp_path, prefix):
    path = tmp_path / "gnss_log.txt"
    path.write_text(gnsslogger(EVENTS, prefix))
    recording = open_recording(path, Settings())
    assert_alike(paired(recording.events()), EVENTS)
    assert not recording.warnings
    assert [point[:4] for point in open_reference(path).points()] == [fix[:4] for fix in FIXES]


def test_a_gnsslogger_log_whose_first_fix_comes_late_and_whose_end_is_cut(opened):
    content = gnsslogger(FIXES).replace("Fix,GPS", "Raw,1,2,3\n" * (text.CHUNK // 8) + "Fix,GPS", 1)
    recording = opened(content + "Fix,GPS,40.09,-10", "gnss_log.txt")
    assert_alike(recording.events(), EVENTS)
    last = content.count("\n") + 1
    assert [f"line {last} is cut short" in warning for warning in recording.warnings] == [True]


def test_an_older_gnsslogger_log(opened):
    content = "# Fix,Provider,Latitude,Longitude,Altitude,Speed,Accuracy,(UTC)TimeInMs\n"
    content += f"Fix,gps,47.4,8.5,450.0,0.0,3.0,{START}000\nFix,network,47,8,0,0,30,{START}500\n"
    assert_alike(fixes_of(opened(content, "log.txt")), [Fix(START, 47.4, 8.5, 450, np.diag([9, 9, 36]))])


def test_a_gnsslogger_log_with_nothing_to_use_is_refused(opened):
    with pytest.raises(RecordingError, match="GnssLogger log with no fixes of the GPS provider"):
        opened(gnsslogger([]) + "Raw,1,2,3\n", "log.txt")


@pytest.mark.parametrize("name", ["imu.csv", "DOT_20231114.csv"])
def test_the_advice_for_an_xsens_dot_works(tmp_path, name):
    header = "sep=,\nDeviceTag:,DOT\n\nPacketCounter,SampleTimeFine,Acc_X,Acc_Y,Acc_Z,Gyr_X,Gyr_Y,Gyr_Z"
    stamps = [round((e.t - START + 100) * 1e6) for e in SAMPLES]
    rows = ([i, stamps[i], *e.accel, *np.degrees(e.gyro).tolist(), ""] for i, e in enumerate(SAMPLES))
    path, fixes = tmp_path / name, tmp_path / "rover.pos"
    path.write_text(saved.table(header, rows).replace(",", ", "))
    fixes.write_text(saved.pos(DRIVE))
    settings = updated(Settings(), {"gnss.time_offset": 100 - START})
    with pytest.raises(RecordingError, match=r"gnss\.time_offset") as refusal:
        open_recording(path, settings, [fixes])
    stamp, rate = re.search(r"SampleTimeFine to (\S+), and Gyr_X to (\S+),", str(refusal.value)).groups()
    content = path.read_text().replace("SampleTimeFine", stamp)
    path.write_text(re.sub(r"Gyr_(.)", lambda axis: rate.replace("x", axis[1].lower()), content))
    expected = [e._replace(t=e.t - START + 100) if type(e) is Imu else e for e in saved.as_single(EVENTS)]
    assert_alike(of_kind(Imu | Fix, open_recording(path, settings, [fixes]).events()), expected)
