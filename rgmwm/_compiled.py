"""How the package compiles a function with Numba."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them use vector instructions. NaN keeps its meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}


class _Announcer(event.Listener):
    """Says once that the pause is for compiling. Loading from the cache is silent."""

    has_spoken = False
    outlook = "This is needed only once."

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if module.startswith(f"{__package__}.") and not self.has_spoken and sys.stderr:
            self.has_spoken = True
            print(f"rgmwm is compiling its filters. {self.outlook}", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        pass


_announcer = _Announcer()
event.register("numba:compile", _announcer)


def compiled(function: Function) -> Function:
    """Compile a function of arrays on its first call, and keep the result on disk."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        # Numba can write neither beside the package nor to the user's cache.
        _announcer.outlook = "To keep them, set NUMBA_CACHE_DIR to a writable folder."
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Mark a part of compiled functions that is too short to be worth a call."""
    return cast(Function, numba.njit(inline="always")(function))
