"""The node's navigator, made afresh when tf_static changes the mounting."""

from __future__ import annotations

import math
import traceback
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from ..messages.frames import StaticFrames
from ..nav import faults
from ..nav.certificate import Snapshot
from ..nav.certifier.follower import Submit, at_once
from ..nav.datum import Datum
from ..nav.events import Event, Imu, Vector
from ..nav.navigator import Navigator
from ..nav.schema import ParameterError
from ..settings import Settings
from ..tf_mounting import with_mounting

_Result = TypeVar("_Result")
_KEPT_EVENTS = 2000


class Navigation:
    """Runs from the first message, with the parameters' mounting, so that a missing TF stops no estimate.

    A navigator's mounting is fixed. When TF tells of another, a new navigator takes over the map frame
    and goes through the latest events again, so nothing is lost if TF comes soon after the sensors.

    Attributes:
        first_epoch: added to the navigator's epoch, which starts again with each new navigator.
        failures: how often the navigator raised an exception, and was replaced.
    """

    def __init__(
        self, settings: Settings, log: Callable[[str], Any], first_epoch: int = 0, submit: Submit = at_once
    ) -> None:
        self.first_epoch = first_epoch
        self.failures = 0
        self.frames = StaticFrames()
        self._submit = submit
        self.navigator = Navigator(settings, submit=submit)
        self._given = self._settings = settings
        self._log = log
        self._sensor_frames: dict[str, str] = {}
        self._recent: deque[Event] = deque(maxlen=_KEPT_EVENTS)

    @property
    def epoch(self) -> int:
        return self.first_epoch + self.navigator.epoch

    @property
    def datum(self) -> Datum:
        """Raises ValueError until there is one."""
        if self.navigator.datum is None:
            cure = "drive some metres under good fixes" if self.navigator.estimate() else "wait for a fix"
            raise ValueError(f"there is no datum yet: {cure}, or call set_datum")
        return self.navigator.datum

    def to_map(self, lat: float, lon: float, alt: float) -> Vector:
        Datum(lat, lon, alt)  # This checks the ranges.
        x, y, z = self.datum.to_map(lat, lon, alt).tolist()
        return x, y, z

    def to_geodetic(self, x: float, y: float, z: float) -> Vector:
        if not math.hypot(x, y, z) < 1e8:
            raise ValueError(f"not a point near the Earth: {(x, y, z)}")
        return self.datum.to_geodetic(np.array([x, y, z]))

    def feed(self, event: Event) -> Snapshot | None:
        self._recent.append(event)
        snapshot = self._guarded(self.navigator.feed, event)
        self._remount_once_tied()
        return snapshot

    def set_datum(self, lat: float, lon: float, alt: float) -> None:
        self.navigator.set_datum(lat, lon, alt, self._settings.datum.yaw)
        self._remount_once_tied()

    def take(self, sample: Imu) -> bool:
        """This and `conclude` are `feed` in two parts, as in the navigator."""
        self._recent.append(sample)
        return bool(self._guarded(self.navigator.take, sample))

    def conclude(self) -> Snapshot | None:
        return self._guarded(self.navigator.conclude)

    def forget_events(self) -> None:
        """Keep what has come so far from any later navigator."""
        self._recent.clear()

    def note_frame(self, sensor: str, frame: str) -> None:
        """Like replay, go by the first frame that a sensor names."""
        known = self._sensor_frames.get(sensor)
        if not known and frame != known:
            self._sensor_frames[sensor] = frame
            self._remount()

    def add_static(self, transforms: Iterable[Any]) -> None:
        for transform in transforms:
            self.frames.add(transform)
        self._remount()

    def _guarded(self, work: Callable[..., _Result], *arguments: Any) -> _Result | None:
        """A robot is better served by a filter that aligns again than by none."""
        try:
            return work(*arguments)
        except Exception:
            self.failures += 1
            self._log(f"The filter failed, and starts again. Please report this:\n{traceback.format_exc()}")
            self.forget_events()
            self._replace_navigator()
            return None

    def _remount(self) -> None:
        try:
            settings, unmounted = with_mounting(self._given, self.frames, self._sensor_frames)
        except ParameterError as error:
            settings, unmounted = self._settings, (faults.TF_REFUSED.found(error=str(error)),)
        self.navigator.unmounted = unmounted
        if settings != self._settings:
            self._settings = settings
            if not self.navigator.ties_with(settings):
                self._replace_navigator()

    def _remount_once_tied(self) -> None:
        """A new navigator would lose its place on an untied map. With the tie, it starts again anyway."""
        if self.navigator.parameters is not self._settings and self.navigator.datum:
            self.forget_events()
            self._replace_navigator()

    def _replace_navigator(self) -> None:
        self.first_epoch = self.epoch + 1
        before, self.navigator = self.navigator, Navigator(self._settings, submit=self._submit)
        self.navigator.unmounted = before.unmounted
        self.navigator.adopt_map(before)
        events = list(self._recent)
        self.forget_events()
        failures = self.failures
        for event in events:
            if self.failures == failures:
                self.feed(event)
        self.navigator.adopt_steps(before)
