"""Runs independent tasks on threads or an executor, and shows their progress."""

import os
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from itertools import islice
from time import monotonic
from typing import Any, Self, TypeVar

from missbma.inference.running.blas import single_threaded_blas
from missbma.inference.running.progress import REFRESH_SECONDS, Progress
from missbma.inference.running.remote import Remote, count_workers, parcel_size
from missbma.inference.running.tasks import checkpoint, inside_task, run_task

Item = TypeVar("Item")
Result = TypeVar("Result")

TASKS_PER_WORKER = 4
"""Results are taken in order, so a slow task would idle the workers if fewer were in flight."""
_RECOUNT_SECONDS = 2.0


def available_cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Runner:
    """The one way in which work is spread out. Use it as a context manager.

    A task is a pure function of its item, which carries its own random generator, and results
    come back in order. So the numbers never depend on where the tasks ran. Ctrl-C takes effect
    between tasks, so one should last well under a second, or be made of the tasks of a Runner of
    its own. Such an inner Runner starts no threads, and stops when the outer one is left.
    """

    def __init__(
        self, cores: int | None = None, executor: Executor | None = None, progressbar: bool = False
    ) -> None:
        self.cores = 1 if inside_task() else cores or available_cores()
        self.progressbar = progressbar
        self.may_repeat = executor is not None
        """Whether a task can run twice, as it does when a cluster loses a worker."""
        self._executor = executor
        self._remote: Remote | None = None
        self._exit = ExitStack()
        self._progress = Progress(progressbar)
        self._over = False
        self._workers, self._recount = self.cores, 0.0

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(single_threaded_blas())
            if self._executor is None and self.cores > 1:
                self._executor = ThreadPoolExecutor(self.cores)
                # Only an interrupted run has tasks left, and the user should not wait for those.
                stack.callback(self._executor.shutdown, wait=False, cancel_futures=True)
            if self._executor is not None and not isinstance(self._executor, ThreadPoolExecutor):
                self._remote = Remote(self._executor, stack)
            stack.callback(self._progress.close)
            self._exit = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._over = True
        self._exit.close()

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], lag: int | None = None
    ) -> Iterator[Result]:
        """Yield the results in order, with a bounded number of tasks in flight.

        With `lag`, item i + `lag` is asked for only after result i was taken, and may depend on it.
        """
        if self._executor is None:
            yield from (run_task(function, item, self._wanted) for item in items)
            return
        pending: deque[Future[Any]] = deque()
        try:
            for future in self._submit(self._executor, function, iter(items), lag is not None):
                pending.append(future)
                if len(pending) >= (lag or TASKS_PER_WORKER * self._count_workers()):
                    yield from self._take(pending)
            while pending:
                yield from self._take(pending)
        finally:
            for future in pending:
                future.cancel()

    def collect(
        self, label: str, function: Callable[[Item], Result], items: Iterable[Item], total: int
    ) -> list[Result]:
        """Run `total` tasks as a stage of their own, and return all their results."""
        self.stage(label, total)
        results = []
        for result in self.map(function, items):
            results.append(result)
            self.advance()
        return results

    def stage(self, label: str, total: float, done: float = 0) -> None:
        """Begin a stage of `total` units of work, of which `done` are behind."""
        self._progress.stage(label, total, done)

    def advance(self, amount: float = 1) -> None:
        """Record finished units of the current stage."""
        checkpoint()
        self._progress.advance(amount)
        self._progress.refresh()

    def _submit(
        self,
        executor: Executor,
        function: Callable[[Item], Any],
        items: Iterator[Item],
        singly: bool,
    ) -> Iterator[Future[Any]]:
        if self._remote is None:
            yield from (executor.submit(run_task, function, item, self._wanted) for item in items)
            return
        sent = 0
        while parcel := list(
            islice(items, 1 if singly else parcel_size(sent, self._count_workers()))
        ):
            yield self._remote.submit(function, parcel)
            sent += len(parcel)

    def _wanted(self) -> bool:
        # In a serial run, the checkpoints of a long task are the only chances to draw.
        self._progress.refresh()
        return not self._over

    def _count_workers(self) -> int:
        # A cluster may grow during a run.
        if monotonic() >= self._recount:
            self._workers = max(count_workers(self._executor), self.cores)
            self._recount = monotonic() + _RECOUNT_SECONDS
        return self._workers

    def _take(self, pending: deque[Future[Any]]) -> list[Any]:
        # The task stays pending meanwhile, so that an interrupt cancels it too.
        while not pending[0].done():
            wait([pending[0]], REFRESH_SECONDS)
            self._progress.refresh()
        result = pending.popleft().result()
        return pickle.loads(result) if self._remote else [result]
