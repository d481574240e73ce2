"""Certificates to files for other tools. Each writer is a context manager with `write(certificate)`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..messages.outgoing import (
    BOUNDS_TOPIC,
    FIX_TOPIC,
    LEVELS_TOPIC,
    ODOMETRY_TOPIC,
    POSITION_TOPIC,
    SAFETY_TOPIC,
    fill_bounded_covariance,
    fill_filtered_fix,
    fill_odometry,
    fill_position_integrity,
    fill_protection_levels,
)
from ..messages.sensor import FIX, ODOMETRY
from ..messages.stamps import fill_header
from ..nav.outputs import Certificate
from ..safety.decision import Decision
from ..settings import FrameSettings


class TumWriter:
    """`t x y z qx qy qz qw` in the map frame, as evo reads it."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __enter__(self) -> TumWriter:
        self._file = self._path.open("x", encoding="ascii")
        return self

    def __exit__(self, *error: Any) -> None:
        self._file.close()

    def write(self, certificate: Certificate) -> None:
        if (estimate := certificate.estimate) is not None:
            pose = (*estimate.position.tolist(), *estimate.quaternion.tolist())
            self._file.write(_TUM_ROW.format(certificate.t, *pose))


_TUM_ROW = "{:.6f}" + " {:.6f}" * 3 + " {:.9f}" * 4 + "\n"


class ResultBagWriter:
    """A rosbag2 folder in MCAP, with the topics that `nav_node` publishes, at the rate of the bounds."""

    def __init__(self, path: Path, frames: FrameSettings) -> None:
        from .bag_writer import BagWriter
        from .bags.typestore import BOUNDS, LEVELS, POSITION, SAFETY

        self._bag, self._frames = BagWriter(path), frames
        self._bounds, self._odometry, self._fix = map(self._bag.blank, (BOUNDS, ODOMETRY, FIX))
        self._position, self._levels, self._status = map(self._bag.blank, (POSITION, LEVELS, SAFETY))

    def __enter__(self) -> ResultBagWriter:
        self._bag.__enter__()
        return self

    def __exit__(self, *error: Any) -> None:
        self._bag.__exit__(*error)

    def write(self, certificate: Certificate) -> None:
        if certificate.estimate is not None:
            self._bag.write(ODOMETRY_TOPIC, fill_odometry(self._odometry, certificate.estimate, self._frames))
            if certificate.datum is not None:
                self._bag.write(FIX_TOPIC, fill_filtered_fix(self._fix, certificate, self._frames))
        self._bag.write(BOUNDS_TOPIC, fill_bounded_covariance(self._bounds, certificate, self._frames))
        self._bag.write(POSITION_TOPIC, fill_position_integrity(self._position, certificate, self._frames))
        self._bag.write(LEVELS_TOPIC, fill_protection_levels(self._levels, certificate, self._frames))

    def write_decision(self, t: float, decision: Decision) -> None:
        """After the bound that it answers."""
        fill_header(self._status.header, t, "")
        self._bag.write(SAFETY_TOPIC, decision.fill(self._status))
