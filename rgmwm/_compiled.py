"""How the package compiles a function with Numba."""

import contextlib
import logging
import os
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from rgmwm._startup import without_collection
from rgmwm._typing import Array

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them use vector instructions. NaN keeps its meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}
_INTERNAL: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
# To start a count that is passed on: for a literal, the callee would be compiled twice.
ZERO: Any = np.int64(0)
# The seconds for which to wait for another process, which may have been suspended.
_PATIENCE = 60.0
# The folders not to wait for: this process has their turn, or has waited in vain.
_skipped: set[str] = set()


class _Announcer(event.Listener):
    """Says once that the pause is for compiling. Loading from the cache is silent."""

    has_spoken = False
    outlook = "This is needed only once."

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if module.startswith(f"{__package__}.") and not self.has_spoken:
            self.has_spoken = True
            logger = logging.getLogger(__package__)
            logger.warning("rgmwm is compiling its code. %s", self.outlook)

    def on_end(self, event: Any) -> None:
        pass


_announcer = _Announcer()
event.register("numba:compile", _announcer)


class _QuickCache(caching.FunctionCache):
    """Loads machine code without the compiler, whose import is 15 % of a script."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The short way rests on Numba's internals, so trouble leads to the long one.
        with contextlib.suppress(AttributeError, TypeError, OSError):
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        return super().load_overload(sig, target_context)


def _lock(folder: str, stack: contextlib.ExitStack) -> None:
    import fcntl

    handle, deadline = os.open(folder, os.O_RDONLY), time.monotonic() + _PATIENCE
    stack.callback(os.close, handle)
    _skipped.add(folder)
    while time.monotonic() < deadline:
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            stack.callback(fcntl.flock, handle, fcntl.LOCK_UN)
            stack.callback(_skipped.remove, folder)
            return
        time.sleep(0.005)


@contextlib.contextmanager
def _turn_at(folder: str) -> Iterator[None]:
    """Wait while another process compiles into a folder, whose work may spare ours."""
    with global_compiler_lock, without_collection(), contextlib.ExitStack() as stack:
        # Without locks, as on Windows, each process compiles for itself.
        with contextlib.suppress(ImportError, OSError):
            if folder not in _skipped:
                _lock(folder, stack)
        yield


def compiled(function: Function) -> Function:
    """Compile a function of arrays on its first call, and keep the result on disk."""
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
        dispatcher._cache = cache = _QuickCache(function)
        # With NUMBA_DISABLE_JIT, it is the function itself.
        if dispatcher is not function:
            dispatcher.compile = _turn_at(cache.cache_path)(dispatcher.compile)
    except RuntimeError:
        # Numba can write neither beside the package nor to the user's cache.
        _announcer.outlook = "To keep it, set NUMBA_CACHE_DIR to a writable folder."
        dispatcher = numba.njit(**_OPTIONS)(function)
    return cast(Function, dispatcher)


def internal(function: Function) -> Function:
    """Mark a function that only compiled ones in its file call. Their cache has it."""
    return cast(Function, numba.njit(**_INTERNAL)(function))


def inlined(function: Function) -> Function:
    """Mark such a function that is too short to be worth a call."""
    return cast(Function, numba.njit(forceinline=True, **_INTERNAL)(function))


def plain(array: Array, dtype: Any = float) -> Array:
    """Return an array as compiled functions take it: any other would compile anew."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.writeable else array.copy()
