"""Independent tasks through joblib: their progress, failures and BLAS threads."""

import functools
import numbers
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from rgmwm._checks import check_flag
from rgmwm._warnings import Notice, held_warnings

Result = TypeVar("Result")

_blas_lock = threading.Lock()
_blas_users = 0
_blas_limit: Any = None
_progress: ContextVar[bool | None] = ContextVar("progress", default=None)


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _let_any_thread_set_limits() -> None:
    # From threadpoolctl 3.8, the thread that sets OpenBLAS's limit is the only one
    # that can set it again, until it leaves a `with` block. This one changes nothing.
    with _thread_pools().limit():
        pass


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Run BLAS on one thread: more would slow small matrices, and round otherwise."""
    global _blas_users, _blas_limit
    # The limit is process-wide, so the last of several threads restores it.
    with _blas_lock:
        if _blas_users == 0:
            _blas_limit = _thread_pools().limit(limits=1)
            _let_any_thread_set_limits()
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if _blas_users == 0:
                _blas_limit.restore_original_limits()
                _let_any_thread_set_limits()


def check_execution(n_jobs: object, progress: object) -> None:
    """Check the options that every parallel function takes."""
    is_integer = isinstance(n_jobs, numbers.Integral) and not isinstance(n_jobs, bool)
    if n_jobs is not None and (not is_integer or n_jobs == 0):
        raise ValueError(
            "n_jobs must be a positive number of workers, or -1 for one per core, "
            f"not {n_jobs!r}."
        )
    if progress is not None:
        check_flag(progress, "progress")


def shows_progress(progress: bool | None) -> bool:
    """Return the option, or by default whether someone is watching."""
    if progress is not None:
        return progress
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def with_progress(progress: bool | None) -> Iterator[None]:
    """Let the user's option hold for the bars of all the work within."""
    token = _progress.set(progress)
    try:
        yield
    finally:
        _progress.reset(token)


def _bar(
    items: Iterable[Any], count: int, label: str, progress: Any, **style: Any
) -> Any:
    from tqdm import tqdm

    # Left to itself, the bar appears only once the work has proved to be long.
    delay, shown = 0 if progress else 1, shows_progress(progress)
    return tqdm(items, label, count, disable=not shown, delay=delay, **style)


def progress_bar(items: Iterator[Result], count: int, label: str) -> Iterator[Result]:
    """Yield the blocks of one pass, under a bar that goes when it is done."""
    if not shows_progress(progress := _progress.get()):
        return items
    return iter(_bar(items, count, label, progress, leave=False, unit="block"))


def _without_bars(function: Callable[..., Result], *arguments: Any) -> Result:
    with with_progress(False):
        return function(*arguments)


def run_tasks(
    function: Callable[..., Result],
    arguments: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    progress: bool | None,
    label: str,
    on_threads: bool = False,
) -> list[Result]:
    """Call ``function`` on each tuple of arguments, and keep their order."""
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    backend = "threading" if on_threads else None
    # Under a backend that returns all results at once, the bar moves only at the end.
    one_by_one = on_threads or get_active_backend()[0].supports_return_generator
    kind = "generator" if one_by_one else "list"
    results = Parallel(n_jobs=n_jobs, return_as=kind, backend=backend)(
        delayed(_without_bars)(function, *task) for task in arguments
    )
    with _bar(results, len(arguments), label, progress) as bar:
        return list(bar)


Value = TypeVar("Value")

# Data that are refused, or arithmetic that breaks down. LinAlgError is a ValueError.
# Anything else is no fault of one series, and stops the whole run.
FAILURES = (ValueError, ArithmeticError)


@dataclass(frozen=True)
class Outcome(Generic[Value]):
    """A value, or None and the reason, with the warnings raised on the way."""

    value: Value | None
    error: str
    warnings: list[Notice]


def attempt(job: Callable[..., Value], *arguments: Any) -> Outcome[Value]:
    """Run one fit of many, with the same outcome here as on a worker."""
    with held_warnings() as notices:
        try:
            return Outcome(job(*arguments), "", notices)
        except FAILURES as error:
            return Outcome(None, str(error) or type(error).__name__, notices)
