"""What has happened to an aligned filter, and from that its bound: the ledger, renewed from the ensemble.

The filter only takes notes here. All the work is `Deferred`, and depends on those notes alone. So it does not
matter which thread does it, or when. A late reading takes the filter back, and its history with it.

Every PERIOD there is a *look*: the members move up to nearly the present, and give a new ledger. LATENESS
later, that takes the old ledger's place, and goes through the operations since.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ...bounds.ensemble import sampled_ledger, samples_for
from ...bounds.ledger import BUCKETS, Ledger
from ..inertial.geometry import norm, plus, vector
from ..inertial.model import FilterBelief
from ..inertial.operations import Operation, TimeUpdate
from ..inertial.state import ABSENT, FULL, GYRO_BIAS, VELOCITY
from ..parameters import Parameters
from ..protection import SAMPLING_SHARE
from .account import Account, account_after
from .deferred import Deferred
from .members import Members
from .own_time import REACH_SIGMAS, Samples, imu_around, reach
from .tails import tail_factors

PERIOD = 1.0
"""Seconds between two looks at the ensemble."""
LATENESS = 0.25
"""Seconds from a look to the renewal. A reading that is no later than this never sends the members back."""
_ROUNDING = 1e-4
"""Seconds, so that the last digits of the stamps do not choose the step of a look."""
_UNLEARNT_OFFSET, _MOVING = 0.03, 0.1
"""Seconds; and m/s or rad/s."""
_FEW_BUCKETS = 4
"""Enough for a ledger that is renewed."""
_LARGEST_FACTOR = 16.0
"""Too few samples for this confidence factor are raised to enough. A few less would prove nothing at all."""


class Note(NamedTuple):
    age: float
    """The filter's, when the operation began."""
    operation: Operation


class Look(NamedTuple):
    members: Members
    account: Account | None
    """None if their tails are too heavy, or if one has overflowed."""


class Plan(NamedTuple):
    risk: float
    """That a renewal is false."""
    memory: float
    """Seconds for which a later fix may need a step's samples."""


class Journal(Protocol):
    """An immutable record of the operations, for a use other than the bound."""

    def then(self, operation: Operation) -> Journal: ...


class History(NamedTuple):
    born: float
    account: Deferred[Account | None]
    look: Deferred[Look] | None = None
    """The latest; None if the ledger is never renewed."""
    plan: Plan = Plan(0.0, 0.0)
    age: float = 0.0
    passed: tuple[Samples, ...] = ()
    """The latest steps before the look."""
    pending: tuple[Note, ...] = ()
    """All that came after it."""
    last_look: float = 0.0
    next_renewal: float = math.inf
    journal: Journal | None = None
    """Only replay keeps one, for the budget of the level."""

    @classmethod
    def begun(cls, t: float, belief: FilterBelief, parameters: Parameters) -> History:
        """The textbook gain depends on the error, which members cannot see. Its ledger is never renewed."""
        bounds, ledger = parameters.bounds, Ledger.empty(belief.layout.estimated)
        if not (bounds.samples and belief.model.caution):
            return cls(t, Deferred(Account(ledger, BUCKETS)))
        risk = SAMPLING_SHARE * bounds.integrity_risk
        samples = max(bounds.samples, samples_for(_LARGEST_FACTOR, FULL.estimated, risk))
        plan = Plan(risk, memory=2 * REACH_SIGMAS * parameters.gnss.time_offset_sigma)
        return cls(
            t, Deferred(Account(ledger, _FEW_BUCKETS)), Deferred(belief).then(_first_look, samples), plan
        )

    @classmethod
    def abandoned(cls, born: float) -> History:
        return cls(born, _NO_ACCOUNT)

    def bound(self, nominal: FilterBelief) -> FilterBelief | None:
        account = self.account.value()
        return account and account.bound(nominal)

    def then(self, operation: Operation) -> History:
        if self.account is _NO_ACCOUNT:
            return self
        account = self.account.then(account_after, operation)
        journal = self.journal and self.journal.then(operation)
        if self.look is None:
            return self._replace(account=account, journal=journal)
        pending = (*self.pending, Note(self.age, operation))
        if not isinstance(operation, TimeUpdate):
            return self._replace(account=account, journal=journal, pending=pending)
        age = self.age + operation.span
        history = self._replace(account=account, journal=journal, pending=pending, age=age)
        if history.age >= self.next_renewal - _ROUNDING:
            history = history._renewed(self.look)
        is_due = history.age >= self.last_look + _period(operation.after) - _ROUNDING
        return history._looking(self.look) if is_due else history

    def _looking(self, look: Deferred[Look]) -> History:
        """The members stop before a step: the latest for which each fix so far has its IMU samples."""
        count = 0
        for index, (age, operation) in enumerate(self.pending):
            if age + reach(operation) > self.age:
                break
            count = index if isinstance(operation, TimeUpdate) else count
        if not count:
            return self
        notes, pending = self.pending[:count], self.pending[count:]
        steps = self.passed + tuple(
            Samples(age, age + operation.span, operation.samples)
            for age, operation in self.pending
            if isinstance(operation, TimeUpdate)
        )
        stop = pending[0].age
        return self._replace(
            look=look.then(_next_look, notes, steps, self.plan.risk),
            passed=tuple(step for step in steps if stop - self.plan.memory < step.end <= stop),
            pending=pending,
            last_look=self.age,
            next_renewal=self.age + LATENESS,
        )

    def _renewed(self, look: Deferred[Look]) -> History:
        """Whether that helps or not. So a bound rests on one look, and the risks of looks never add."""
        account = look.then(lambda taken: taken.account)
        for note in self.pending:
            account = account.then(account_after, note.operation)
        return self._replace(account=account, next_renewal=math.inf)


_NO_ACCOUNT: Deferred[Account | None] = Deferred(None)


def _period(belief: FilterBelief) -> float:
    """While a moving filter learns the fixes' time offset, its ledger grows many times over in a second."""
    layout, x = belief.layout, belief.x
    offset, rate = layout.time_offset, vector(x, layout.reading)
    moves = norm(vector(x, VELOCITY)) > _MOVING or norm(plus(rate, vector(x, GYRO_BIAS), -1.0)) > _MOVING
    is_learning = moves and offset != ABSENT and belief.P[offset, offset] > _UNLEARNT_OFFSET**2
    return LATENESS if is_learning else PERIOD


def _first_look(belief: FilterBelief, samples: int) -> Look:
    return Look(Members(belief, samples), None)


def _next_look(look: Look, notes: tuple[Note, ...], steps: tuple[Samples, ...], risk: float) -> Look:
    members, belief = look.members.copy(), notes[-1].operation.after
    with np.errstate(all="ignore"):  # A member may overflow. It is never dropped or drawn again.
        for age, operation in notes:
            members.follow(operation, imu_around(age, reach(operation), steps))
        for_tails = partial(tail_factors, risk, math.sqrt(belief.model.kurtosis))
        ledger = sampled_ledger(members.remainders(belief), belief.P, risk, for_tails)
    return Look(members, ledger and Account(ledger, _FEW_BUCKETS))
