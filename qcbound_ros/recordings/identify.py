"""Files that cannot be read: what they seem to be, and how to convert them."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

from .errors import RecordingError

_TO_CSV = "write its data as imu.csv or gnss.csv"
_RTKLIB = "make a .pos file with RTKLIB's convbin and rnx2rtkp, or let the receiver log NMEA"
_GPSBABEL = "convert it with `gpsbabel -t -i {} -f FILE -o nmea -F fixes.nmea`"
_MAVLINK = f"dump the IMU and GPS messages with pymavlink's `mavlogdump.py --format csv`, and {_TO_CSV}"


class _Foreign(NamedTuple):
    pattern: bytes
    """Found in the first bytes of the file."""
    what: str
    cure: str


_CONTAINERS = (
    _Foreign(rb"\APK\x03\x04.*(xl/|Content_Types|opendocument)", "a spreadsheet", "save it as CSV"),
    _Foreign(rb"\A\xd0\xcf\x11\xe0", "a spreadsheet", "save it as CSV"),
    _Foreign(
        rb"\A(PK\x03\x04|\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|\x04\x22\x4d\x18|.{257}ustar)",
        "an archive or a compressed file",
        "unpack it",
    ),
    _Foreign(rb"\AMATLAB \d", "a MATLAB file", f"load it with scipy.io.loadmat, and {_TO_CSV}"),
    _Foreign(rb"\A\x89HDF", "an HDF5 file", f"load it with h5py, and {_TO_CSV}"),
    _Foreign(rb"\APAR1", "a Parquet file", "convert it with pandas: read_parquet, then to_csv"),
    _Foreign(rb"\A\x93NUMPY", "a NumPy array", f"load it with numpy.load, and {_TO_CSV}"),
    _Foreign(rb"\A#ROS(RECORD|LOG|BAG) V1", "a ROS 1 bag of format 1", "convert it with `rosbag fix`"),
    _Foreign(rb"\AULogEnc", "an encrypted PX4 log", "decrypt it with PX4's Tools/log_encryption"),
    _Foreign(rb"\A(\xa3\x95\x80|FMT, 128)", "an ArduPilot log", _MAVLINK),
)
_CONTENTS = (
    _Foreign(rb"RINEX VERSION", "RINEX observations or orbits", "make a .pos file with RTKLIB's rnx2rtkp"),
    _Foreign(rb"(?m)^% +(GPST|UTC|JST) ", "an RTKLIB solution", "name it .pos, and give it with --merge"),
    _Foreign(rb"<gpx\b", "a GPX track", _GPSBABEL.format("gpx")),
    _Foreign(rb"<kml\b", "a KML track", _GPSBABEL.format("kml")),
    _Foreign(rb"(\xb5\x62[\x01\x02\x0a\x10].{3,2000}?){3}", "a u-blox UBX log with no NMEA in it", _RTKLIB),
    _Foreign(rb"\A.{0,200}(\xaa\x44[\x12\x13]|#(BESTPOS|RANGE|INSPVAX?)A,)", "a NovAtel log", _RTKLIB),
    _Foreign(
        rb"\$[A-Z]{4,8},[ -~]{0,200}\*[0-9A-F]{2}",
        "an NMEA log",
        "it needs GGA, GNS or RMC sentences, and is given beside the IMU's file with --merge",
    ),
    _Foreign(rb"\A\$@", "a Septentrio SBF log", _RTKLIB),
    _Foreign(rb"\A\xd3[\x00-\x03]", "an RTCM 3 stream", _RTKLIB),
    _Foreign(rb"\A\xfa\xff", "an Xsens log", f"export it as text with MT Manager, and {_TO_CSV}"),
    _Foreign(
        rb"SampleTimeFine",
        "an Xsens export, whose header leaves out the units",
        "from a DOT, rename SampleTimeFine to t[us], and Gyr_X to gx[deg/s], and so for Y and Z. From MT "
        "Manager, divide SampleTimeFine by 10000 and name it t, and rename Gyr_X to gx, and so on. Acc_X is "
        "needed, not FreeAcc_X. Its clock starts at power-on: bring the fixes to it with gnss.time_offset",
    ),
    _Foreign(
        rb"\A\W{0,4}Time \(s\)\W{1,3}(X|(Linear )?Acceleration x|Gyroscope x) \(",
        "one sensor of a phyphox export",
        "give the folder that holds Accelerometer.csv, Gyroscope.csv and Location.csv. To record those at "
        "once, add a simple experiment with these three sensors",
    ),
    _Foreign(
        rb"(?m)^# (Raw|Fix),(Provider|utcTimeMillis|ElapsedRealtimeMillis),",
        "a GnssLogger log with no fixes of the GPS provider, and no gyro and accelerometer",
        "turn on GNSS Location and Sensors in the app, and record again",
    ),
    _Foreign(rb"\A\x00[\x04-\x07].{6}[\xfd\xfe]", "a MAVLink telemetry log", _MAVLINK),
    _Foreign(rb"\Aheader: *\r?\n", "the output of `topic echo`", "give the bag, or use `rostopic echo -p`"),
    _Foreign(
        rb"\A\d{1,10},\d{1,9},[A-Za-z/][\w/]*,-?\d",
        "the output of `ros2 topic echo --csv`, which has no header",
        "give the bag",
    ),
    _Foreign(
        rb"\Atimestamp,.*(gyro_rad|eph,)", "a table from `ulog2csv`", "give the .ulg file that it came from"
    ),
    _Foreign(rb'\A\s*(\[\s*)?\{\s*"', "JSON", _TO_CSV),
    _Foreign(rb"ros__parameters", "a settings file", "give it with --config"),
)
_HEADLESS = _Foreign(
    rb"\A([-+.\deE]{1,40}([,;\t ] {0,20}[-+.\deE]{1,40}){3,60}\r?\n){3}",
    "a table that has no header",
    "add a first line that names its columns, such as t,gx,gy,gz,ax,ay,az or t,lat,lon,alt",
)


def refuse_container(path: Path, head: bytes) -> None:
    """Raise if the file's first bytes name a format that we do not read."""
    _refuse(path, head, _CONTAINERS)


def refuse_known(path: Path, head: bytes) -> None:
    """Raise if a file that no reader wants can be told by its contents."""
    _refuse(path, head, _CONTENTS)


def refuse_headless(path: Path, head: bytes) -> None:
    """Raise if a sensor's file begins with rows of bare numbers. A TUM reference rightly does."""
    _refuse(path, head, (_HEADLESS,))


def _refuse(path: Path, head: bytes, formats: tuple[_Foreign, ...]) -> None:
    for foreign in formats:
        if re.search(foreign.pattern, head[:8192], re.DOTALL):
            raise RecordingError(f"{path} seems to be {foreign.what}: {foreign.cure}")
