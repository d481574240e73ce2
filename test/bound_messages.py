"""BoundedCovariance messages with chosen contents, for the monitor's tests."""

import math
from types import SimpleNamespace as Fields

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import norm

from qcbound_ros.nav.inertial.state import state_names
from qcbound_ros.nav.outputs import Status


def bound_message(t=1.0, sigmas=(0.1, 0.1, 0.1), heading_sigma=0.01, rpy=(0, 0, 0), risk=1e-7, **changes):
    """Plain fields, as any message library gives them. The bounds are exact, and the errors independent."""
    covariance = np.diag(np.r_[sigmas, np.full(5, 1e-3), heading_sigma, np.full(6, 1e-4)] ** 2)
    x, y, z, w = Rotation.from_euler("xyz", rpy).as_quat().tolist()
    sec, nanosec = divmod(round(t * 1e9), 10**9)
    fields = {
        "header": Fields(stamp=Fields(sec=sec, nanosec=nanosec), frame_id="map"),
        "status": int(Status.CERTIFIED),
        "reasons": 0,
        "epoch": 1,
        "pose": Fields(position=Fields(x=1.0, y=2.0, z=3.0), orientation=Fields(x=x, y=y, z=z, w=w)),
        "state_names": list(state_names(15)),
        **{name: covariance.ravel().tolist() for name in ("nominal", "lower", "upper", "dominating")},
        "integrity_risk": risk,
        "horizontal_protection_level": math.sqrt(-2 * math.log(risk)) * max(sigmas[:2]),
        "vertical_protection_level": float(norm.isf(risk / 2)) * sigmas[2],
        "heading_protection_level": min(float(norm.isf(risk / 2)) * heading_sigma, math.pi),
    }
    return Fields(**fields | changes)


def position_message(t=1.0, x=1.0, **changes):
    """The same of a PositionIntegrity."""
    fields = {
        "header": bound_message(t).header,
        "status": int(Status.CERTIFIED),
        "reasons": 0,
        "position": Fields(x=x, y=2.0, z=3.0),
        "integrity_risk": 1e-7,
        "horizontal_protection_level": 1.0,
        "vertical_protection_level": 2.0,
    }
    return Fields(**fields | changes)
