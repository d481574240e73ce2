"""A first start is slow. This shortens it, and tells the user why."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event

from .kernel_cache import why_not_kept

NOTICE = (
    "Compiling the numerical kernels, which can take a few minutes. "
    "They are kept for the next start; `qcbound compile` does this ahead of time."
)


@contextmanager
def announcing_compilation(say: Callable[[str], object]) -> Iterator[None]:
    """Call `say(NOTICE)` when the block first needs a kernel that is not in the cache.

    Call it again at the end if the kernels could not be kept.
    """
    with event.install_listener("numba:compile", _Announcer(say)):
        yield
    if reason := why_not_kept():
        say(reason)


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """The compiler makes millions of small objects. Searching them for garbage takes a tenth of its time."""
    before = gc.get_threshold()
    gc.set_threshold(max(before[0], 50_000))
    try:
        yield
    finally:
        gc.set_threshold(*before)


class _Announcer(event.Listener):
    def __init__(self, say: Callable[[str], object]) -> None:
        self._say, self._said = say, False

    def on_start(self, _: event.Event) -> None:
        if not self._said:
            self._said = True
            self._say(NOTICE)

    def on_end(self, _: event.Event) -> None:
        pass
