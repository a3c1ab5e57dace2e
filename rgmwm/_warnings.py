"""The package's warning classes, and a way to point them at the user's line."""

import inspect
import os
import warnings

from statsmodels.tools.sm_exceptions import ModelWarning

_PACKAGE = os.path.dirname(__file__) + os.sep


class IdentificationWarning(ModelWarning):
    """The data do not pin down the parameters that the message names."""


class DataWarning(ModelWarning):
    """The series had to be treated in a way that may affect the estimates."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the innermost frame outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
