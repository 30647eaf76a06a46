"""How kernels are compiled, and the message shown while that happens."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

from numba import njit
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "cache": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """Compile a function that releases the GIL and is cached on disk."""
    return cast(F, njit(fastmath=False, **_OPTIONS)(function))


def leaf_kernel(function: F) -> F:
    """Like `kernel`, for a function that creates no array and so needs no reference counts.

    Counting the arrays of a named tuple at every call would cost more than a small kernel's work.
    Sums may be reordered, so that loops vectorise. NaN and inf still hold.
    """
    return cast(F, njit(fastmath={"reassoc", "contract", "nsz"}, _nrt=False, **_OPTIONS)(function))


class _Announcer(event.Listener):
    """Speaks once per process, when a kernel of ours is not in the cache."""

    spoken = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("missbma") and not _Announcer.spoken:
            _Announcer.spoken = True
            print(
                "missbma is compiling for this machine: about 40 s, the first time only.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, compilation: Any) -> None:
        pass


@contextmanager
def announce_compilation() -> Iterator[None]:
    """Explain the pause if a kernel has to be compiled inside this block."""
    with event.install_listener("numba:compile", _Announcer()):
        yield
