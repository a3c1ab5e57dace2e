"""The package's own errors. Tracebacks and pickles give their public names."""

from statsmodels.tools import sm_exceptions


class MissingDataError(sm_exceptions.MissingDataError, ValueError):
    """The series has gaps, and ``missing=`` does not say what to do with them.

    It is statsmodels' error of the same name, and a ``ValueError``.
    """

    __module__ = "rgmwm"


class NoLikelihoodError(NotImplementedError, AttributeError):
    """A likelihood was asked of results that have none, or that lack their data.

    It is also an ``AttributeError``, so that ``hasattr(results, "llf")`` is False.
    """

    __module__ = "rgmwm"
