"""The layout of the state, and the constants that kernels read."""

from __future__ import annotations

import math

import numpy as np

from ...bounds.compiled import Array
from ..datum import Datum
from ..parameters import Parameters

# First index of each part of the state. The estimate has the same layout as the error, but that its
# attitude is a separate matrix, map_R_base. Position and velocity are those of the IMU.
POSITION, VELOCITY, ATTITUDE, ACCEL_BIAS, GYRO_BIAS = 0, 3, 6, 9, 12
GNSS_ERROR = 15
"""The correlated part of a fix's error, east, north and up, in units of its stated sigma."""
SLOPES = 18
"""Sideways and upward velocity over forward velocity, in base axes, when nothing slips."""
WHEEL_SCALE = 20
READING = 21
"""The gyro's mean reading over the last step. Its error is that step's noise, which the attitude shares.
It is never corrected, so it stays out of the ledger."""
STATES = 24

# Entries of the model array. The first four are squared densities.
ACCEL_NOISE, GYRO_NOISE, ACCEL_WALK, GYRO_WALK = range(4)
GNSS_TIME, GNSS_VARIANCE, CAUTION, KURTOSIS, TILT_ENVELOPE, HEADING_ENVELOPE = range(4, 10)
CENTRE, POLE = 10, 13
"""The Earth's centre and its axis, in the map frame."""

# Columns of a table of IMU samples, which are in base axes. The last two are squared densities that
# add to the model's, for a sample that bridges a gap.
DT, GYRO, ACCEL, EXTRA_GYRO_NOISE, EXTRA_ACCEL_NOISE = 0, 1, 4, 7, 8


def model_array(parameters: Parameters, datum: Datum, caution: float) -> Array:
    imu, gnss, bounds = parameters.imu, parameters.gnss, parameters.bounds
    shortest, longest = sorted((gnss.correlation_time_min, gnss.correlation_time_max))
    return np.array(
        [
            imu.accel_noise_density**2,
            imu.gyro_noise_density**2,
            imu.accel_bias_walk**2,
            imu.gyro_bias_walk**2,
            # This one process has a spectrum above that of any with a time constant in the range.
            math.sqrt(shortest * longest),
            math.sqrt(longest / shortest),
            caution,
            bounds.kurtosis,
            bounds.tilt_envelope,
            bounds.heading_envelope,
            *(-datum.map_R_ecef @ datum.origin),
            *datum.map_R_ecef[:, 2],
        ]
    )
