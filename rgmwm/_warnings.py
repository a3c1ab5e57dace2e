"""The package's warning classes, and a way to point them at the user's line."""

import contextlib
import inspect
import os
import warnings

from statsmodels.tools.sm_exceptions import ModelWarning

# Our decorators put contextlib's frames between our own.
_INSIDE = (os.path.dirname(__file__) + os.sep, contextlib.__file__)


class IdentificationWarning(ModelWarning):
    """The data do not pin down the parameters that the message names."""


class DataWarning(ModelWarning):
    """The series had to be treated in a way that may affect the estimates."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the innermost frame outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
