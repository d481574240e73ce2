"""Publishes the estimate from the executor's thread, and the bounds from a worker's."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix

from ..arrays import Array
from ..bounds.pool import SolverPool
from ..bounds.worker import LatestWorker
from ..messages.outgoing import (
    fill_bounded_covariance,
    fill_filtered_fix,
    fill_position_integrity,
    fill_protection_levels,
)
from ..msg import BoundedCovariance, PositionIntegrity, ProtectionLevels
from ..nav.certificate import Snapshot, certify, unavailable
from ..nav.inertial.odometry import odometry_of
from ..nav.outputs import Certificate, Estimate, Reason, Status
from ..nav.own_odom import OwnOdom
from ..settings import Settings
from .endpoints import Endpoints
from .wire import OdometryWriter, Stamp

NO_INFORMATION = 1e12
"""The variance that stands for no bound in a covariance field, where infinity would turn into NaN."""
_POSE = np.ix_((0, 1, 2, 6, 7, 8), (0, 1, 2, 6, 7, 8))


class _Job(NamedTuple):
    snapshot: Snapshot
    stamp: Stamp
    first_epoch: int


class Outputs:
    """Owns the worker. `failure` says why it failed on the last bound, if it did."""

    def __init__(self, endpoints: Endpoints, settings: Settings, pool: SolverPool) -> None:
        self.pool, self.failure = pool, ""
        self.current: Certificate | None = None
        self.snapshot: Snapshot | None = None
        """The latest that was submitted."""
        self._frames = settings.frames
        self.dominating = settings.output.covariance == "dominating"
        """If so, the odometry goes out with the bounds alone."""
        self._rate, self._slot = settings.output.rate, 0.0
        self._odometry = OdometryWriter(self._frames.map, self._frames.base)
        self._odometry_publisher = endpoints.publisher(Odometry, "odometry/filtered", 100)
        if settings.output.tf == "both":
            self._local = OdometryWriter(self._frames.odom, self._frames.base)
            self._local_publisher = endpoints.publisher(Odometry, "odometry/local", 100)
        self._bounds_publisher = endpoints.publisher(BoundedCovariance, "bounded_covariance")
        self._position_publisher = endpoints.publisher(PositionIntegrity, "position_integrity")
        self._levels_publisher = endpoints.publisher(ProtectionLevels, "protection_levels")
        self._fix_publisher = endpoints.publisher(NavSatFix, "gnss/filtered")
        self.worker: LatestWorker[_Job, Certificate] = LatestWorker(
            lambda job: certify(job.snapshot, pool), self._on_certificate, self._on_failure
        )

    def is_due(self, t: float) -> bool:
        """Whether `output.rate` lets the estimate at `t` out. Ask once for each sample."""
        if not self._rate:
            return True
        before, self._slot = self._slot, (t * self._rate + 1e-3) // 1
        return self._slot != before

    def publish_odometry(self, odometry: Array, stamp: Stamp) -> None:
        self._odometry_publisher.publish(self._odometry.write(odometry, stamp))

    def publish_local(self, odom: OwnOdom, stamp: Stamp) -> None:
        self._local_publisher.publish(self._local.write(odom.odometry(NO_INFORMATION), stamp))

    def submit(self, snapshot: Snapshot, stamp: Stamp, first_epoch: int) -> None:
        self.snapshot = snapshot
        self.worker.submit(_Job(snapshot, stamp, first_epoch))

    def _on_certificate(self, job: _Job, certificate: Certificate) -> None:
        self.failure = ""
        self._publish(job, certificate)

    def _on_failure(self, job: _Job, error: Exception) -> None:
        self.failure = f"{type(error).__name__}: {error}"
        self._publish(job, unavailable(job.snapshot, Reason.SOLVER))

    def _publish(self, job: _Job, certificate: Certificate) -> None:
        self.current = certificate = certificate._replace(epoch=job.first_epoch + certificate.epoch)
        stamp, frames = job.stamp, self._frames
        position = fill_position_integrity(PositionIntegrity(), certificate, frames)
        self._position_publisher.publish(_stamped(position, stamp))
        bound = fill_bounded_covariance(BoundedCovariance(), certificate, frames)
        self._bounds_publisher.publish(_stamped(bound, stamp))
        levels = fill_protection_levels(ProtectionLevels(), certificate, frames)
        self._levels_publisher.publish(_stamped(levels, stamp))
        if certificate.estimate is not None and self.dominating:
            self.publish_odometry(odometry_of(_with_dominating(certificate.estimate, certificate)), stamp)
        if certificate.estimate is not None and certificate.datum is not None:
            self._fix_publisher.publish(_stamped(fill_filtered_fix(NavSatFix(), certificate, frames), stamp))


def _stamped(message: Any, stamp: Stamp) -> Any:
    """With the IMU sample's own stamp: the certificate's float has lost its nanoseconds."""
    message.header.stamp.sec, message.header.stamp.nanosec = stamp.sec, stamp.nanosec
    return message


def _with_dominating(estimate: Estimate, certificate: Certificate) -> Estimate:
    """The pose takes its block of the dominating matrix; the twist, the excess carried to base axes."""
    if certificate.status == Status.UNAVAILABLE or not np.isfinite(certificate.dominating).all():
        unknown = NO_INFORMATION * np.eye(6)
        return estimate._replace(pose_covariance=unknown, twist_covariance=unknown)
    base_R_map = estimate.map_R_base.T
    jacobian = np.zeros((6, len(certificate.dominating)))
    jacobian[:3, 3:6] = base_R_map
    jacobian[:3, 6:9] = base_R_map @ np.cross(np.eye(3), estimate.velocity)
    jacobian[3:, 12:15] = -np.eye(3)
    excess = jacobian @ (certificate.dominating - certificate.nominal) @ jacobian.T
    return estimate._replace(
        pose_covariance=certificate.dominating[_POSE], twist_covariance=estimate.twist_covariance + excess
    )
