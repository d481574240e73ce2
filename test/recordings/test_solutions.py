"""What each source says of the kind of a fix, and what of it survives being written."""

import log_writers as saved
import pytest
from log_writers import START, of_kind, sentence

from qcbound_ros.messages.sensor import FIX, GPS_FIXES
from qcbound_ros.messages.sensors.fix import SENSOR
from qcbound_ros.nav.events import Fix, Solution, Velocity
from qcbound_ros.recordings import open_recording
from qcbound_ros.recordings.bag_writer import write_sensor_bag
from qcbound_ros.recordings.bags.typestore import blank, typestore
from qcbound_ros.recordings.csv_writer import write_csv_folder
from qcbound_ros.settings import Settings

UNKNOWN, DEAD_RECKONING, SINGLE, DIFFERENTIAL, FLOAT, FIXED = Solution
EVENTS = list(saved.short_drive())
PLACE = "4724.0,N,00830.0,E"


def told(recording):
    return [(fix.status, fix.solution) for fix in of_kind(Fix, recording.events())]


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "imu.csv").write_text(saved.imu_csv(EVENTS))
        (tmp_path / "log").write_text(content)
        return told(open_recording(tmp_path / "imu.csv", Settings(), [tmp_path / "log"]))

    return read


def nmea(body, codes):
    return "".join(sentence(body.format(f"2213{20 + at}.00", code)) for at, code in enumerate(codes))


def table(heading, cells):
    rows = ([START + at, 47.4, 8.5, 450, cell] for at, cell in enumerate(cells))
    return saved.table(f"t,lat,lon,alt,{heading}", rows)


def test_the_quality_of_gga(read):
    expected = {
        **{0: (-1, UNKNOWN), 1: (0, SINGLE), 2: (0, DIFFERENTIAL), 3: (0, UNKNOWN), 4: (2, FIXED)},
        **{5: (0, FLOAT), 6: (-1, DEAD_RECKONING), 7: (-1, UNKNOWN), 9: (0, DIFFERENTIAL)},
    }
    assert read(nmea(f"GNGGA,{{}},{PLACE},{{}},12,0.6,402.0,M,47.5,M,,", expected)) == [*expected.values()]


def test_the_best_mode_of_gns(read):
    expected = {
        **{"ANN": (0, SINGLE), "ADN": (0, DIFFERENTIAL), "FFA": (0, FLOAT), "ARF": (2, FIXED)},
        **{"PNN": (0, UNKNOWN), "EEN": (-1, DEAD_RECKONING), "NNN": (-1, UNKNOWN)},
    }
    assert read(nmea(f"GNGNS,{{}},{PLACE},{{}},12,0.6,402.0,47.5,,", expected)) == [*expected.values()]


def test_the_mode_of_rmc(read):
    expected = {
        **{("A", ",A"): (0, SINGLE), ("A", ",F"): (0, FLOAT), ("A", ",R"): (2, FIXED)},
        **{("A", ""): (0, UNKNOWN), ("V", ",E"): (-1, DEAD_RECKONING), ("V", ",R"): (-1, UNKNOWN)},
    }
    assert read(nmea(f"GNRMC,{{0}},{{1[0]}},{PLACE},0,0,141123,,{{1[1]}}", expected)) == [*expected.values()]


def test_the_q_of_rtklib(read):
    rows = (f"2023/11/14 22:13:4{q} 40.5 10.5 100 {q} 9 1 1 1 0 0 0 0 9\n" for q in range(1, 8))
    solutions = [solution for _, solution in read("%  GPST latitude(deg)\n" + "".join(rows))]
    assert solutions == [FIXED, FLOAT, DIFFERENTIAL, DIFFERENTIAL, SINGLE, UNKNOWN, DEAD_RECKONING]


def test_the_fix_type_of_px4(tmp_path):
    expected = {
        **{0: (-1, UNKNOWN), 1: (-1, UNKNOWN), 2: (0, SINGLE), 3: (0, SINGLE), 4: (0, DIFFERENTIAL)},
        **{5: (0, FLOAT), 6: (2, FIXED), 8: (-1, DEAD_RECKONING)},
    }
    (tmp_path / "a.ulg").write_bytes(saved.ulog(EVENTS, fix_types=expected))
    assert told(open_recording(tmp_path / "a.ulg", Settings())) == [*expected.values()]


