"""Damages files of each format at random and reads them, with limits on memory and on CPU time.

    python test/mutation.py FOLDER [TRIALS]

It prints how often each was read, read with a warning, or refused. Anything else ends it with an error.
"""

import faulthandler
import json
import random
import resource
import signal
import sys
import warnings
from collections import Counter
from pathlib import Path

import log_writers as saved

from qcbound_ros.config import dump_settings, load_settings
from qcbound_ros.nav.datum import Datum
from qcbound_ros.nav.events import Fix, Imu
from qcbound_ros.nav.schema import ParameterError
from qcbound_ros.recordings import RecordingError, open_recording
from qcbound_ros.recordings.bag_writer import STORAGES, write_sensor_bag
from qcbound_ros.recordings.opening import open_reference
from qcbound_ros.settings import Settings

EXTRA_MEMORY = 500 * 2**20
CPU_SECONDS_A_TRIAL = 2
"""Some hundred times what one takes: this catches a hang, and measures no speed."""
WORDS = (
    b"nan",
    b"-inf",
    b"1e308",
    b"-1",
    b"9" * 400,
    b'"',
    b",",
    b";",
    b"\n",
    b"\0" * 600,
    b"$",
    b"*",
    b"[",
    b"\xff",
)
EVENTS = list(saved.short_drive(seconds=1))
IMU_CSV, POS = saved.imu_csv(EVENTS), saved.pos(EVENTS)
FIXES = saved.of_kind(Fix, EVENTS)


def mutated(content, rng):
    data = bytearray(content)
    for _ in range(rng.choice((1, 1, 3, 10))):
        at, span = rng.randrange(len(data) + 1), rng.randrange(1, 60)
        match rng.randrange(6):
            case 0:
                data[at : at + 1] = rng.randbytes(1)
            case 1:
                data[at : at + span % 9] = rng.choice(WORDS)
            case 2:
                del data[at : at + span]
            case 3:
                data[at:at] = data[at : at + span] * rng.choice((1, 50))
            case 4:
                data[at : at + 1] = rng.choice("0123456789").encode()
            case _:
                del data[at:]
    return bytes(data)


def resigned(content):
    """NMEA with its checksums made right again, so that the damage gets past them."""
    bodies = (line.partition("*")[0].lstrip("$") for line in content.decode("ascii", "ignore").splitlines())
    return "".join(map(saved.sentence, bodies)).encode()


def recording(*others):
    def read(path):
        opened = open_recording(path, Settings(), [path.with_name(name) for name in others])
        assert all(isinstance(event.t, float) for event in opened.events())
        return opened.warnings

    return read


def reference(path):
    opened = open_reference(path)
    list(opened.points(Datum(40.0, -105.0, 0.0)))
    return opened.warnings


def settings(path):
    load_settings(path)
    return []


FORMATS = {
    "imu.txt": (IMU_CSV, recording("clean.pos")),
    "iso.txt": (saved.imu_csv(EVENTS, stamp=lambda t: saved.utc(t).isoformat()), recording("clean.pos")),
    "euroc.csv": (saved.euroc(EVENTS), recording("clean.pos")),
    "gnss.csv": (
        saved.table("t,lat,lon,alt,status", ([*fix[:4], 0] for fix in FIXES)),
        recording("clean.csv"),
    ),
    "rostopic.csv": (saved.rostopic(FIXES), recording("clean.csv")),
    "plotjuggler.csv": (saved.plotjuggler(EVENTS[:20]), recording()),
    "degrees.pos": (POS, recording("clean.csv")),
    "ecef.pos": (saved.pos(EVENTS, week=True, form="ecef"), recording("clean.csv")),
    "reference.pos": (saved.pos(EVENTS, form="sexagesimal"), reference),
    "reference.tum": ("".join(f"{fix.t} 4.1e6 1e6 4.77e6 0 0 0 1\n" for fix in FIXES), reference),
    "raw.nmea": (saved.nmea(EVENTS), recording("clean.csv")),
    "resigned.nmea": (saved.nmea(EVENTS, ("RMC", "GGA", "GNS", "VTG", "GST", "ZDA")), recording("clean.csv")),
    "flight.ulg": (saved.ulog([e for e in EVENTS if type(e) is not Imu or e.t % 0.25 == 0]), recording()),
    "robot.yaml": (
        dump_settings({"gnss.lever_arm": [0, 1, 2]}) + "    bounds: {<<: &a {rate: 5}}\n",
        settings,
    ),
}


def limit(kind, value):
    resource.setrlimit(kind, (value, resource.getrlimit(kind)[1]))


def outcome(read, path, content):
    path.write_bytes(content)
    limit(
        resource.RLIMIT_CPU, int(sum(resource.getrusage(resource.RUSAGE_SELF)[:2])) + 1 + CPU_SECONDS_A_TRIAL
    )
    try:
        return "warned" if read(path) else "read"
    except (RecordingError, ParameterError) as error:
        assert str(path.parent) in str(error) or path.name in str(error), error
        return "refused"


def bombs():
    """Short files that stand for vast ones."""
    merges = "m0: &m0 {bounds.rate: 5}\n" + "".join(
        f"m{i}: &m{i} {{<<: [{', '.join([f'*m{i - 1}'] * 9)}]}}\n" for i in range(1, 12)
    )
    nested = "a0: &a0 {x: 1}\n" + "".join(
        f"a{i}: &a{i} {{{', '.join(f'k{k}: *a{i - 1}' for k in range(9))}}}\n" for i in range(1, 12)
    )
    arrays = ["a:uint8_t[60000] x;", "b:a[60000] x;", "sensor_combined:uint64_t timestamp;b[60000] x;"]
    records = [saved.ulog_record("F", text.encode()) for text in arrays]
    records.append(saved.ulog_record("A", b"\0\0\0sensor_combined"))
    return {
        "merges.yaml": (merges.encode(), settings),
        "nested.yaml": (nested.encode(), settings),
        "bag/metadata.yaml": (merges.encode(), recording()),
        "arrays.ulg": (saved.ULOG_HEADER + b"".join(records), recording()),
    }


def main(folder, trials):
    (folder / "clean.csv").write_text(IMU_CSV)
    (folder / "clean.pos").write_text(POS)
    (folder / "bag").mkdir(exist_ok=True)
    for storage in STORAGES:
        write_sensor_bag(folder / storage, EVENTS[:12], storage)
        file = next((folder / storage).glob(f"{storage}*"), folder / storage)
        FORMATS[f"bag.{storage}"] = file.read_bytes(), recording()
    clean = {name: text.encode() if isinstance(text, str) else text for name, (text, _) in FORMATS.items()}
    for name, (_, read) in FORMATS.items():  # This loads every reader before the limits are set.
        (folder / name).write_bytes(clean[name])
        read(folder / name)
    pages = int(Path("/proc/self/statm").read_text().split()[0])
    limit(resource.RLIMIT_AS, pages * resource.getpagesize() + EXTRA_MEMORY)
    faulthandler.register(signal.SIGXCPU, chain=True)
    warnings.simplefilter("error", RuntimeWarning)
    outcomes = {name: [outcome(read, folder / name, content)] for name, (content, read) in bombs().items()}
    for name, (_, read) in FORMATS.items():
        rng = random.Random(name)
        damaged = (mutated(clean[name], rng) for _ in range(trials))
        contents = map(resigned, damaged) if name == "resigned.nmea" else damaged
        outcomes[name] = [outcome(read, folder / name, content) for content in contents]
    print(json.dumps({name: Counter(found) for name, found in outcomes.items()}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 1000)
