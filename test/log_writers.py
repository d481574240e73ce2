"""Events in the forms that other programs save them in, written from the formats' descriptions."""

import math
import struct
from datetime import datetime, timedelta, timezone
from functools import reduce
from itertools import cycle
from operator import xor

import numpy as np
import pymap3d

from qcbound_ros.nav.events import Clipped, Fix, Imu, Solution, Velocity

START = 1_700_000_000
"""2023-11-14 22:13:20 UTC, when GPS time was 18 s ahead."""


def short_drive(seconds=2, start=START):
    """IMU, fixes and velocities with so few digits that every format holds them."""
    rng = np.random.default_rng(0)
    for step in range(seconds * 32):
        t = start + step / 32
        if step % 8 == 0:
            lat, lon = 40.0966268 + step * 3e-7, -105.1474483 - step * 6e-7
            yield Fix(t, lat, lon, 1580.25, np.diag([0.25, 0.25, 4.0]))
            yield Velocity(t, (-1.5, 2.0, 0.25), np.diag([0.0625] * 3))
        gyro, accel = (rng.integers(-64, 64, (2, 3)) / 64).tolist()
        yield Imu(t, tuple(gyro), tuple(accel))


def of_kind(kind, events):
    return [event for event in events if isinstance(event, kind)]


def as_single(events):
    """As they come from a log that is written here, which says of each fix that it is a single point."""
    return [e._replace(solution=Solution.SINGLE) if isinstance(e, Fix) else e for e in events]


def epochs(events):
    return zip(of_kind(Fix, events), of_kind(Velocity, events), strict=True)


def sigmas(event):
    return np.sqrt(event.covariance.diagonal()).tolist()


def utc(t):
    return datetime(1970, 1, 1, tzinfo=timezone.utc) + timedelta(seconds=t)


