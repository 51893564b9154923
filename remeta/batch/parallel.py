"""Run tasks in order, here or through joblib."""

from __future__ import annotations

import contextlib
import numbers
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np

from ..exceptions import DataError

_QUIET_SECONDS = 3
_TASKS_PER_WORKER = 8


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _OneBlasThread:
    """Limits BLAS, a setting of the whole process, for as long as any thread is within this."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_ONE_BLAS_THREAD = _OneBlasThread()


@cache
def _keep_freed_memory() -> None:
    # Once glibc has freed a block this large, it stops returning the engine's temporary arrays
    # to the system after every use. That saves a new process a tenth of its time.
    np.empty(30_000_000, dtype=np.uint8)


def _on_one_thread(function: Callable[..., Any], task: tuple[Any, ...]) -> Any:
    _keep_freed_memory()
    # BLAS rounds differently with more threads, and gains nothing on blocks this small.
    with _ONE_BLAS_THREAD:
        return function(*task)


def _in_workers(
    function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[Any]:
    import joblib

    calls = (joblib.delayed(_on_one_thread)(function, task) for task in tasks)
    # Shared-memory copies of the tasks would pile up until the last one ends.
    pool = partial(joblib.Parallel, n_jobs, max_nbytes=None, batch_size=1)
    try:
        streaming = pool(return_as="generator")
    except ValueError:
        # Some backends, such as multiprocessing, return only whole lists.
        with pool() as listing:
            while some := list(islice(calls, _TASKS_PER_WORKER * joblib.effective_n_jobs(n_jobs))):
                yield from listing(some)
    else:
        yield from streaming(calls)


def run_tasks(
    function: Callable[..., Any],
    tasks: Iterable[tuple[Any, ...]],
    count: int,
    n_jobs: int | None,
    progress: bool | None,
    unit: str = "block",
) -> Iterator[Any]:
    """Yield ``function(*task)`` for each of `count` tasks, which are made only when needed."""
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise DataError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    if n_jobs == 1 or count == 1:
        results: Iterator[Any] = (_on_one_thread(function, task) for task in tasks)
    else:
        results = _in_workers(function, tasks, n_jobs)
    if count == 1 and not progress:
        return results
    from tqdm import tqdm

    delay = 0 if progress else _QUIET_SECONDS
    hidden = progress is False
    return iter(tqdm(results, total=count, delay=delay, disable=hidden, leave=False, unit=unit))
