"""What kernels read: the constants of the model, and the filter's belief."""

from __future__ import annotations

import math
from typing import NamedTuple

from transforms3d.euler import euler2mat

from ...arrays import Array
from ..datum import Datum
from ..events import Vector
from ..parameters import Parameters
from .earth import Earth
from .geometry import Matrix, as_matrix, as_vector
from .state import Layout, gnss_overbound

# Columns of a table of IMU samples, which are in base axes. The last two are squared densities that
# add to the model's, for a sample that bridges a gap.
DT, GYRO, ACCEL, EXTRA_GYRO_NOISE, EXTRA_ACCEL_NOISE = 0, 1, 4, 7, 8

# The error coordinates. docs/mathematics/remainders.md defines them.
PLAIN = 0
"""What is published. The filter only passes through these."""
TURNED = 1
"""Tilt and biases turn with the heading error. For a vehicle that may move in any direction."""
BODY = 2
"""The velocity error is that in the vehicle's axes, so that the wheel aids are linear."""


class FilterModel(NamedTuple):
    accel_noise: float
    gyro_noise: float
    accel_walk: float
    gyro_walk: float
    """These four are squared densities."""
    gnss_time: float
    gnss_variance: float
    """This Gauss-Markov process has a spectrum above that of any with a time constant in the range. With
    the inverse of this variance, its spectrum lies below them all."""
    caution: float
    kurtosis: float
    base_R_imu: Matrix
    earth: Earth


class FilterBelief(NamedTuple):
    """The body is the base frame; once the layout has the slopes, it is yawed to the direction of travel."""

    x: Array
    map_R_body: Array
    coordinates: int
    P: Array
    """With no rows, every size is 0: only values and Jacobians are wanted."""
    blocks: Array
    upper: bool
    """Whether sizes are bounds, for the ledger; or else nominal, for the gain and the gate."""
    noise_turn: float
    """In TURNED coordinates the reading's error is turned too, by an angle with this gain."""
    layout: Layout
    model: FilterModel


def model_for(parameters: Parameters, datum: Datum) -> FilterModel:
    imu, gnss, bounds = parameters.imu, parameters.gnss, parameters.bounds
    centre: Vector = as_vector(-datum.map_R_ecef @ datum.origin)
    return FilterModel(
        accel_noise=float(imu.accel_noise_density**2),
        gyro_noise=float(imu.gyro_noise_density**2),
        accel_walk=float(imu.accel_bias_walk**2),
        gyro_walk=float(imu.gyro_bias_walk**2),
        gnss_time=math.sqrt(gnss.correlation_time_min * gnss.correlation_time_max),
        gnss_variance=gnss_overbound(parameters),
        caution=float(parameters.filter.caution),
        kurtosis=float(bounds.kurtosis),
        base_R_imu=as_matrix(euler2mat(*imu.mounting_rpy, "sxyz")),
        earth=Earth(centre=centre, pole=as_vector(datum.map_R_ecef[:, 2])),
    )
