"""Filters that begin from little or nothing, and the step from a belief to a certificate."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ..certifier.history import History
from ..events import Vector
from ..inertial.algebra import identity, sandwich
from ..inertial.earth import STANDARD_GRAVITY, enu_axes, vertical
from ..inertial.estimates import published
from ..inertial.filter import NO_COVARIANCE, Filter
from ..inertial.geometry import (
    NOTHING,
    add,
    as_array,
    as_vector,
    cross,
    exp,
    matrix,
    plus,
    product,
    put,
    scaled,
    turn,
    vector,
)
from ..inertial.kalman import Covariances
from ..inertial.model import PLAIN, TURNED, FilterBelief, FilterModel
from ..inertial.state import (
    ABSENT,
    ACCEL_BIAS,
    ATTITUDE,
    INERTIAL_STATES,
    OF_THE_ANTENNA,
    POSITION,
    SHOWN_BY_TURNS,
    VELOCITY,
    Layout,
    layout_for,
    parts_of,
    span,
)
from ..inertial.view import body_R_base
from ..parameters import Parameters

HANDOVER_MARGIN = 2.0
"""A belief that no ledger has vouched for starts a certificate with this many times its covariance."""
_UNKNOWN_ACCELERATION = 2.0
"""Sigma, in m/s^2, of the acceleration that is mistaken for gravity when the filter first levels itself."""


def initial_filter(
    position: Array,
    velocity: Array,
    map_R_base: Array,
    covariance: Array,
    model: FilterModel,
    parameters: Parameters,
    parts: Collection[str] = OF_THE_ANTENNA,
) -> Filter:
    """From the IMU's state with its (9, 9) covariance, and the configured priors.

    It is in PLAIN coordinates, and has no ledger. That covariance and the biases' count as surely there.
    """
    layout = layout_for(parameters, parts)
    x, P = np.zeros(layout.size), np.zeros((layout.size, layout.size))
    x[span(layout, "position")], x[span(layout, "velocity")] = position, velocity
    for part in parts_of(layout):
        indices = span(layout, part.name)
        P[indices, indices] = np.diag(part.sigmas(parameters) ** 2)
    P[:ACCEL_BIAS, :ACCEL_BIAS] = covariance
    least = np.zeros_like(P)
    least[:INERTIAL_STATES, :INERTIAL_STATES] = P[:INERTIAL_STATES, :INERTIAL_STATES]
    state = Filter(
        x=x,
        map_R_body=np.array(map_R_base, float, order="C"),
        coordinates=PLAIN,
        covariances=Covariances(P, NO_COVARIANCE, NO_COVARIANCE, least),
        layout=layout,
        model=model,
    )
    # The priors are of the published bias. The filter's own also holds what M makes of gravity.
    T, bias = np.eye(layout.size), span(layout, "accel_bias")
    T[bias, layout.estimated :] = -published(state.bare_belief(), NOTHING).jacobian[bias, layout.estimated :]
    return state._replace(covariances=state.covariances._replace(nominal=T @ P @ T.T))


def levelled(
    position: Array,
    sigma: float,
    force: Array,
    model: FilterModel,
    parameters: Parameters,
    parts: Collection[str] = OF_THE_ANTENNA,
) -> Filter:
    """A filter at about this position that takes `force` for gravity's. Its heading is arbitrary."""
    up = force / np.linalg.norm(force) if force.any() else np.array([0.0, 0.0, 1.0])
    north = np.cross(up, np.eye(3)[0 if abs(up[0]) < 0.9 else 1])
    north /= np.linalg.norm(north)
    map_R_local = np.transpose(enu_axes(as_vector(position), model.earth))
    map_R_base = map_R_local @ np.array([np.cross(north, up), north, up])
    tilt = math.hypot(_UNKNOWN_ACCELERATION, parameters.imu.accel_bias_sigma) / STANDARD_GRAVITY
    variances = np.repeat([sigma, parameters.alignment.max_speed / 2, tilt], 3) ** 2
    state = initial_filter(position, np.zeros(3), map_R_base, np.diag(variances), model, parameters, parts)
    return state.with_covariance(state.P)._replace(coordinates=TURNED)


def forward_of(state: Filter) -> Array:
    """The base frame's x axis."""
    return published(state.bare_belief(), NOTHING).map_R_base[:, 0]


def turn_to(forward: Array, state: Filter) -> float:
    """The angle about the vertical from the base frame's x axis to this direction."""
    up, have = state.up, forward_of(state)
    return math.atan2(np.cross(have, forward) @ up, have @ forward - (have @ up) * (forward @ up))


def speed_variance(state: Filter) -> float:
    return float(state.P.diagonal()[VELOCITY : VELOCITY + 3].sum())


