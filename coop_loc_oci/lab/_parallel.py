"""Independent jobs on all cores, with a count of the steps that they have made."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from functools import partial
from typing import Any, TypeVar

Result = TypeVar("Result")
Advance = Callable[[], None]
Progress = Callable[[int, int], None]  # steps made, steps in all

_POLL_SECONDS = 0.1
_STOP = -(2**62)
_counter: Any = None


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def silent(_made: int, _total: int) -> None:
    """A `Progress` that shows nothing."""


def run_jobs(
    jobs: Sequence[Callable[[Advance], Result]], steps: int, progress: Progress, workers: int
) -> list[Result]:
    """Run picklable jobs that together call their argument ``steps`` times."""
    if min(workers, len(jobs)) <= 1:
        made = iter(range(1, steps + 1))
        return [job(lambda: progress(next(made, steps), steps)) for job in jobs]
    context = multiprocessing.get_context("spawn")
    counter = context.Value("q", 0)
    with ProcessPoolExecutor(min(workers, len(jobs)), context, partial(_join, counter)) as pool:
        futures = [pool.submit(job, _advance) for job in jobs]
        try:
            while True:
                done, running = wait(futures, _POLL_SECONDS, FIRST_EXCEPTION)
                progress(counter.value, steps)
                for future in done:
                    future.result()
                if not running:
                    return [future.result() for future in futures]
        finally:
            counter.value = _STOP


def _join(counter: Any) -> None:
    global _counter
    _counter = counter
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its workers by the counter


def _advance() -> None:
    with _counter.get_lock():
        _counter.value += 1
        parent = multiprocessing.parent_process()
        if parent is not None and not parent.is_alive():
            os._exit(1)
        if _counter.value < 0:
            raise InterruptedError
