"""The `cpu` backend's own threads."""

import multiprocessing
import os
import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from nlpbe_backends import _threads
from nlpbe_backends._threads import on_threads, shared_product, thread_count


@pytest.fixture
def three(monkeypatch):
    monkeypatch.setattr(_threads, "thread_count", lambda: 3)


def meeting():
    """Returns only if three threads work at once."""
    barrier = threading.Barrier(3, timeout=20)
    return sorted(on_threads(lambda _: barrier.wait(), range(3)))


def test_the_count_follows_openmp(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(6), raising=False)
    for asked, expected in {"": 6, "1": 1, " 4,2": 4, "64": 6, "0": 1, "many": 6}.items():
        monkeypatch.setenv("OMP_NUM_THREADS", asked)
        assert thread_count() == expected


def test_nested_calls_keep_their_order(three):
    found = on_threads(lambda i: on_threads(lambda j: 20 * i + j, range(20)), range(20))
    assert np.ravel(found).tolist() == list(range(400))


def test_an_error_in_a_helper_reaches_the_caller(three):
    barrier, caller = threading.Barrier(2, timeout=20), threading.current_thread()

    def work(_):
        barrier.wait()
        if threading.current_thread() is not caller:
            raise KeyError

    with pytest.raises(KeyError):
        on_threads(work, range(2))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
@pytest.mark.filterwarnings("ignore:This process:DeprecationWarning")
def test_a_forked_child_has_threads_of_its_own(three):
    assert meeting() == [0, 1, 2]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(meeting) == [0, 1, 2]


def test_a_product_in_pieces(three):
    rng = np.random.default_rng(0)
    left, right = rng.random((70, 15_001)).T, rng.random((70, 60))
    with threadpool_limits(1, "blas"):
        np.testing.assert_allclose(shared_product(left, right), left @ right, rtol=1e-13)
