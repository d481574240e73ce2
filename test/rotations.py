"""Tilt plus heading, exactly, for many rotations at once."""

import numpy as np
from scipy.spatial.transform import Rotation

X, Y, Z = np.eye(3)
exp = Rotation.from_rotvec


def length(vectors):
    return np.linalg.norm(vectors, axis=-1)


def joined(tilt, heading, tilt_first):
    return exp(tilt) * exp(heading) if tilt_first else exp(heading) * exp(tilt)


def tilt_plus_heading(turn, tilt_first, up=Z):
    if not tilt_first:
        return -tilt_plus_heading(turn.inv(), True, up)
    moved = turn.apply(up)
    axis = np.cross(up, moved)
    angle = np.arctan2(length(axis), (up * moved).sum(axis=-1))
    tilt = axis / np.sinc(angle / np.pi)[:, None]
    return tilt + (exp(-tilt) * turn).as_rotvec()


def past_second_order(tilt, delta_theta, tilt_first):
    """Of tilt plus heading for Exp(tilt) Exp(delta_theta)."""
    yaw = delta_theta[:, 2:]
    second_order = Z * np.cross(tilt, delta_theta)[:, 2:] / 2 + yaw * np.cross(Z, delta_theta) / 2
    if not tilt_first:
        second_order -= yaw * np.cross(Z, tilt + delta_theta)
    return tilt_plus_heading(exp(tilt) * exp(delta_theta), tilt_first) - tilt - delta_theta - second_order
