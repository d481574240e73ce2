"""One function over many items, on local processes or on a Dask cluster."""

from __future__ import annotations

import signal
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import TypeVar, cast

from tqdm import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10


class ParallelError(ValueError):
    """The cluster cannot be used, or a worker process died."""


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], jobs: int = 0, scheduler: str | None = None
) -> Generator[Result, None, None]:
    """Yield `function(item)` for each item, in order. An exception in `function` is raised here.

    `jobs` is the number of local processes, 0 for one a core; a single job runs in this process.
    `scheduler` is the address of a Dask scheduler to use instead. Closing the iterator cancels the rest.
    """
    if jobs < 0:
        raise ParallelError(f"jobs must be 0 or more, not {jobs}")
    if scheduler:
        return _on_cluster(function, list(items), scheduler)
    return _on_processes(function, list(items), jobs)


def _start_worker() -> None:
    """Ctrl-C reaches the whole process group. The parent alone answers it, by ending its workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tqdm.set_lock(threading.RLock())  # Its own lock is a semaphore, which an ended worker would leak.


@contextmanager
def _children_deaf_to_ctrl_c() -> Iterator[None]:
    """A worker starts and imports for a while before `_start_worker` runs. It inherits this signal mask."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would unblock the signal.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _on_processes(
    function: Callable[[Item], Result], items: list[Item], jobs: int
) -> Generator[Result, None, None]:
    import joblib
    from joblib.externals.loky import BrokenProcessPool

    jobs = min(jobs or joblib.cpu_count(), len(items))
    if jobs <= 1:
        yield from map(function, items)
        return
    with joblib.parallel_config("loky", inner_max_num_threads=1, initializer=_start_worker):
        pool = joblib.Parallel(jobs, return_as="generator", max_nbytes=None)
    # joblib warns when it cancels the rest, which is what closing the iterator asks for.
    warnings.filterwarnings("ignore", ".*adjusting the input task iterator", module="joblib")
    try:
        with _children_deaf_to_ctrl_c():
            results = pool(joblib.delayed(function)(item) for item in items)
        yield from results
    except BrokenProcessPool as error:
        raise ParallelError("a worker process died, perhaps for lack of memory; try fewer --jobs") from error


def _on_cluster(
    function: Callable[[Item], Result], items: list[Item], scheduler: str
) -> Generator[Result, None, None]:
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise ParallelError("a Dask scheduler needs the dask extra: pip install distributed") from error
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ParallelError(f"no Dask scheduler at {scheduler}: {error}") from error
    with client:
        # Dask would take a tuple or a list among the arguments for a part of its graph.
        futures = [client.submit(_Call(function, item).run, pure=False) for item in items]
        futures.reverse()
        while futures:
            try:
                yield cast(Result, futures.pop().result())
            except KilledWorker as error:
                raise ParallelError(f"a Dask worker died: {error}") from error


class _Call:
    """A call that Dask sends to a worker as it is."""

    def __init__(self, function: Callable, item: object) -> None:
        self._function, self._item = function, item

    def run(self) -> object:
        return self._function(self._item)