BY_STATUS = {
    **{-1: (-1, UNKNOWN), 0: (0, UNKNOWN), 1: (1, DIFFERENTIAL), 2: (2, UNKNOWN)},
    **{18: (0, DIFFERENTIAL), 19: (2, FIXED), 20: (0, FLOAT), 33: (1, DIFFERENTIAL)},
}


@pytest.mark.parametrize("kind", [FIX, GPS_FIXES[0]])
def test_the_status_of_a_message(kind):
    message = blank(typestore("cdr"), kind)
    for message.status.status, expected in BY_STATUS.items():
        fix = SENSOR.reader(kind)(message)
        assert (fix.status, fix.solution) == expected


def test_a_number_in_a_status_column_is_a_messages_status(read):
    expected = BY_STATUS | {4: (4, UNKNOWN), 5: (5, UNKNOWN)}
    assert read(table("status", expected)) == [*expected.values()]


@pytest.mark.parametrize("heading", ["status", "solution", "Quality", "Q"])
def test_words(read, heading):
    expected = {"RTK Fixed": FIXED, "STATUS_RTK_FLOAT": FLOAT, "DGPS": DIFFERENTIAL, "sbas": DIFFERENTIAL}
    expected |= {"Single": SINGLE, "DR": DEAD_RECKONING} | dict.fromkeys(("FIX", "RTK", "GBAS", ""), UNKNOWN)
    assert [solution for _, solution in read(table(heading, expected))] == [*expected.values()]


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        ("quality", [SINGLE, DIFFERENTIAL, FIXED, FLOAT]),
        ("GPS Quality", [SINGLE, DIFFERENTIAL, FIXED, FLOAT]),
        ("Q", [FIXED, FLOAT, DIFFERENTIAL, SINGLE]),
        ("solution", [UNKNOWN] * 4),
    ],
)
def test_a_columns_name_tells_whose_numbers_it_holds(read, heading, expected):
    assert read(table(heading, [1, 2, 4, 5])) == [(0, solution) for solution in expected]


def test_a_solution_wins_over_the_status(read):
    found = read(table("status,solution", ["2,float", "1,fixed", "20,"]))
    assert found == [(2, FLOAT), (1, FIXED), (0, FLOAT)]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("solution", ["NARROW_INT", "none", "1:2"]),
        ("quality [%]", [100, 100, 0]),
        ("quality,Quality", ["good,0", "poor,0", "poor,0"]),
    ],
)
def test_a_column_of_such_a_name_that_holds_something_else_costs_no_fix(read, heading, cells):
    assert read(table(heading, cells).removesuffix("\n")) == [(0, UNKNOWN)] * 3


def test_a_quality_in_the_imus_rows_makes_no_fix(tmp_path):
    rows = [[1, 0, 0, 0, 0, 0, 9.8, 47.4, 8.5, 450, 5], [1.01, 0, 0, 0, 0, 0, 9.8, "", "", "", 5]]
    (tmp_path / "all.csv").write_text(saved.table("t,gx,gy,gz,ax,ay,az,lat,lon,alt,quality", rows))
    assert told(open_recording(tmp_path / "all.csv", Settings())) == [(0, FLOAT)]


def drive(*qualities):
    """Each fix has the next status and solution."""
    left = list(qualities)
    for event in EVENTS:
        if isinstance(event, Fix):
            status, solution = left.pop(0)
            event = event._replace(status=status, solution=solution)
        yield event


KEPT = [(0, UNKNOWN), (2, UNKNOWN), (0, DIFFERENTIAL), (1, DIFFERENTIAL), (0, FLOAT), (2, FIXED)]


def test_a_csv_folder_keeps_every_solution(tmp_path):
    write_csv_folder(tmp_path, drive(*KEPT, (0, SINGLE), (-1, DEAD_RECKONING)))
    recording = open_recording(tmp_path, Settings())
    *found, (_, last) = told(recording)
    assert found == [*KEPT, (0, SINGLE)] and last is DEAD_RECKONING
    header, *rows = (tmp_path / "gnss.csv").read_text().splitlines()
    assert header.endswith(",std_vu,status,solution") and len(rows) == 8
    assert Velocity in map(type, recording.events())


def test_a_bag_keeps_what_a_status_can_tell(tmp_path):
    write_sensor_bag(tmp_path / "bag", drive(*KEPT, (0, SINGLE), (0, DEAD_RECKONING)))
    assert told(open_recording(tmp_path / "bag", Settings())) == [*KEPT, (0, UNKNOWN), (-1, UNKNOWN)]
