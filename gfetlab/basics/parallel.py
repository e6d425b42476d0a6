"""The same work on many devices, spread over processor cores."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from multiprocessing import get_context, parent_process
from pathlib import Path
from typing import TypeVar

from gfetlab.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")
OnProgress = Callable[[int, int], None]

_MOST_JOBS = 61  # Windows can wait on no more processes.
_CHUNKS_PER_JOB, _SENT_AHEAD = 40, 3
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MOST_JOBS)


def jobs_or_cores(jobs: int | None) -> int:
    if jobs is not None and not 1 <= jobs <= _MOST_JOBS:
        raise InputError(f"--jobs must be from 1 to {_MOST_JOBS}, but is {jobs}.")
    return jobs or cores()


def _end_with_parent() -> None:
    """Or a pool whose owner was killed would wait for work for ever."""

    def watch() -> None:
        if (parent := parent_process()) is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _each(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    return [work(item) for item in items]


def use_single_threads() -> list[str]:
    """Ask for one thread before NumPy loads: on small matrices, more only fight over the cores.

    Returns the variables that it has set.
    """
    unset = [name for name in _THREAD_SETTINGS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    return unset


@contextmanager
def _pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    with ExitStack() as stack:
        for name in use_single_threads():
            stack.callback(os.environ.pop, name)
        # A fork spares the imports, but is safe only without other threads, gRPC's or Qt's too.
        alone = sys.platform == "linux" and len(list(Path("/proc/self/task").glob("*"))) == 1
        context = get_context("fork" if alone else "spawn")
        pool = ProcessPoolExecutor(workers, context, _end_with_parent)
        stack.callback(pool.shutdown, cancel_futures=True)
        yield pool


def ordered_map(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    jobs: int = 1,
    on_progress: OnProgress | None = None,
) -> list[Result]:
    """`work` on each item. With several jobs, all three must be fit to send to another process.

    `on_progress` is told how many items are done, and of how many.
    """
    jobs = min(jobs_or_cores(jobs), len(items))
    size = max(len(items) // (_CHUNKS_PER_JOB * jobs), 1) if jobs > 1 else 1
    chunks = [items[start : start + size] for start in range(0, len(items), size)]
    done: dict[int, list[Result]] = {}

    def finish(index: int, results: list[Result]) -> None:
        done[index] = results
        if on_progress is not None:
            on_progress(min(len(done) * size, len(items)), len(items))

    with ExitStack() as stack:
        # This process is one of the jobs, and works while the others are still starting.
        pool = stack.enter_context(_pool(jobs - 1)) if jobs > 1 else None
        sent: dict[Future[list[Result]], int] = {}
        for index, chunk in enumerate(chunks):
            if pool is not None and len(sent) < _SENT_AHEAD * (jobs - 1):
                sent[pool.submit(_each, work, chunk)] = index
                continue
            finish(index, _each(work, chunk))
            for future in [each for each in sent if each.done()]:
                finish(sent.pop(future), future.result())
        for future, index in sent.items():
            finish(index, future.result())
    return [result for index in sorted(done) for result in done[index]]
