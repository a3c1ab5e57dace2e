"""Go over a long series in blocks, on several threads, and show how far that is.

The blocks depend on the length of the series alone, and their results are taken in
order. So no result depends on the number of threads.
"""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from rgmwm._parallel import progress_bar

Task = TypeVar("Task")
Result = TypeVar("Result")

# A few arrays of so many values stay in the cache, yet dwarf the cost of a call.
BLOCK = 2**18
# A pass of fewer blocks is over before a bar could be read.
_WORTH_A_BAR = 16


def thread_count() -> int:
    """Return the usable cores, within the limit that joblib gives its workers."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, 8, int(limit) if limit.isdigit() else cores))


def keep_freed_memory() -> None:
    """Have glibc reuse arrays of a few blocks, as it does after freeing a larger.

    Mapping each anew takes a quarter of a pass.
    """
    np.empty(8 * BLOCK)


def on_threads(
    function: Callable[[Task], Result], tasks: Iterable[Task]
) -> Generator[Result, None, None]:
    """Yield the result of each task, in order."""
    if (threads := thread_count()) < 2:
        yield from map(function, tasks)
        return
    # Unlike `Executor.map`, this lets only a few results wait for their turn.
    waiting: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for task in tasks:
            waiting.append(pool.submit(function, task))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def in_order(
    function: Callable[[Task], Result], tasks: Sequence[Task], label: str | None = None
) -> Iterator[Result]:
    """Yield the result of each task. Many tasks with a ``label`` may show a bar."""
    if len(tasks) < 2:
        return map(function, tasks)
    if len(tasks) >= _WORTH_A_BAR:
        keep_freed_memory()
    results = on_threads(function, tasks)
    if label is None or len(tasks) < _WORTH_A_BAR:
        return results
    return progress_bar(results, len(tasks), label)


def blocks(stop: int, start: int = 0, size: int | None = None) -> list[slice]:
    """Return the blocks that make up a range."""
    size = size or BLOCK
    return [slice(at, min(at + size, stop)) for at in range(start, stop, size)]
