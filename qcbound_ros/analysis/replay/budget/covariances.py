"""The nominal covariance as a sum over independent sources of error.

With the gains given, each operation makes P into F P F' plus a noise of its own. So the final P is the sum,
over the start and all those noises, of each one carried through the transitions after it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....nav.inertial.model import DT, EXTRA_ACCEL_NOISE, EXTRA_GYRO_NOISE, FilterBelief
from ....nav.inertial.operations import MeasurementUpdate, Operation, TimeUpdate
from ....nav.inertial.state import POSITION, VELOCITY, Layout, parts_of, span

Covariances = Mapping[str, Array]
"""By source: the name of an aid, of a part of the state, of its walk, or one of those below."""
START, JUMP, ACCEL_NOISE, GYRO_NOISE, IMU_GAP = "start", "jump", "accel_noise", "gyro_noise", "imu_gap"
WALK = "_walk"
"""After a part's name, it names the noise that the steps add to that part."""
_MOTION = ("position", "velocity", "attitude", "reading")
"""The parts that the IMU's noise enters. They are no source of error themselves."""
_ROUNDING = 1e-12
"""Of a variance. No operation has added a noise that is smaller than this."""

_Shares = Iterator[tuple[str, Array]]


class _Seen(NamedTuple):
    operation: Operation
    rows: Array
    """What the final errors hold of the errors just after it."""


def at_start(belief: FilterBelief, names: Mapping[str, str]) -> Covariances:
    return _with({}, _by_part(belief.P, belief.P, belief.layout, START), names)


def carried(
    before: Covariances, operations: Sequence[Operation], rows: Array, names: Mapping[str, str]
) -> Covariances:
    """The covariances of `rows` times the error after the operations, found backwards.

    `names` renames sources for the noise that these operations add.
    """
    alike: dict[tuple[type, object], list[_Seen]] = defaultdict(list)
    for operation in reversed(operations):
        alike[type(operation), _kind(operation)].append(_Seen(operation, rows))
        rows = rows @ operation.transition
    after = {source: rows @ P @ rows.T for source, P in before.items()}
    for (kind, _), group in alike.items():
        after = _with(after, _NOISE_OF.get(kind, _of_others)(group), names)
    return after


def _with(covariances: Covariances, shares: _Shares, names: Mapping[str, str]) -> dict[str, Array]:
    total = dict(covariances)
    for source, P in shares:
        name = names.get(source, source)
        total[name] = total.get(name, 0.0) + P
    return total


def _kind(operation: Operation) -> object:
    """Operations of one kind have arrays of one shape, and so are worked out together."""
    if isinstance(operation, MeasurementUpdate):
        return operation.measurement.aid, len(operation.noise)
    return operation.after.layout


def _summed(effects: Array, noises: Array) -> Array:
    """The sum of effect @ noise @ effect.T over the first axis."""
    return np.tensordot(effects @ noises, effects, ((0, 2), (0, 2)))


def _of_measurements(group: list[_Seen]) -> _Shares:
    updates = [(each, rows) for each, rows in group if isinstance(each, MeasurementUpdate)]
    effects = np.array([rows @ update.gain for update, rows in updates])
    yield updates[0][0].measurement.aid, _summed(effects, np.array([update.noise for update, _ in updates]))


def _added(operation: Operation) -> Array:
    F = operation.transition
    return operation.after.P - F @ operation.before.P @ F.T


def _of_steps(group: list[_Seen]) -> _Shares:
    steps = [each for each, _ in group if isinstance(each, TimeUpdate)]
    rows, added, layout = (
        np.array([rows for _, rows in group]),
        np.array([*map(_added, steps)]),
        steps[0].after.layout,
    )
    is_noisy = added.diagonal(axis1=1, axis2=2).max(axis=0) > _ROUNDING * steps[0].after.P.diagonal()
    for part in parts_of(layout):
        if part.name not in _MOTION and is_noisy[own := span(layout, part.name)].any():
            yield part.name + WALK, _summed(rows[:, :, own], added[:, own, own])
    motion = np.r_[tuple(span(layout, name) for name in _MOTION)]
    yield from _of_the_imu(steps, rows[:, :, motion], added[:, motion[:, None], motion])


def _of_the_imu(steps: list[TimeUpdate], rows: Array, added: Array) -> _Shares:
    """The accelerometer's noise is alike on every axis, so its part is simple. The rest is the gyro's."""
    samples = np.concatenate([step.samples for step in steps])
    firsts = np.cumsum([0, *(len(step.samples) for step in steps[:-1])])
    seconds, cubes = np.add.reduceat(samples[:, DT] ** [[1], [3]], firsts, axis=1)
    accel = np.zeros_like(added)
    for p, v in zip(range(POSITION, POSITION + 3), range(VELOCITY, VELOCITY + 3), strict=True):
        accel[:, p, p], accel[:, v, v] = seconds**3 / 3 - cubes / 12, seconds
        accel[:, p, v] = accel[:, v, p] = seconds**2 / 2
    accel *= steps[0].before.model.accel_noise
    bridged = np.add.reduceat(samples[:, EXTRA_ACCEL_NOISE] + samples[:, EXTRA_GYRO_NOISE], firsts) > 0
    if bridged.any():
        yield IMU_GAP, _summed(rows[bridged], added[bridged])
        rows, added, accel = rows[~bridged], added[~bridged], accel[~bridged]
    yield ACCEL_NOISE, _summed(rows, accel)
    yield GYRO_NOISE, _summed(rows, added - accel)


def _of_others(group: list[_Seen]) -> _Shares:
    for operation, rows in group:
        for source, P in _by_part(_added(operation), operation.after.P, operation.after.layout, JUMP):
            yield source, rows @ P @ rows.T


_NOISE_OF = {MeasurementUpdate: _of_measurements, TimeUpdate: _of_steps}


def _by_part(noise: Array, P: Array, layout: Layout, rest: str) -> _Shares:
    """Each part of the state takes all that it explains of the noise, the Schmidt states first.

    What is left lies in the position, velocity and attitude, and is named `rest`. P sizes the rounding.
    """
    least = _ROUNDING * P.diagonal()
    for part in reversed(parts_of(layout)):
        own = span(layout, part.name)
        if part.name not in _MOTION and (noise.diagonal()[own] > least[own]).any():
            explained = noise[:, own] @ np.linalg.pinv(noise[own, own], hermitian=True) @ noise[own]
            yield part.name, explained
            noise = noise - explained
    if (noise.diagonal() > least).any():
        yield rest, noise