def carried_to(state: Filter, position: Array, sigma: float) -> Filter:
    """A belief with no ledger, at about this position. It keeps its motion over the local level."""
    state, earth = state.in_coordinates(TURNED), state.model.earth
    R = np.transpose(enu_axes(as_vector(position), earth)) @ enu_axes(vector(state.x, POSITION), earth)
    T = np.eye(len(state.x))
    T[:ACCEL_BIAS, :ACCEL_BIAS] = np.kron(np.eye(3), R)
    state = state.with_covariance(sandwich(T, state.P))._replace(
        x=T @ state.x, map_R_body=R @ state.map_R_body
    )
    return state.widened(POSITION, sigma**2 * np.eye(3), keep=0.0, shift=position)


class YawedBelief(NamedTuple):
    x: Array
    map_R_body: Array
    transition: Array
    offset: Vector
    """From the IMU to the end of the arm, in map axes."""


@kernel
def yawed_belief(belief: FilterBelief, angle: float, arm: Vector) -> YawedBelief:
    """Turn a TURNED belief, errors and all, about the vertical through the end of `arm`."""
    layout, position, R = belief.layout, vector(belief.x, POSITION), matrix(belief.map_R_body)
    rotation = exp(scaled(vertical(position, belief.model.earth), angle))
    offset = turn(R, turn(body_R_base(belief), arm))
    x, T = belief.x.copy(), identity(layout.size)
    of_gnss = layout.gnss_error, layout.gnss_bias, layout.velocity_bias
    of_poses = layout.pose_origin, layout.pose_error, layout.pose_bias
    for first in (POSITION, VELOCITY, ATTITUDE, *of_gnss, *of_poses):
        for i in range(3 if first != ABSENT else 0):
            put(T[first + i], first, rotation[i])
    put(x, POSITION, plus(add(position, offset), turn(rotation, offset), -1.0))
    return YawedBelief(x, as_array(product(rotation, R)), T, turn(rotation, offset))


def with_heading_turned(state: Filter, angle: float, sigma: float, arm: Vector) -> Filter:
    """Turn a belief with no ledger about the vertical through the end of `arm`, and give the base frame's
    heading this sigma afresh."""
    state = state.in_coordinates(TURNED)
    layout, up, base = state.layout, state.up, published(state.bare_belief(), NOTHING)
    x, map_R_body, T, offset = yawed_belief(state.bare_belief(), float(angle), arm)
    pivot = np.zeros(layout.size)
    pivot[span(layout, "attitude")], pivot[span(layout, "position")] = up, cross(offset, as_vector(up))
    T -= np.outer(pivot, up @ base.jacobian[span(layout, "attitude")])
    P = sandwich(T, state.P) + sigma**2 * np.outer(pivot, pivot)
    return state.with_covariance(P)._replace(x=x, map_R_body=map_R_body)


def with_margin(state: Filter, parameters: Parameters) -> Filter:
    """A belief with no ledger, and HANDOVER_MARGIN on its covariance."""
    tied, own = _split(state)
    return state.with_covariance(tied + _with_margin(own, state.layout, parameters))


def _split(state: Filter) -> tuple[Array, Array]:
    """What the states that were never corrected explain, which is a limit already; and the rest."""
    P, layout = state.P, state.layout
    by_turns = np.r_[tuple(span(layout, name) for name in SHOWN_BY_TURNS)]
    limits = np.r_[by_turns[state.x[by_turns] == 0.0], layout.estimated : layout.reading]
    tied = P[:, limits] @ np.linalg.solve(P[np.ix_(limits, limits)], P[limits])
    tied = (tied + tied.T) / 2
    own = P - tied
    own[limits], own[:, limits] = 0.0, 0.0
    return tied, own


def _with_margin(P: Array, layout: Layout, parameters: Parameters) -> Array:
    """Only 1 / HANDOVER_MARGIN of what was learnt counts. A prior is a limit, and counts in full."""
    sigmas = np.zeros(layout.size)
    for part in parts_of(layout):
        sigmas[span(layout, part.name)] = part.sigmas(parameters)
    known = np.flatnonzero(sigmas[: layout.estimated])
    own, sigmas = P[np.ix_(known, known)], sigmas[known]
    # A bias walks, and so its variance can pass its prior.
    priors = sigmas**2 * max(1.0, np.linalg.eigvalsh(own / np.outer(sigmas, sigmas))[-1])
    S = own + np.diag(priors) / (HANDOVER_MARGIN - 1.0)
    P = HANDOVER_MARGIN * (P - P[:, known] @ np.linalg.solve(S, P[known]))
    return (P + P.T) / 2


def certifying(state: Filter, t: float, parameters: Parameters) -> Filter:
    """The aligned filter that starts from this belief. With no least covariance, all of it is a limit."""
    caution, P, least = float(parameters.filter.caution), state.P, state.covariances.least
    for_gain = P if caution else NO_COVARIANCE
    state = state._replace(
        covariances=Covariances(P, for_gain, for_gain, least if len(least) else np.zeros_like(P)),
        model=state.model._replace(caution=caution),
        age=0.0,
    )
    if parameters.bounds.enabled:
        state = state._replace(history=History.begun(t, state.belief(), parameters))
    return state.in_coordinates(TURNED) if state.coordinates == PLAIN else state
