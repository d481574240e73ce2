"""A background thread that always works on the newest item."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
LOAD_SECONDS = 5.0


class LatestWorker(Generic[Item, Result]):
    """Runs `job(item)` on its own thread, then `on_result(item, result)` or `on_error(item, exception)`.

    An item that is still waiting when the next one comes is dropped, and counted in `skipped`. An
    exception in `job` or `on_result` is counted in `failed`, and the thread carries on.
    """

    def __init__(
        self,
        job: Callable[[Item], Result],
        on_result: Callable[[Item, Result], object],
        on_error: Callable[[Item, Exception], object],
    ) -> None:
        self.skipped = 0
        self.failed = 0
        self._job, self._on_result, self._on_error = job, on_result, on_error
        self._changed = threading.Condition(threading.Lock())
        self._waiting: list[Item] = []
        self._closed = False
        self._activity = (0.0, time.monotonic(), False)  # The load, when it had that value, and if busy.
        self._thread = threading.Thread(target=self._run, name="qcbound-latest", daemon=True)
        self._thread.start()

    @property
    def load(self) -> float:
        """The share of the last few seconds that was spent working, from 0 to 1."""
        load, since, busy = self._activity
        return busy + (load - busy) * math.exp((since - time.monotonic()) / LOAD_SECONDS)

    def submit(self, item: Item) -> None:
        """Hand over an item without waiting. After `close` it is ignored."""
        with self._changed:
            if not self._closed:
                self.skipped += len(self._waiting)
                self._waiting = [item]
                self._changed.notify()

    def close(self) -> None:
        """Drop the waiting item, and wait for the running one. No callback comes after this returns."""
        with self._changed:
            self._closed = True
            self._changed.notify()
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _run(self) -> None:
        while True:
            with self._changed:
                while not (self._waiting or self._closed):
                    self._changed.wait()
                if self._closed:
                    return
                item = self._waiting.pop()
            self._activity = (self.load, time.monotonic(), True)
            self._work(item)
            self._activity = (self.load, time.monotonic(), False)

    def _work(self, item: Item) -> None:
        try:
            self._on_result(item, self._job(item))
        except Exception as error:
            self.failed += 1
            try:
                self._on_error(item, error)
            except Exception:
                logging.getLogger(__name__).exception("The worker's error handler failed")
