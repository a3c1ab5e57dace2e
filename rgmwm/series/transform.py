"""A series in logs, and its predictions in the data's units."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.base.prediction import PredictionResults

from rgmwm import _storage
from rgmwm._checks import check_choice
from rgmwm._typing import Array
from rgmwm.display.tables import label
from rgmwm.series.observations import Observations
from rgmwm.streaming.scratch import gathered
from rgmwm.streaming.survey import count_marked

LOG = "log"


def check_transform(transform: Any) -> str | None:
    return None if transform is None else check_choice(transform, "transform", (LOG,))


def logs_of(values: Array, labels: pd.Index, subject: str = "endog") -> Array:
    """Return the logs of values that are positive or missing."""
    count, first = count_marked(values, lambda block: block <= 0)
    if count:
        raise ValueError(
            f"transform='log' needs positive values, but {subject} has {count:,} that "
            f"are zero or negative, the first {values[first]:g} at "
            f"{label(labels[first])}. If they are errors, set them to NaN and use "
            "missing='mask'. If they are real, fit without the transform."
        )
    return gathered(len(values), lambda block: np.log(values[block], dtype=float))


def in_logs(data: Observations) -> Observations:
    values = logs_of(restored(data.values, None, data.origin), data.labels)
    name = f"log({data.name})"
    return replace(data, values=values, name=name, checksum=None, origin=0)


def restored(values: Any, transform: str | None, origin: int = 0) -> Any:
    """Return values in the data's units. A mean of logs becomes a median."""
    if origin:
        return values + float(origin)
    with np.errstate(over="ignore"):
        return np.exp(values) if transform else values


def less_origin(subject: str, origin: int) -> str:
    return (
        f"{subject} are those of endog less {origin:,}, since its integers have more "
        "digits than floats hold. Subtract a round number yourself before the fit."
    )


def restored_outliers(
    table: pd.DataFrame, transform: str | None, origin: int
) -> pd.DataFrame:
    names = "value", "expected"
    return table.assign(**{n: restored(table[n], transform, origin) for n in names})


class MedianResults(_storage.Storable, PredictionResults):
    """Predictions of logs, turned into medians and intervals in the data's units.

    Their standard errors are by the delta method.
    """

    def __init__(self, means: Any, variances: Array, dof: Any, labels: Any) -> None:
        self._of_logs = np.asarray(means), variances, dof
        medians, kind = restored(means, LOG), None if dof is None else "t"
        self._logs = PredictionResults(means, variances, kind, dof, labels)
        with np.errstate(over="ignore", invalid="ignore"):
            super().__init__(medians, medians**2 * variances, kind, dof, labels)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """Return the lower and upper limits, which are not symmetric."""
        return restored(self._logs.conf_int(alpha), LOG)

    def t_test(self, value: Any = 1, alternative: str = "two-sided") -> Any:
        """Test in logs that the medians have a positive value."""
        return self._logs.t_test(np.log(value), alternative)


def logs_behind(results: MedianResults) -> tuple[Array, Array, Array | None]:
    return results._of_logs  # noqa: SLF001


def prediction_results(
    means: Any, variances: Array, dof: Array | None, labels: Any, transform: str | None
) -> Any:
    """Return statsmodels' results, with Student's intervals if there are ``dof``."""
    if transform:
        return MedianResults(means, variances, dof, labels)
    return PredictionResults(
        means, variances, None if dof is None else "t", dof, labels
    )