def table(header, rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def imu_csv(events, header="t,gx,gy,gz,ax,ay,az", stamp=repr):
    return table(header, ([stamp(e.t), *e.gyro, *e.accel] for e in of_kind(Imu, events)))


def nanoseconds(t):
    return int(t) * 10**9 + round(t % 1 * 1e9)


def euroc(events):
    rates = [f"w_RS_S_{axis} [rad s^-1]" for axis in "xyz"]
    forces = [f"a_RS_S_{axis} [m s^-2]" for axis in "xyz"]
    return imu_csv(events, ",".join(["#timestamp [ns]", *rates, *forces]), nanoseconds)


def _fields(event):
    """The numbers of an event's ROS message. Array entries are (name, index)."""
    if isinstance(event, Imu):
        names = [f"{part}.{axis}" for part in ("angular_velocity", "linear_acceleration") for axis in "xyz"]
        return dict(zip(names, (*event.gyro, *event.accel), strict=True))
    if isinstance(event, Fix):
        place = {"latitude": event.lat, "longitude": event.lon, "altitude": event.alt}
        entries = {
            ("position_covariance", i): value for i, value in enumerate(event.covariance.ravel().tolist())
        }
        return {"status.status": event.status, **place, **entries, "position_covariance_type": 2}
    linear = {f"twist.twist.linear.{axis}": value for axis, value in zip("xyz", event.enu, strict=True)}
    return linear | {("twist.covariance", 7 * i): float(event.covariance[i, i]) for i in range(3)}


def rostopic(events):
    """One topic, recorded 20 ms after its stamps."""
    names = [name if isinstance(name, str) else f"{name[0]}{name[1]}" for name in _fields(events[0])]
    header = ",".join(
        ["%time", *(f"field.{n}" for n in ("header.seq", "header.stamp", "header.frame_id", *names))]
    )
    rows = ([nanoseconds(e.t + 0.02), 7, nanoseconds(e.t), "link", *_fields(e).values()] for e in events)
    return table(header, rows)


def plotjuggler(events, topics=None):
    """Every topic in one table, with one message a row."""
    topics = topics or {Imu: "/imu/data", Fix: "/ublox/fix", Velocity: "/ublox/fix_velocity"}

    def heading(name):
        if isinstance(name, str):
            return name.replace(".", "/")
        array, index = name
        return f"twist/covariance/[{index // 6};{index % 6}]" if "twist" in array else f"{array}[{index}]"

    rows = []
    for event in events:
        sec, nanosec = divmod(nanoseconds(event.t), 10**9)
        cells = {"header.stamp.sec": sec, "header.stamp.nanosec": nanosec, **_fields(event)}
        named = {f"{topics[type(event)]}/{heading(name)}": f"{value:.9f}" for name, value in cells.items()}
        rows.append({"__time": f"{event.t + 0.02:.3f}", **named})
    names = ["__time", *sorted({name for row in rows for name in row} - {"__time"})]
    return table(",".join(names), ([row.get(name, "") for name in names] for row in rows))


def pos(events, clock="GPST", week=False, form="degrees", separator="  "):
    headings = {
        "degrees": "latitude(deg) longitude(deg) height(m)",
        "sexagesimal": "latitude(d'\") longitude(d'\") height(m)",
        "ecef": "x-ecef(m) y-ecef(m) z-ecef(m)",
    }
    lines = ["% program   : RTKPOST", "%  " + separator.join([clock, *headings[form].split(), "Q", "ns"])]
    for fix, velocity in epochs(events):
        t = fix.t + {"GPST": 18, "UTC": 0, "JST": 9 * 3600}[clock]
        weeks, into_week = divmod(t - 315_964_800, 604_800)
        when = [int(weeks), f"{into_week:.3f}"] if week else [f"{utc(t):%Y/%m/%d %H:%M:%S.%f}"[:-3]]
        place, axes = [fix.lat, fix.lon, fix.alt], np.eye(3)[[1, 0, 2]]
        if form == "ecef":
            place = list(map(float, pymap3d.geodetic2ecef(*place)))
            axes = np.array(pymap3d.enu2uvw(*np.eye(3), fix.lat, fix.lon))
        elif form == "sexagesimal":
            place = [*_sexagesimal(fix.lat), *_sexagesimal(fix.lon), fix.alt]
        motion = [*(axes @ velocity.enu).tolist(), *_roots(axes @ velocity.covariance @ axes.T)]
        cells = [*when, *place, 5, 12, *_roots(axes @ fix.covariance @ axes.T), 0.0, 0.0, *motion]
        lines.append(separator.join(map(str, cells)))
    return "\n".join(lines) + "\n"


def _sexagesimal(angle):
    minutes, seconds = divmod(abs(angle) * 3600, 60)
    return f"{math.copysign(minutes // 60, angle):.0f}", int(minutes % 60), seconds


def _roots(C):
    entries = C[[0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]]
    return (np.sign(entries) * np.sqrt(np.abs(entries))).tolist()


def sentence(body):
    return f"${body}*{reduce(xor, body.encode(), 0):02X}\r\n"


def nmea(events, kinds=("RMC", "GGA", "GSV", "GST")):
    def angle(value, digits, signs):
        degrees, minutes = divmod(abs(value) * 60, 60)
        return f"{degrees:0{digits}.0f}{minutes:011.8f},{signs[value < 0]}"

    lines = []
    for fix, velocity in epochs(events):
        clock, place = f"{utc(fix.t):%H%M%S.%f}"[:9], f"{angle(fix.lat, 2, 'NS')},{angle(fix.lon, 3, 'EW')}"
        east, north, _ = velocity.enu
        knots, course = math.hypot(east, north) * 3600 / 1852, math.degrees(math.atan2(east, north)) % 360
        of_east, of_north, of_up = sigmas(fix)
        bodies = {
            "RMC": f"{clock},A,{place},{knots:.9f},{course:.9f},{utc(fix.t):%d%m%y},,,A",
            "GGA": f"{clock},{place},1,12,0.6,{fix.alt + 21.5},M,-21.5,M,,",
            "GNS": f"{clock},{place},AAN,12,0.6,{fix.alt + 21.5},-21.5,,",
            "VTG": f"{course:.9f},T,,M,{knots:.9f},N,{knots * 1.852:.3f},K,A",
            "ZDA": f"{clock},{utc(fix.t):%d,%m,%Y},00,00",
            "GSV": "1,1,01,07,45,120,40",
            "GST": f"{clock},1.0,,,,{of_north},{of_east},{of_up}",
        }
        lines += [sentence(f"GN{kind},{bodies[kind]}") for kind in kinds]
    return "".join(lines)


def ulog_record(kind, payload):
    return struct.pack("<HB", len(payload), ord(kind)) + payload


ULOG_HEADER = b"ULog\x01\x12\x35\x01" + bytes(8)


_ULOG_TYPES = {"uint64_t": "Q", "uint32_t": "I", "int32_t": "i", "uint8_t": "B", "float": "f", "double": "d"}


def _px4_imu(sample, booted):
    """(type, name, value) of each field. A value with several numbers is an array."""
    return [
        ("uint64_t", "timestamp", round((sample.t - booted) * 1e6)),
        ("float", "gyro_rad", np.multiply(sample.gyro, [1, -1, -1])),
        ("float", "accelerometer_m_s2", np.multiply(sample.accel, [1, -1, -1])),
        ("uint8_t", "accelerometer_clipping", 4 * isinstance(sample.accel, Clipped)),
        ("uint8_t", "gyro_clipping", 1 * isinstance(sample.gyro, Clipped)),
    ]


def _px4_fix(fix, velocity, names, above_ellipsoid, device, fix_type):
    above_sea = fix.alt + 21.5
    place = (fix.lat, fix.lon, above_sea, above_ellipsoid(fix.alt, above_sea))
    motion = ("s_variance_m_s", "vel_e_m_s", "vel_n_m_s", "vel_d_m_s")
    if names == "1.14":
        whole = [round(value * scale) for value, scale in zip(place, (1e7, 1e7, 1e3, 1e3), strict=True)]
        position = zip(["int32_t"] * 4, ("lat", "lon", "alt", "alt_ellipsoid"), whole, strict=True)
    elif names == "1.15":
        fields = ("latitude_deg", "longitude_deg", "altitude_msl_m", "altitude_ellipsoid_m")
        position = zip(["double"] * 4, fields, place, strict=True)
    else:
        fields = ("latitude", "longitude", "altitude_msl", "altitude_ellipsoid")
        position = zip(["double"] * 4, fields, place, strict=True)
        motion = ("speed_accuracy", "vel_east", "vel_north", "vel_down")
    east, north, up = velocity.enu
    return [
        ("uint32_t", "device_id", device),
        ("uint64_t", "time_utc_usec", round(fix.t * 1e6)),
        *position,
        *zip(["float"] * 2, ("eph", "epv"), sigmas(fix)[1:], strict=True),
        *zip(["float"] * 4, motion, (sigmas(velocity)[0], east, north, -up), strict=True),
        ("uint8_t", "fix_type", fix_type),
        ("uint8_t", "vel_ned_valid", 1),
    ]


def _ulog_format(name, fields):
    kinds = (f"{kind}[{np.size(value)}]" if np.ndim(value) else kind for kind, _, value in fields)
    entries = "".join(f"{kind} {field[1]};" for kind, field in zip(kinds, fields, strict=True))
    return ulog_record("F", f"{name}:{entries}".encode())


def _ulog_values(fields):
    return b"".join(
        value
        if kind not in _ULOG_TYPES
        else struct.pack("<" + _ULOG_TYPES[kind] * np.size(value), *np.ravel(value))
        for kind, _, value in fields
    )


def _ulog_parameter(name, value):
    kind = "float" if isinstance(value, float) else "int32_t"
    key = f"{kind} {name}".encode()
    return ulog_record("P", bytes([len(key)]) + key + _ulog_values([(kind, name, value)]))


def ulog(
    events,
    topic="vehicle_gps_position",
    names="1.15",
    booted=0.0,
    parameters=None,
    antenna=None,
    delay=None,
    above_ellipsoid=lambda alt, above_sea: alt,
    device=77,
    fix_types=(3,),
):
    """In forward-right-down axes. `names` is the PX4 release that a topic named for GPS has its fields from.

    `antenna` gives a fix's own offset, and a `delay` is that between a fix's sample and its message.
    """
    imu = [_px4_imu(sample, booted) for sample in of_kind(Imu, events)]
    formats, fixes = [], []
    for (fix, velocity), fix_type in zip(epochs(events), cycle(fix_types)):
        sampled = round((fix.t - booted) * 1e6)
        stamps = [
            ("uint64_t", "timestamp", sampled + round((delay or 0) * 1e6)),
            ("uint64_t", "timestamp_sample", sampled if delay else 0),
        ]
        fields = stamps + _px4_fix(
            fix, velocity, "gnss" if "gnss" in topic else names, above_ellipsoid, device, fix_type
        )
        if topic == "vehicle_gnss":
            formats = [_ulog_format("sensor_gnss", fields)]
            offset = antenna(fix) if antenna else (0.0, 0.0, 0.0)
            fields = [
                *stamps,
                ("sensor_gnss", "receiver", _ulog_values(fields)),
                ("float", "antenna_offset", offset),
            ]
        elif antenna:
            fields += [
                ("float", f"antenna_offset_{axis}", at) for axis, at in zip("xyz", antenna(fix), strict=True)
            ]
        fixes.append(fields)
    topics = {"sensor_combined": imu, topic: fixes}
    records = formats + [_ulog_format(name, rows[0]) for name, rows in topics.items()]
    records += [_ulog_parameter(*entry) for entry in (parameters or {}).items()]
    records += [ulog_record("A", struct.pack("<BH", 0, i) + name.encode()) for i, name in enumerate(topics)]
    for index, rows in enumerate(topics.values()):
        records += [ulog_record("D", struct.pack("<H", index) + _ulog_values(row)) for row in rows]
    return ULOG_HEADER + b"".join(records)
