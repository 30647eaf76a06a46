"""Keeps compiled kernels on disk, and tells the user when one has to be compiled.

Numba's own cache sees a change only in the file that defines a kernel, and its index can confuse
two variants that two processes save at once. Here each variant has a file of its own, named after
the source of the whole of `inference`.
"""

import inspect
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from secrets import token_hex
from typing import Any

import numba
from llvmlite.binding import add_symbol
from numba.core import caching

_SOURCE = sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    + numba.__version__.encode()
).hexdigest()[:16]
_COMPILING = "missbma is compiling for this machine: about 20 s, once for each kind of fit."
_UNCACHED = (
    "missbma cannot write its cache of compiled code, so every new process will compile again. "
    "Set the environment variable NUMBA_CACHE_DIR to a folder that you can write to."
)


@cache
def _say_once(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@cache
def source_of(definition: Any) -> bytes:
    """Return the file that defines a function or a class, which may lie outside `inference`."""
    try:
        return Path(inspect.getfile(definition)).read_bytes()
    except (OSError, TypeError):
        return token_hex().encode()


@cache
def publish(function: Any, arguments: tuple[Any, ...]) -> tuple[str, Any]:
    """Compile a shared kernel, and give it a name that is the same in every process."""
    dispatcher = function.dispatcher()
    dispatcher.compile(arguments)
    compiled = dispatcher.overloads[arguments]
    variant = repr((function.__module__, function.__qualname__, arguments)).encode()
    symbol = f"missbma_{sha256(variant).hexdigest()[:32]}"
    add_symbol(symbol, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
    return symbol, compiled


class _NoCache(caching.NullCache):
    def load_overload(self, signature: Any, context: Any) -> None:
        _say_once(_UNCACHED)


class KernelCache(caching.FunctionCache):
    """The files of one kernel, in the folder that Numba would use."""

    @classmethod
    def of(cls, function: Callable[..., Any]) -> Any:
        """Return the function's cache, or a stand-in if no folder can be written."""
        try:
            return cls(function)
        except RuntimeError:
            return _NoCache()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return a compiled variant, or None if there is none or it is damaged.

        The shared kernels that it needs are loaded first.
        """
        context.refresh()
        try:
            needs, content = pickle.loads(self._path(signature, context.codegen()).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            _say_once(_COMPILING)
            return None
        for need in needs:
            publish(*need)
        return self._impl.rebuild(context, content)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Write a variant in one step, and delete those of other source code."""
        path = self._path(signature, compiled.codegen)
        draft = path.with_suffix(f".{token_hex(8)}")
        try:
            for other in path.parent.glob(f"{self._stem}-*.nbc"):
                if _SOURCE not in other.name:
                    other.unlink(missing_ok=True)
            content = vars(compiled.library).get("needs", ()), self._impl.reduce(compiled)
            draft.write_bytes(numba.core.serialize.dumps(content))
            os.replace(draft, path)
        except OSError:
            _say_once(_UNCACHED)
            with suppress(OSError):
                draft.unlink()

    @property
    def _stem(self) -> str:
        module, name = Path(self._py_func.__code__.co_filename).stem, self._py_func.__qualname__
        return f"{module}.{name.replace('<', '').replace('>', '')}.{sys.implementation.cache_tag}"

    def _path(self, signature: Any, generator: Any) -> Path:
        variant = signature, generator.magic_tuple(), bool(numba.config.BOUNDSCHECK)
        digest = sha256(repr(variant).encode() + source_of(self._py_func))
        return Path(self.cache_path, f"{self._stem}-{_SOURCE}-{digest.hexdigest()[:16]}.nbc")


def is_writable() -> bool:
    """Tell whether compiled code can be kept."""
    return isinstance(KernelCache.of(is_writable), KernelCache)
