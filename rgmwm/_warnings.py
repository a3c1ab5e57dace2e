"""The package's warning classes, and how they reach the user."""

import contextlib
import inspect
import os
import re
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, TypeAlias

from statsmodels.tools.sm_exceptions import ModelWarning

Notice: TypeAlias = tuple[str, type[Warning]]

# Our decorators put contextlib's frames between our own.
_INSIDE = (os.path.dirname(__file__) + os.sep, contextlib.__file__)
# On import, statsmodels asks for its categories "always", ahead of Python's -W options.
_STATSMODELS_FILTERS = [
    entry
    for entry in warnings.filters
    if entry[0] == "always" and entry[2].__module__.startswith("statsmodels")
]
_held: ContextVar[list[Notice] | None] = ContextVar("held_warnings", default=None)


class IdentificationWarning(ModelWarning):
    """The data do not pin down the parameters that the message names."""

    __module__ = "rgmwm"


class DataWarning(ModelWarning):
    """The series had to be treated in a way that may affect the estimates."""

    __module__ = "rgmwm"


@contextlib.contextmanager
def held_warnings() -> Iterator[list[Notice]]:
    """Collect this thread's warnings from `warn`, in place of raising them."""
    notices: list[Notice] = []
    token = _held.set(notices)
    try:
        yield notices
    finally:
        _held.reset(token)


def _matches(pattern: Any, text: str) -> bool:
    if isinstance(pattern, re.Pattern):
        return pattern.match(text) is not None
    return pattern is None or pattern == text


def _users_action(message: str, category: type[Warning], module: str, line: int) -> str:
    """Return what the warning filters ask for, with statsmodels' own left out."""
    for entry in warnings.filters:
        action, text, kind, where, number = entry
        if (
            not any(entry is theirs for theirs in _STATSMODELS_FILTERS)
            and issubclass(category, kind)
            and _matches(text, message)
            and _matches(where, module)
            and number in (0, line)
        ):
            return action
    return "default"


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the innermost frame outside this package."""
    held = _held.get()
    if held is not None:
        held.append((message, category))
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    place = (frame.f_globals.get("__name__", ""), frame.f_lineno) if frame else ("", 0)
    action = _users_action(message, category, *place)
    if action == "error":
        raise category(message)
    if action != "ignore":
        warnings.warn(message, category, stacklevel=level)
