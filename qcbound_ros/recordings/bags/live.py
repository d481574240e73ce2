"""The certificates in a bag that was recorded from `nav_node`, or written by replay."""

from __future__ import annotations

import heapq
import math
from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Array
from ...messages.outgoing import FIX_TOPIC, ODOMETRY_TOPIC, POSITION_TOPIC, SAFETY_TOPIC
from ...messages.sensor import FIX, ODOMETRY
from ...messages.stamps import nanoseconds, seconds
from ...nav.aids.table import SENSORS
from ...nav.datum import Datum
from ...nav.outputs import Certificate, Estimate, FixTrust, PositionIntegrity, Problem, Reason, Status
from ...safety.causes import Symptoms
from ...safety.decision import Decision
from ...safety.diagnostics import namespace, navigator_parts, symptoms_in, trust_changes_in
from ...safety.fix_trust import TrustChange
from ...safety.message import Bound, MalformedBound
from ...safety.position import PositionBound
from ...settings import Settings
from ..errors import warn
from .bag import Bag
from .catalogue import Recorded
from .datums import Sighting, datum_of
from .decisions import alert_limits, decisions, retreats
from .recording import first_messages, start_on_clock
from .storage import Topic
from .typestore import BOUNDS, LEVELS, POSITION, SAFETY

_DIAGNOSTICS = "diagnostic_msgs/msg/DiagnosticArray"
_WAIT = 10**9
"""Nanoseconds that a bound waits for the other messages of its stamp."""
_REPORT_LAG = 15 * 10**9
"""Nanoseconds between a bound and the diagnostics that tell of it: a second, but more in a fast playback."""
_SAME_STAMP = 1e-5
_REMEMBERED = 5000
_POSE = np.ix_([0, 1, 2, 6, 7, 8], [0, 1, 2, 6, 7, 8])


def open_live_bag(path: str | Path, settings: Settings) -> LiveBag | None:
    """None if the bag has no bounds. Of several nodes, it is the one in the namespace of `bag.imu_topic`."""
    bag = Bag(Path(path))
    bounds = _of_our_node(bag, bag.topics([BOUNDS]) or bag.topics([LEVELS]), settings)
    return LiveBag(bag, bounds, settings) if bounds else None


def recorded_retreats(path: Path, settings: Settings) -> list[tuple[float, float]]:
    """The first and the last stamp of each retreat on a bag's `safety/status`."""
    bag = Bag(path)
    status = _of_our_node(bag, bag.topics([SAFETY]), settings)
    return list(retreats(bag, status)) if status else []


def _of_our_node(bag: Bag, found: list[Topic], settings: Settings) -> Topic | None:
    if len(found) > 1:
        imu = f"/{settings.bag.imu_topic.strip('/')}/"
        above = [topic for topic in found if settings.bag.imu_topic and imu.startswith(_home(topic))]
        nearest = max(map(_home, above), key=len, default=None)
        found = [topic for topic in above if _home(topic) == nearest]
        if len(found) != 1:
            raise bag.refusal(
                "it has bounds from several nodes: choose the one in a namespace with "
                "--set bag.imu_topic=/NAMESPACE/imu/data"
            )
    return next(iter(found), None)


def _home(topic: Topic) -> str:
    """The namespace of the node that published it."""
    return namespace(topic.name.replace(SAFETY_TOPIC, "/status"))


