"""The record that an aligned filter carries in replay, from which its covariance is split by source."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....nav.certifier.deferred import Deferred
from ....nav.certifier.history import History
from ....nav.inertial.filter import Filter
from ....nav.inertial.operations import Operation, TimeUpdate
from ....nav.inertial.state import FIX_ERRORS
from ....nav.outputs import FixTrust
from ....nav.tracking.track import Track
from .covariances import WALK, Covariances, at_start, carried

BLOCK = 256
"""Operations that are kept, and then folded into the covariances together."""
_OF_FIXES = ("fix", *FIX_ERRORS, *(name + WALK for name in FIX_ERRORS))
_NAMES = {
    FixTrust.TRUSTED: {name + WALK: name for name in FIX_ERRORS},
    FixTrust.PROBATION: dict.fromkeys(_OF_FIXES, "probation"),
    FixTrust.DEGRADED: dict.fromkeys(_OF_FIXES, "degraded"),
}
"""All the errors of distrusted fixes are one source."""


class Journal(NamedTuple):
    """Immutable, so it goes back with its filter for a late reading."""

    folded: Deferred[Covariances]
    operations: tuple[Operation, ...]
    """Those since."""
    standing: FixTrust
    """Of the fixes, during those."""

    def __deepcopy__(self, memo: object) -> Journal:
        return self

    def then(self, operation: Operation) -> Journal:
        if len(self.operations) >= BLOCK and isinstance(operation, TimeUpdate):
            return Journal(self._folding(len(self.operations)), (operation,), self.standing)
        return Journal(self.folded, (*self.operations, operation), self.standing)

    def with_standing(self, standing: FixTrust) -> Journal:
        """The fix that has changed it came after the last step."""
        steps = [count for count, each in enumerate(self.operations, 1) if isinstance(each, TimeUpdate)]
        count = max(steps, default=0)
        return Journal(self._folding(count), self.operations[count:], standing)

    def covariances(self, rows: Array) -> Covariances:
        """Of these rows times the filter's error."""
        return carried(self.folded.value(), self.operations, rows, _NAMES[self.standing])

    def _folding(self, count: int) -> Deferred[Covariances]:
        """This fold waits, since a late reading may undo it. The one before is done, and frees its memory."""
        self.folded.value()
        if not count:
            return self.folded
        identity = np.eye(self.operations[count - 1].after.layout.size)
        return self.folded.then(carried, self.operations[:count], identity, _NAMES[self.standing])


def journal_of(state: Filter | None) -> Journal | None:
    history = state and state.history
    return history.journal if isinstance(history, History) and isinstance(history.journal, Journal) else None


def with_journal(track: Track) -> Track:
    """For the `Navigator`. A journal begins when its filter becomes the main one."""
    state, standing = track.aligned, track.trust.standing
    journal = journal_of(state)
    if not (state and isinstance(state.history, History)) or (journal and journal.standing is standing):
        return track
    if journal:
        journal = journal.with_standing(standing)
    else:
        journal = Journal(Deferred(at_start(state.belief(), _NAMES[standing])), (), standing)
    return track._replace(aligned=state._replace(history=state.history._replace(journal=journal)))
