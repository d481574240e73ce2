"""A filter's operations as a list, and the members that follow them."""

from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from qcbound_ros.analysis.validate.exact import Actual
from qcbound_ros.nav.certifier.history import History
from qcbound_ros.nav.certifier.members import Members
from qcbound_ros.nav.inertial.model import EXTRA_ACCEL_NOISE, EXTRA_GYRO_NOISE
from qcbound_ros.nav.inertial.operations import LinearMap, MeasurementUpdate, TimeUpdate
from qcbound_ros.nav.inertial.state import full_rows
from qcbound_ros.nav.inertial.truth import MATRIX

_VARIANCES = ("accel_noise", "gyro_noise", "accel_walk", "gyro_walk", "gnss_variance")


class Notes(NamedTuple):
    """A history that only lists the operations."""

    born: float = 0.0
    operations: tuple = ()

    def then(self, operation):
        return self._replace(operations=(*self.operations, operation))

    def bound(self, nominal):
        return nominal


def taking_notes():
    """Meanwhile each certificate that begins has `Notes` for its history."""
    return patch.object(History, "begun", lambda t, *_: Notes(t))


def with_noise_scaled(operation, scale):
    """The same operation, for members whose every noise is this many times as large."""
    if isinstance(operation, MeasurementUpdate):
        return operation._replace(noise=scale**2 * operation.noise)
    if isinstance(operation, LinearMap):
        return operation._replace(added=scale**2 * operation.added)
    if not isinstance(operation, TimeUpdate):
        return operation
    model, samples = operation.before.model, operation.samples.copy()
    model = model._replace(**{name: scale**2 * getattr(model, name) for name in _VARIANCES})
    samples[:, [EXTRA_ACCEL_NOISE, EXTRA_GYRO_NOISE]] *= scale**2
    return operation._replace(before=operation.before._replace(model=model), samples=samples)


def history_of(operations, parameters, scale=1.0):
    """The history that begins before these operations, with errors that are this many times as large."""
    first = operations[0].before
    return History.begun(0.0, first._replace(P=scale**2 * first.P), parameters)


def looks(history, operations, scale=1.0):
    """Each look that these operations bring about, with the belief at which its members stand."""
    for operation in operations:
        last, history = history.look, history.then(with_noise_scaled(operation, scale))
        if history.look is not last:
            yield history.look.value(), history.pending[0].operation.before


def by_member(array, layout):
    """(members, states of the layout), from (batches, rows, BATCH)."""
    return np.hstack(array[:, full_rows(layout)]).T


def members_at(state, actuals):
    """One batch, whose first members are these true states."""
    members = Members(state.belief(), len(actuals))
    for i, actual in enumerate(actuals):
        members.truths[0, full_rows(state.layout), i] = actual.x
        members.truths[0, MATRIX:, i] = actual.map_R_body.ravel()
    return members


def actuals_of(members, layout, count):
    """The inverse of `members_at`."""
    matrices = members.truths[0, MATRIX:].T.reshape(-1, 3, 3).copy()
    return list(map(Actual, by_member(members.truths, layout)[:count].copy(), matrices))
