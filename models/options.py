"""The arguments that every scheme's `fit` shares."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeAlias
from warnings import warn

import numpy as np

from missbma.data.errors import DataError, whole_number
from missbma.diagnostics.convergence import ConvergenceWarning
from missbma.inference.chains import Budget
from missbma.inference.running.remote import UnsendableError
from missbma.inference.running.runner import Runner
from missbma.models.priors.base import positive

RandomSeed: TypeAlias = int | np.random.Generator | None

_COLLECTING: ContextVar[bool] = ContextVar("collecting", default=False)


def as_seed(random_seed: RandomSeed) -> int:
    """Return an integer that repeats the fit, inventing one if need be."""
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**31))
    return whole_number("random_seed", random_seed, 0)


def as_budget(draws: int | None, tune: int, chains: int, tolerance: float) -> Budget:
    """Check how long to sample."""
    positive("tolerance", tolerance)
    return Budget(
        None if draws is None else whole_number("draws", draws, 10),
        whole_number("tune", tune, 0),
        whole_number("chains", chains, 1),
        float(tolerance),
    )


@contextmanager
def as_runner(cores: int | None, executor: Executor | None, progressbar: bool) -> Iterator[Runner]:
    """Check where to run, and open a Runner there."""
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise DataError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}."
        )
    cores = None if cores is None else whole_number("cores", cores, 1)
    try:
        with Runner(cores, executor, progressbar) as runner:
            yield runner
    except UnsendableError as error:
        raise DataError(
            f"the model cannot be sent to the executor's workers: {error}. Take that object out "
            "of your model, prior or family, or use cores= in place of executor=."
        ) from error


def runner_for_refits(
    by_pymc: bool, cores: int | None, executor: Executor | None, progressbar: bool
) -> AbstractContextManager[Runner]:
    """Spread whole fits, but not PyMC's over threads: PyTensor compiles in one at a time."""
    if by_pymc and (executor is None or isinstance(executor, ThreadPoolExecutor)):
        cores, executor = 1, None
    return as_runner(cores, executor, progressbar)


def raise_doubts(doubts: Iterable[str], depth: int = 1) -> None:
    """Warn, pointing at the user's line, which is `depth` calls above the caller."""
    if not _COLLECTING.get():
        for doubt in doubts:
            warn(doubt, ConvergenceWarning, stacklevel=depth + 2)


@contextmanager
def collect_doubts() -> Iterator[None]:
    """Keep this thread's fits from warning, for a caller that reports their `warnings` itself."""
    token = _COLLECTING.set(True)
    try:
        yield
    finally:
        _COLLECTING.reset(token)


def overrides(model: object, base: type, method: str) -> bool:
    """Tell whether a subclass, or an assignment to the instance, replaced a method."""
    return getattr(getattr(model, method), "__func__", None) is not getattr(base, method)
