import math
import re

import numpy as np
import pytest
from event_samples import sample_events, spelt

from qcbound_ros.nav.events import Fix, Imu, Velocity
from qcbound_ros.nav.schema import updated
from qcbound_ros.recordings import RecordingError, open_recording
from qcbound_ros.recordings.csv_writer import write_csv_folder
from qcbound_ros.recordings.reference import ReferencePoint
from qcbound_ros.recordings.tables import table
from qcbound_ros.settings import Settings

IMU = "t,gx,gy,gz,ax,ay,az\n1.00,0.1,0.2,0.3,-1.5,0,9.8\n1.01,0.4,0.5,0.6,1e-3,0,9.75\n1.02,0,0,0,0,0,9.5\n"
GNSS = "t,lat,lon,alt,std_e,std_n,std_u\n1.01,40.5,-105.25,1580.25,0.5,1,2\n"
EXPECTED = [
    Imu(1.0, (0.1, 0.2, 0.3), (-1.5, 0.0, 9.8)),
    Fix(1.01, 40.5, -105.25, 1580.25, np.diag([0.25, 1.0, 4.0])),
    Imu(1.01, (0.4, 0.5, 0.6), (1e-3, 0.0, 9.75)),
    Imu(1.02, (0.0, 0.0, 0.0), (0.0, 0.0, 9.5)),
]


@pytest.fixture
def folder(tmp_path):
    def opened(imu=IMU, gnss=GNSS, encoding="utf-8", changes=None):
        (tmp_path / "imu.csv").write_bytes(imu.encode(encoding))
        (tmp_path / "GNSS.CSV").write_bytes(gnss.encode(encoding))
        return open_recording(tmp_path, updated(Settings(), changes or {}))

    return opened


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def scaled_stamps(factor, label="t"):
    return lambda text: re.sub(r"\n([\d.]+)", lambda m: f"\n{round(float(m[1]) * factor)}", label + text[1:])


def german(text):
    return text.replace(",", ";").replace(".", ",")


