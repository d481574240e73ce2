"""A value that is worked out once, from the one before it, by the first thread that needs it."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")
Next = TypeVar("Next")


class Deferred(Generic[Value]):
    """Once it has its value it lets go of all that came before, so a chain that is read stays short."""

    __slots__ = ("_before", "_lock", "_value", "_work")

    def __init__(self, value: Value) -> None:
        self._value = value
        self._before: Deferred[Any] | None = None
        self._work: tuple[Any, ...] = ()
        self._lock = threading.Lock()

    def __deepcopy__(self, memo: object) -> Deferred[Value]:
        return self

    def then(self, function: Callable[..., Next], *arguments: Any) -> Deferred[Next]:
        """`function(value, *arguments)`, which must change none of them."""
        later: Deferred[Any] = Deferred(None)
        later._before, later._work = self, (function, *arguments)
        return later

    def value(self) -> Value:
        waiting: list[Deferred[Any]] = []
        link: Deferred[Any] = self
        while (before := link._before) is not None:
            waiting.append(link)
            link = before
        while waiting:
            waiting.pop()._work_out()
        return self._value

    def _work_out(self) -> None:
        with self._lock:
            if self._before is not None:
                function, *arguments = self._work
                self._value = function(self._before._value, *arguments)
                self._before, self._work = None, ()
