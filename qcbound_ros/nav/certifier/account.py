"""How each of the filter's operations moves the ledger."""

from __future__ import annotations

import zlib
from functools import cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...bounds.ledger import WHITE, Integers, Ledger
from ..inertial.blocks import SIZED_CHANNELS, sized_blocks
from ..inertial.coordinates import change_coordinates, enter_travel_frame, turned_arm_remainder
from ..inertial.fresh_blocks import FIRST_ROW, measurement_update_blocks, time_update_blocks
from ..inertial.model import FilterBelief
from ..inertial.operations import CoordinateChange, LinearMap, MeasurementUpdate, Operation, TimeUpdate
from ..inertial.state import ABSENT, span

_SIZED = np.arange(SIZED_CHANNELS)
_OF_A_STEP = np.arange(SIZED_CHANNELS + 1)
"""The last is that of the white remainders."""
_OF_THE_TRAVEL_FRAME = np.append(_SIZED, -1)


@cache
def _of_a_measurement(aid: str, rows: int) -> Integers:
    """The corrections share their channels. Each row of each aid has its own."""
    channels = np.arange(FIRST_ROW + rows)
    channels[SIZED_CHANNELS:] += 1
    channels[FIRST_ROW:] += 4 * zlib.crc32(aid.encode())
    return channels


class Account(NamedTuple):
    ledger: Ledger
    """Of the estimated states."""
    buckets: int
    """The most blocks that it keeps for a channel."""
    noise_turn: float = 0.0

    def bound(self, nominal: FilterBelief) -> FilterBelief:
        return nominal._replace(blocks=self.ledger.blocks, upper=True, noise_turn=self.noise_turn)


def account_after(account: Account | None, operation: Operation) -> Account | None:
    if account is None:
        return None
    before, after = account.bound(operation.before), operation.after
    F = operation.transition[: after.layout.estimated, : before.layout.estimated].copy()
    if isinstance(operation, LinearMap):
        return account._replace(ledger=account.ledger.mapped(F))
    buckets: int | Integers = account.buckets
    if isinstance(operation, TimeUpdate):
        fresh, noise_turn = time_update_blocks(before, operation.samples, after.P)
        account, channels = account._replace(noise_turn=noise_turn), _OF_A_STEP
        buckets = np.where(channels == SIZED_CHANNELS, WHITE, buckets)
    elif isinstance(operation, MeasurementUpdate):
        m = operation.measurement
        fresh, channels = _measurement_blocks(before, operation), _of_a_measurement(m.aid, len(m.residual))
    elif isinstance(operation, CoordinateChange):
        fresh, channels = (
            sized_blocks(change_coordinates(before, after.coordinates).remainder, len(F), 0),
            _SIZED,
        )
    else:
        fresh, channels = sized_blocks(enter_travel_frame(before).remainder, len(F), 1), _OF_THE_TRAVEL_FRAME
        fresh[-1] = _turned_arm_block(before)
    return account._replace(ledger=account.ledger.advanced(F, fresh, channels, after.P, buckets=buckets))


def upper_remainder(update: MeasurementUpdate, bound: FilterBelief) -> Array:
    """The size of each row's."""
    m = update.measurement
    sizes = m.prediction.model.expansion(bound, *m.prediction.arguments).remainder
    return np.array(sizes[m.prediction.used]) + abs(m.known_remainder)


def _measurement_blocks(bound: FilterBelief, update: MeasurementUpdate) -> Array:
    m, remainder = update.measurement, upper_remainder(update, bound)
    return measurement_update_blocks(
        bound, m.residual, m.prediction.H, update.noise, remainder, update.K, update.suspect
    )


def _turned_arm_block(bound: FilterBelief) -> Array:
    block, arm = np.zeros((bound.layout.estimated,) * 2), span(bound.layout, "lever_arm")
    if bound.layout.lever_arm != ABSENT:
        sizes = np.array(turned_arm_remainder(bound))
        block[arm, arm] = np.diag(sizes.sum() * sizes)
    return block
