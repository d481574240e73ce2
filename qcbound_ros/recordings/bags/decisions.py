"""What a live `safety_monitor` left in a bag: its decisions, its retreats and its limits."""

from __future__ import annotations

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby
from typing import Any

from ...messages.stamps import seconds
from ...safety import Bound, MalformedBound, PositionBound
from ...safety.decision import Alert, Decision
from ...safety.parameters import AXES
from .bag import Bag
from .storage import Topic
from .typestore import BOUNDS, LEVELS

_VOTES = 50


def decisions(bag: Bag, status: Topic) -> Iterator[tuple[int, tuple[float, Decision]]]:
    """When each was recorded, and its stamp. Those from before the node had a clock are left out."""
    for _, time, message in bag.messages([status]):
        if stamp := seconds(message.header.stamp):
            yield time, (stamp, Decision.from_message(message))


def retreats(bag: Bag, status: Topic) -> Iterator[tuple[float, float]]:
    """The first and the last stamp of each."""
    stamped = (item for _, item in decisions(bag, status))
    for is_retreat, run in groupby(stamped, lambda item: Alert.RETREAT in item[1].reasons):
        if is_retreat:
            stamps = [stamp for stamp, _ in run]
            yield stamps[0], stamps[-1]


def alert_limits(bag: Bag, status: Topic, with_levels: Iterable[Topic]) -> dict[str, float]:
    """By axis, as far as they show; 0 is not watched.

    A limit is a margin plus the level that it was taken from. A decision does not say which of the last few
    messages that was, but only the right ones give the same sum again and again.
    """
    recent: deque[tuple[Topic, Any]] = deque(maxlen=3)
    votes: dict[str, Counter[float]] = defaultdict(Counter)
    voters = 0
    for topic, _, message in bag.messages([status, *with_levels]):
        if topic != status:
            recent.append((topic, message))
        elif margins := {a: m for a, m in Decision.from_message(message).margins.items() if m > -math.inf}:
            for source in recent:
                for axis, limit in _limits_by(margins, *source):
                    votes[axis][limit] += 1
            if (voters := voters + bool(recent)) == _VOTES:
                break
    return {axis: votes[axis].most_common(1)[0][0] for axis in AXES if votes[axis]}


def _limits_by(margins: dict[str, float], topic: Topic, message: Any) -> Iterator[tuple[str, float]]:
    with suppress(MalformedBound):
        if topic.type == LEVELS:
            levels = {axis: getattr(message, axis) for axis in margins}
        else:
            bound = (Bound if topic.type == BOUNDS else PositionBound).from_message(message)
            levels = {axis: getattr(bound, f"{axis}_protection_level") for axis in margins}
        for axis, margin in margins.items():
            if margin == math.inf:
                yield axis, 0.0
            elif 0 < (limit := margin + levels[axis]) < math.inf:
                yield axis, float(f"{limit:.6g}")