class LiveBag:
    """What no message carries is NaN: biases, time offset, and without `odometry/filtered` the twist.

    If the bag has only `protection_levels` for its bounds, so are the sigmas.
    """

    def __init__(self, bag: Bag, bounds: Topic, settings: Settings) -> None:
        self.path, self.warnings, self.count = bag.path, bag.warnings, bag.counts[bounds]
        self._bag, self._bounds = bag, bounds
        first = first_messages(bag, bounds)
        if not first:
            raise bag.refusal(f"the messages on {bounds.name} are of another version of {bounds.type}.")
        self.start = start_on_clock(bag, first)
        self._odometry, self._fix = self._beside(ODOMETRY_TOPIC, ODOMETRY), self._beside(FIX_TOPIC, FIX)
        self._position = self._beside(POSITION_TOPIC, POSITION)
        self._status = self._beside(SAFETY_TOPIC, SAFETY)
        self.has_matrices = bounds.type == BOUNDS
        if not self.has_matrices:
            warn(self.warnings, "bounded_covariance was not recorded, so there are levels but no sigmas")
        found = {"bounds": bounds, "odometry": self._odometry, "fix": self._fix, "safety": self._status}
        self.sources = {name: topic.name for name, topic in found.items() if topic}
        self.has_fix_trust = any(self._trust_changes())
        """If not, the certificates' `fix_trust` means nothing."""
        self._given = Datum.given(settings.datum)
        if self._fix is None:
            self._given = self._reported_datum() or self._given
        self.datum = self._given
        """That of the latest certificate read: from `gnss/filtered`, the diagnostics or the settings."""
        if self._fix is None and self._given is None:
            warn(self.warnings, "gnss/filtered was not recorded: for latitudes and longitudes, set the datum")

    def certificates(self) -> Iterator[Certificate]:
        """A fresh stream, in the order of recording."""
        return (certificate for _, certificate in self._timed_certificates())

    def with_decisions(self) -> Iterator[tuple[float, Certificate | tuple[float, Decision]]]:
        """The same, and among them the monitor's stamps and decisions; each after its time of recording."""
        said = decisions(self._bag, self._status) if self._status else ()
        for time, item in heapq.merge(self._timed_certificates(), said, key=itemgetter(0)):
            yield time / 1e9, item

    def with_symptoms(self) -> Iterator[Certificate | Symptoms]:
        """The certificates, and among them what the node's diagnostics tell a monitor."""
        reports = self._bag.messages(self._bag.topics([_DIAGNOSTICS]))
        heard = ((time, symptoms_in(message, self._bounds.name)) for _, time, message in reports)
        return (item for _, item in heapq.merge(self._timed_certificates(), heard, key=itemgetter(0)) if item)

    def alert_limits(self) -> dict[str, float]:
        """Those of the live monitor, by axis, as far as its decisions show them."""
        sources = filter(None, (self._bounds, self._position))
        return alert_limits(self._bag, self._status, sources) if self._status else {}

    def _trust_changes(self) -> Iterator[tuple[int, TrustChange]]:
        for _, time, message in self._bag.messages(self._bag.topics([_DIAGNOSTICS])):
            yield from ((time, change) for change in trust_changes_in(message, self._bounds.name))

    def _timed_certificates(self) -> Iterator[tuple[int, Any]]:
        """A change of trust goes by its stamp. As stamps can start again, it must be recorded nearby too."""
        changes = self._trust_changes() if self.has_fix_trust else iter(())
        standing, ahead = FixTrust.TRUSTED, next(changes, None)
        for time, certificate in self._published_certificates():
            while ahead:
                reported, change = ahead
                is_due = change.t < certificate.t + _SAME_STAMP and reported < time + _REPORT_LAG
                if not (is_due or reported < time - _REPORT_LAG):
                    break
                standing, ahead = change.standing, next(changes, None)
            yield time, certificate._replace(fix_trust=standing)

    def _published_certificates(self) -> Iterator[tuple[int, Certificate]]:
        self.datum = self._given
        recent: OrderedDict[tuple[str, int], Any] = OrderedDict()
        waiting: deque[Recorded] = deque()
        for topic, time, message in self._bag.messages(
            filter(None, (self._bounds, self._odometry, self._fix, self._position))
        ):
            while waiting and (time - waiting[0].time > _WAIT or len(waiting) > _REMEMBERED // 4):
                yield waiting[0].time, self._certificate(waiting, recent)
            if topic == self._bounds:
                waiting.append(Recorded(topic, time, message))
                continue
            key = topic.type, nanoseconds(message.header.stamp)
            recent[key] = message
            recent.move_to_end(key)
            if len(recent) > _REMEMBERED:
                recent.popitem(last=False)
        while waiting:
            yield waiting[0].time, self._certificate(waiting, recent)

    def problems(self) -> Iterator[tuple[float, list[Problem]]]:
        """The stamp of each of the node's diagnostics, and its parts that were not well."""
        for _, _, message in self._bag.messages(self._bag.topics([_DIAGNOSTICS])):
            if parts := navigator_parts(message, self._bounds.name):
                problems = [_problem(name, status) for name, status in parts.items() if status.level]
                yield seconds(message.header.stamp), [problem for problem in problems if problem.cause]

    def _reported_datum(self) -> Datum | None:
        """The datum in the node's diagnostics, if it was the same throughout."""
        reported: set[str] = set()
        for _, _, message in self._bag.messages(self._bag.topics([_DIAGNOSTICS])):
            if parts := navigator_parts(message, self._bounds.name):
                said = {pair.key: pair.value for pair in parts["filter"].values}
                if "datum" in said:
                    reported.add(f"{said['datum']},{said.get('datum_yaw', 0)}")
        try:
            (text,) = reported
            lat, lon, alt, yaw = map(float, text.split(","))
            return Datum(lat, lon, alt, yaw)
        except ValueError:
            return None

    def _beside(self, name: str, kind: str) -> Topic | None:
        """Another output of the same node: in its namespace."""
        wanted = namespace(self._bounds.name) + name.lstrip("/")
        return next((t for t in self._bag.topics([kind]) if f"/{t.name.strip('/')}" == wanted), None)

    def _certificate(self, waiting: deque[Recorded], recent: dict[tuple[str, int], Any]) -> Certificate:
        """Takes the first that waits."""
        message = waiting.popleft().message
        read = Bound.from_message if self.has_matrices else Bound.from_levels
        try:
            bound = read(message)
        except MalformedBound as error:
            warn(self.warnings, f"malformed bounds are taken as UNAVAILABLE: {error}")
            message.status = Status.UNAVAILABLE
            bound = read(message)
        stamp = nanoseconds(message.header.stamp)
        covariance = _nominal(message) if self.has_matrices else _unknown_covariance(message)
        estimate = (
            None if covariance is None else _estimate(message, covariance, recent.get((ODOMETRY, stamp)))
        )
        local_R_map = np.eye(3)
        if estimate is not None:
            if now := next(_sightings([message], recent), None):
                self.datum = datum_of(now, _sightings((each.message for each in waiting), recent), self.datum)
            if self.datum is not None:
                local_R_map = self.datum.local_R_map(*self.datum.to_geodetic(estimate.position)[:2])
        axes = np.zeros((4, 9))  # East, north, up and heading, as weights of the first states.
        axes[:3, :3], axes[3, 6:] = local_R_map, local_R_map[2]
        nominal = bound.nominal if estimate is None else estimate.covariance
        return Certificate(
            t=seconds(message.header.stamp),
            status=bound.status,
            reasons=Reason(message.reasons),
            epoch=bound.epoch,
            estimate=estimate,
            datum=self.datum,
            local_R_map=local_R_map,
            state_names=bound.state_names,
            nominal=nominal,
            lower=bound.lower,
            upper=bound.upper,
            dominating=bound.dominating,
            sigma=np.full(4, math.inf) if estimate is None else _least_sigmas(axes, nominal, nominal),
            lower_sigma=_least_sigmas(axes, bound.lower, bound.upper),
            upper_sigma=np.array([bound.upper_sigma(axis) for axis in axes]),
            integrity_risk=bound.integrity_risk,
            horizontal_protection_level=bound.horizontal_protection_level,
            vertical_protection_level=bound.vertical_protection_level,
            heading_protection_level=bound.heading_protection_level,
            position_integrity=self._position_integrity(recent.get((POSITION, stamp))),
        )

    def _position_integrity(self, message: Any) -> PositionIntegrity:
        """With no message there is no level, and no known reason for that."""
        try:
            if message is not None:
                bound = PositionBound.from_message(message)
                levels = bound.horizontal_protection_level, bound.vertical_protection_level
                return PositionIntegrity(bound.status, bound.reasons, *levels)
        except MalformedBound as error:
            warn(self.warnings, f"malformed position levels are taken as UNAVAILABLE: {error}")
        return PositionIntegrity(reasons=Reason(0))


def _sightings(bounds: Iterable[Any], recent: dict[tuple[str, int], Any]) -> Iterator[Sighting]:
    for bound in bounds:
        fix, p = recent.get((FIX, nanoseconds(bound.header.stamp))), bound.pose.position
        if fix and fix.status.status >= 0 and abs(fix.latitude) <= 90 and abs(fix.altitude) < 1e6:
            yield Sighting(np.array([p.x, p.y, p.z]), (fix.latitude, fix.longitude, fix.altitude))


def _problem(part: str, status: Any) -> Problem:
    """The filter's own status comes before the first bar, and is no problem: the bounds tell it."""
    cause = status.message.partition(" | ")[2] if part == "filter" else status.message
    return Problem(part, min(status.level, 2), part if part in SENSORS else "", cause, "")


def _least_sigmas(axes: Array, lower: Array, upper: Array) -> Array:
    """The least RMS along each row of `axes` that bounds on the entries allow."""
    weights = axes[:, :, None] * axes[:, None, :]
    entries = np.where(weights > 0, lower[:9, :9], np.where(weights < 0, upper[:9, :9], 0.0))
    return np.sqrt(np.maximum((weights * entries).sum(axis=(1, 2)), 0.0)) * (1 - 1e-12)  # Round down.


def _nominal(message: Any) -> Array | None:
    """Of a BoundedCovariance; None if that has no estimate."""
    n = len(message.state_names)
    is_whole = n >= 15 and message.nominal.size == n * n and np.isfinite(message.nominal).all()
    return message.nominal.reshape(n, n) if is_whole else None


def _unknown_covariance(message: Any) -> Array | None:
    """The same of a ProtectionLevels, whose pose is the origin until there is an estimate."""
    p = message.pose.position
    return np.full((15, 15), math.nan) if message.status or p.x or p.y or p.z else None


def _estimate(message: Any, covariance: Array, odometry: Any) -> Estimate | None:
    p, q = message.pose.position, message.pose.orientation
    position, quaternion = np.array([p.x, p.y, p.z]), np.array([q.x, q.y, q.z, q.w])
    if not (math.hypot(*position) < 1e8 and abs(math.hypot(*quaternion) - 1) < 1e-3):
        return None
    map_R_base = Rotation.from_quat(quaternion).as_matrix()
    unknown = np.full(3, math.nan)
    velocity, rate, twist_covariance = unknown, unknown, np.full((6, 6), math.nan)
    if odometry is not None:
        twist = odometry.twist.twist
        velocity, rate = (np.array([v.x, v.y, v.z]) for v in (twist.linear, twist.angular))
        twist_covariance = odometry.twist.covariance.reshape(6, 6)
    return Estimate(
        t=seconds(message.header.stamp),
        position=position,
        velocity=map_R_base @ velocity,
        map_R_base=map_R_base,
        quaternion=quaternion,
        rate=rate,
        accel_bias=unknown,
        gyro_bias=unknown,
        covariance=covariance,
        pose_covariance=covariance[_POSE],
        body_velocity=velocity,
        twist_covariance=twist_covariance,
        aligned=not message.reasons & Reason.ALIGNING,
        time_offset=math.nan,
        time_offset_sigma=math.nan,
    )
