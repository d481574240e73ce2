import os
import socket

import pytest

from qcbound_ros.analysis import parallel
from qcbound_ros.analysis.parallel import ParallelError, parallel_map


def test_results_come_in_order_from_other_processes():
    results = list(parallel_map(lambda item: (item, os.getpid()), range(20), jobs=2))
    assert [item for item, _ in results] == list(range(20))
    assert os.getpid() not in {pid for _, pid in results}


def test_one_job_runs_in_this_process():
    assert list(parallel_map(lambda _: os.getpid(), "ab", jobs=1)) == [os.getpid()] * 2
    assert list(parallel_map(abs, [])) == []


def test_an_exception_reaches_the_caller():
    with pytest.raises(ValueError, match="invalid literal"):
        list(parallel_map(int, ["1", "one"], jobs=2))


def test_a_worker_that_dies_is_an_error_and_not_a_hang():
    with pytest.raises(ParallelError, match="died"):
        list(parallel_map(os._exit, [1, 1], jobs=2))


def test_a_missing_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(ParallelError, match=f"no Dask scheduler at {address}"):
            list(parallel_map(abs, [1], scheduler=address))
