"""Runs jobs on every core, in processes that never outlive the command."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, Self

from agent.core.errors import PlantwatchError

_MOST_WORKERS = 61
"""Windows can wait for no more."""
_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """A pool of processes. They are spawned on every system, and only when there is work for them."""

    def __init__(self, count: int | None = None) -> None:
        self._others = set(multiprocessing.active_children())
        context = multiprocessing.get_context("spawn")
        self._pool = ProcessPoolExecutor(min(count or usable_cores(), _MOST_WORKERS), context, _begin_worker)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if error is not None:
            for worker in set(multiprocessing.active_children()) - self._others:
                worker.kill()
        self._pool.shutdown(cancel_futures=error is None)

    def run(self, jobs: Sequence[Callable[[], Any]], on_done: Callable[[], None]) -> list[Any]:
        """The results are in the order of the jobs."""
        try:
            with _as_workers_need_it():
                futures = [self._pool.submit(job) for job in jobs]
            for future in as_completed(futures):
                future.result()
                on_done()
        except BrokenProcessPool:
            raise PlantwatchError("a worker was killed, perhaps for lack of memory; try fewer with --jobs") from None
        return [future.result() for future in futures]


@contextmanager
def _as_workers_need_it() -> Iterator[None]:
    """A new worker inherits this. One thread each keeps sums the same on any computer, and Ctrl-C is the parent's."""
    before = {name: os.environ.get(name) for name in _THREAD_LIMITS}
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT}) if hasattr(signal, "pthread_sigmask") else None
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name)
            os.environ.update({} if value is None else {name: value})
        if blocked is not None:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def _begin_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
