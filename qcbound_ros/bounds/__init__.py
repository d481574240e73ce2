"""Bounds on the error covariance of a nonlinear filter, from quadratic constraints. See docs/library.md."""

from __future__ import annotations

from .constraints import (
    Constraint,
    cosine_bound,
    curvature_bound,
    norm_bound,
    polynomial_bound,
    product_bound,
    sector,
    sine_bound,
)
from .ekf import BoundedEKF, Model
from .pool import SolverPool
from .results import Bounds, BoundsError
from .sampling import Violation, find_violations
from .updates import StepBounds, WeightedBounds, measurement_update, time_update
from .verification import verify

__all__ = [
    "BoundedEKF",
    "Bounds",
    "BoundsError",
    "Constraint",
    "Model",
    "SolverPool",
    "StepBounds",
    "Violation",
    "WeightedBounds",
    "cosine_bound",
    "curvature_bound",
    "find_violations",
    "measurement_update",
    "norm_bound",
    "polynomial_bound",
    "product_bound",
    "sector",
    "sine_bound",
    "time_update",
    "verify",
]
