"""Sample a model's true remainder, to find a constraint that it breaks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from . import checks
from .constraints import Constraint, stacked
from .ekf import Model
from .results import BoundsError

ROUNDING = 1e-12
"""The relative error allowed to a model's function."""


@dataclass(frozen=True)
class Violation:
    """The worst sample of one broken constraint."""

    constraint: int | None
    """Its index; None if part of the remainder lies outside the columns of B."""
    share: float
    """Of the samples in its region, how many broke it."""
    error: Array
    remainder: Array
    """p; or, where `constraint` is None, the part of the remainder that B cannot give."""

    def __str__(self) -> str:
        what = (
            "B misses the remainder" if self.constraint is None else f"constraints[{self.constraint}] fails"
        )
        return f"{what} in {self.share:.1%} of the samples, worst at e = {self.error}: {self.remainder}"


def find_violations(
    model: Model,
    x: ArrayLike,
    P: ArrayLike,
    *args: Any,
    sigmas: float = 4.0,
    samples: int = 2000,
    seed: int = 0,
) -> list[Violation]:
    """The constraints of a model that its true remainder breaks near x. An empty list is evidence, not proof.

    Errors are drawn in the ellipsoid of P out to `sigmas`, at every distance. A local constraint is judged
    only inside its region. A wrong Jacobian shows here too, as a remainder of first order.
    """
    x = checks.vector("x", x)
    L = checks.covariance("P", P, len(x))[1]
    checks.number("samples", samples, 1)
    value, jacobian, _, B, constraints = model.linearise(x, *args)
    M = stacked(constraints, len(x), B.shape[1])
    lengths = np.linalg.norm(B, axis=0)
    if B.size and (not lengths.all() or np.linalg.matrix_rank(B / lengths) < B.shape[1]):
        raise BoundsError("B must have independent columns, or p cannot be told from the remainder")
    rng = np.random.default_rng(seed)
    directions = rng.normal(size=(int(samples), len(x)))
    distances = checks.number("sigmas", sigmas, 0.0) * rng.random(len(directions))
    errors = directions * (distances / np.linalg.norm(directions, axis=1))[:, None] @ L.T
    values = [checks.vector("function(x + e)", model.function(x + e, *args), len(value)) for e in errors]
    remainders = np.array([model.difference(moved, value) for moved in values]) - errors @ jacobian.T
    noise = ROUNDING * (
        np.abs(value) + (np.abs(x) + np.abs(errors)) @ np.abs(jacobian.T) + np.abs(remainders)
    )
    inverse = np.linalg.pinv(B / lengths) / lengths[:, None]
    p, p_noise = remainders @ inverse.T, noise @ np.abs(inverse.T)
    missed = remainders - p @ B.T
    judged: list[tuple[int | None, Array, Array, Array]] = []
    judged.append((None, errors, missed, (np.abs(missed) - noise - p_noise @ np.abs(B.T)).max(axis=1)))
    both, doubt = np.hstack([errors, p]), np.hstack([ROUNDING * np.abs(errors), p_noise])
    for index, (constraint, matrix) in enumerate(zip(constraints, M, strict=True)):
        region = constraint.region if isinstance(constraint, Constraint) else None
        inside = slice(None) if region is None else np.linalg.norm(errors @ region.T, axis=1) <= 1.0
        allowance = np.sum((2.0 * np.abs(both) + doubt) @ np.abs(matrix) * doubt, axis=1)
        excess = -np.sum(both @ matrix * both, axis=1) - allowance
        judged.append((index, errors[inside], p[inside], excess[inside]))
    return [
        Violation(index, float(np.mean(excess > 0.0)), drawn[excess.argmax()], found[excess.argmax()])
        for index, drawn, found, excess in judged
        if (excess > 0.0).any()
    ]