SAVED_AS = {
    "plain": str,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last newline": str.strip,
    "semicolons and decimal commas": german,
    "semicolons and points": lambda text: text.replace(",", ";"),
    "thousands": lambda text: german(text).replace("1580", "1.580"),
    "quoted decimal commas": each_line(lambda line: '"' + german(line).replace(";", '","') + '"'),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   "),
    "padded": lambda text: text.replace(",", " , "),
    "upper case": str.upper,
    "column order": each_line(lambda line: ",".join(reversed(line.split(",")))),
    "other columns": each_line(lambda line: f'x,{line},"a, b",'),
    "blank rows": lambda text: text.replace("\n", "\n\n,,,,,,\n"),
    "title": lambda text: "sep=,\nDrive of 3 May, lap 2\n\n" + text,
    "comments": lambda text: "# " + text + "# the end\n",
    "header again": lambda text: text + text.splitlines()[0] + "\n",
    "long names": lambda text: text.replace("t,lat,lon", "Time [s],Latitude (deg),Longitude"),
    "units row": lambda text: text.replace("az\n", "az\ns,rad/s,rad/s,rad/s,m/s^2,m/s^2,-\n"),
    "milliseconds": scaled_stamps(1e3, "t[ms]"),
    "nanoseconds": scaled_stamps(1e9, "t_ns"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them(folder, form):
    recording = folder(SAVED_AS[form](IMU), SAVED_AS[form](GNSS))
    assert spelt(recording.events()) == spelt(EXPECTED)
    assert not recording.warnings


@pytest.mark.parametrize(
    ("encoding", "title"),
    [
        *(
            (f"utf-{form}", "行驶记录")
            for form in ("8", "8-sig", "16", "16-le", "16-be", "32", "32-le", "32-be")
        ),
        ("cp1252", "Straße"),
        ("mac-roman", "Straße"),
        ("cp1251", "Заезд"),
        ("cp932", "走行記録"),
        ("gbk", "行驶记录"),
    ],
)
def test_encodings(folder, encoding, title):
    gnss = GNSS.replace("lat,lon", "lat (°),lon (°)")
    assert spelt(folder(f"{title}\n{IMU}", gnss, encoding).events()) == spelt(EXPECTED)


@pytest.mark.parametrize(
    ("start", "per_second"), [(0, 10**9), *((1_700_000_000, 10**power) for power in (3, 6, 9))]
)
def test_the_unit_of_stamps_is_found(folder, start, per_second):
    def stamped(text):
        return re.sub(
            r"\n([\d.]+)", lambda m: f"\n{start * per_second + round(float(m[1]) * per_second)}", text
        )

    stamps = [event.t - start for event in folder(stamped(IMU), stamped(GNSS)).events()]
    assert stamps == pytest.approx([1.0, 1.01, 1.01, 1.02], abs=1e-6)


@pytest.mark.parametrize(
    ("imu", "message"),
    [
        ("", "imu.csv is empty"),
        (IMU.splitlines()[0], "no rows"),
        (IMU.partition("\n")[2], "has no header"),
        (IMU.replace("gy,", "pitch,"), "has no column gy"),
        (IMU.replace("az", "az,GX"), "two columns for gx"),
        (IMU.replace("gx", "gx [LSB]"), "gx in lsb: convert it to rad/s, deg/s"),
        (IMU.replace("az\n", "az\ns,,,,V,V,V\n"), "ax in v"),
        (IMU.replace("0.5", "abc"), "line 3: gy is 'abc'"),
        (IMU.replace(".", ","), "line 2 has 13 cells, not 7; decimal commas need semicolons"),
        (IMU.replace("0.4,0.5,", ""), "line 3 has 5 cells"),
        (IMU.replace("0.4", '"0.4'), "line 3 opens a quotation"),
        (
            german(IMU).replace("9,75", "9.750"),
            "line 3: az is '9.750', but other rows have the decimal mark ','",
        ),
        (scaled_stamps(1e3)(IMU), r"name the column t\[ms\]"),
        (IMU.replace("1.00", "1.03").replace("1.02", "0.99"), "newest row first"),
        (IMU.splitlines()[0] + "\n1.7E+18,0,0,0,0,0,9.8" * 5, "stamps were rounded"),
        (IMU.splitlines()[0] + "\n1.7e+09,0,0,0,0,0,9.8" * 5, "stamps were rounded to 1700000000"),
        (IMU.replace("1.01", "03/05/2024 14:30:00"), "line 3: t is .* or a date-time such as"),
        pytest.param("0" * 400_000, "a line of more than", id="long line"),
    ],
)
def test_an_ambiguous_file_is_refused_with_the_cause(folder, imu, message):
    with pytest.raises(RecordingError, match=message):
        folder(imu)


def test_an_aids_file_with_no_rows_is_named(folder, tmp_path):
    (tmp_path / "heading.csv").write_text("t,heading\n")
    assert folder().warnings == ["heading.csv has a header but no rows"]


def test_a_missing_or_huge_file_is_refused(folder, tmp_path):
    folder()
    with (tmp_path / "imu.csv").open("r+b") as file:
        file.truncate(table.MAX_BYTES + 1)
    with pytest.raises(RecordingError, match="limit of 100 GB"):
        open_recording(tmp_path, Settings())
    (tmp_path / "GNSS.CSV").unlink()
    with pytest.raises(RecordingError, match=r"no gnss\.csv, only imu\.csv"):
        open_recording(tmp_path, Settings())


def test_a_bad_cell_deep_in_a_file_is_named_by_its_line(folder):
    recording = folder(imu_at(np.arange(30_000) / 100) + "300,0,0,x,0,0,0\n")
    with pytest.raises(RecordingError, match="line 30002: gz is 'x'"):
        list(recording.events())


def test_a_quoted_note_may_cross_the_end_of_a_chunk(folder):
    note = '"' + "a note\n" * 15 + '"'
    imu = imu_at(np.arange(5000) / 100).replace("az", "az,note").replace(",9.8", f",9.8,{note}")
    assert sum(isinstance(event, Imu) for event in folder(imu).events()) == 5000


def test_a_last_line_that_is_cut_short_is_left_out_with_a_warning(folder):
    recording = folder(IMU + "1.03,0.1,0")
    assert spelt(recording.events()) == spelt(EXPECTED)
    assert recording.warnings == [f"{recording.path / 'imu.csv'}, line 5 is cut short, and was left out"]


def test_bad_fixes_reach_the_navigator_as_they_are(folder):
    rows = "1.01,,,,,,\n1.01,40,-105,#N/A,1,-2,1e308\n1.005,0,0,0,0,0,0\n"
    fixes = [event for event in folder(gnss=GNSS + rows).events() if isinstance(event, Fix)]
    assert spelt(fixes[1:]) == spelt(
        [
            Fix(1.01, math.nan, math.nan, math.nan, None),
            Fix(1.01, 40.0, -105.0, math.nan, np.diag([1.0, -4.0, math.inf])),
            Fix(1.005, 0.0, 0.0, 0.0, np.zeros((3, 3))),
        ]
    )


def imu_at(stamps):
    return "t,gx,gy,gz,ax,ay,az\n" + "".join(f"{t},0,0,0,0,0,9.8\n" for t in stamps)


def gnss_at(stamps):
    return "t,lat,lon,alt,std_e,std_n,std_u\n" + "".join(f"{t},40,10,0,1,1,1\n" for t in stamps)


def arrivals(recording):
    """The number of IMU samples before each fix."""
    kinds = [type(event) for event in recording.events()]
    return [kinds[:index].count(Imu) for index, kind in enumerate(kinds) if kind is Fix]


TICKS = (np.arange(100) / 10).tolist()


@pytest.mark.parametrize(
    ("imu", "fixes", "expected"),
    [
        (TICKS, [1, 2, 3], [10, 20, 30]),
        (TICKS, [1, 8, 9], [10, 80, 90]),
        (TICKS, [1, 3, 2, 4], [10, 30, 30, 40]),
        (TICKS, [1, 1e6, 2, 3], [10, 10, 20, 30]),
        (TICKS, [1e6, 1, 2, 3], [0, 10, 20, 30]),
        (TICKS, [1, "nan", 0, 2, 3], [10, 10, 10, 20, 30]),
        (TICKS, [5, 6, 1, 2, 7], [50, 60, 60, 60, 70]),
        ([*TICKS[:15], 1e6, *TICKS[16:]], [1, 2, 3], [10, 20, 30]),
        (TICKS * 2, [1, 2, 5, 1, 2, 5], [10, 20, 50, 110, 120, 150]),
    ],
    ids=["plain", "outage", "late", "wild", "wild first", "no stamp", "stale", "wild imu", "two logs"],
)
def test_a_fix_arrives_at_its_time_whatever_came_before(folder, imu, fixes, expected):
    assert arrivals(folder(imu_at(imu), gnss_at(fixes))) == expected


def test_files_on_two_clocks_are_merged_on_the_imus(folder):
    recording = folder(imu_at(TICKS), gnss_at([19, 20]), changes={"gnss.time_offset": -18})
    assert arrivals(recording) == [10, 20]


def test_a_late_imu_is_merged_by_its_corrected_stamps(folder):
    recording = folder(imu_at(TICKS), gnss_at([1, 2]), changes={"imu.time_offset": -0.25})
    assert arrivals(recording) == [13, 23]


def test_written_events_read_back_the_same(tmp_path):
    events = [*sample_events(), Velocity(102.0, (1.0, 2.0, math.nan)), Fix(103.0, 40.0, 10.0, math.nan)]
    truth = [ReferencePoint(1.0, 40.0, 10.0, 5.0, (1.0, 2.0, 3.0), (0.0, 0.0, 0.6, 0.8))]
    write_csv_folder(tmp_path, events, truth)
    recording = open_recording(tmp_path, Settings())
    assert spelt(recording.events()) == spelt(recording.events()) == spelt(events)
    assert list(recording.reference().points()) == truth
    assert set(recording.sources) == {"imu", "fix", "velocity", "heading", "odometry"}


def test_unused_columns_and_files_are_not_written(tmp_path):
    write_csv_folder(tmp_path, EXPECTED)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["gnss.csv", "imu.csv"]
    assert (tmp_path / "gnss.csv").read_text().splitlines()[0] == GNSS.splitlines()[0]


def test_the_drive_is_read_whole(data):
    recording = open_recording(data / "drive", Settings())
    events = list(recording.events())
    rows = np.loadtxt(data / "drive" / "imu.csv", delimiter=",", skiprows=1)
    assert np.array_equal([(e.t, *e.gyro, *e.accel) for e in events if isinstance(e, Imu)], rows)
    assert (np.diff([event.t for event in events]) >= 0).all()
    assert recording.count == pytest.approx(len(events), rel=0.05)
