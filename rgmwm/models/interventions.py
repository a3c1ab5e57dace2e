"""A fit's events as its reader meets them: one row each."""

import numpy as np
import pandas as pd

from rgmwm.estimation.record import FitRecord
from rgmwm.outliers.cleaning import KINDS, PAIR, RUN, SHOCK, STEP, Cleaning
from rgmwm.outliers.volatility import Volatility
from rgmwm.streaming.views import look_up


def _of_the_mean(record: FitRecord) -> pd.DataFrame:
    cleaning, is_own = record.step_one.cleaning or Cleaning(), record.is_outlier
    listed, positions = record.step_one.outliers[is_own], record.outlier_positions
    kinds = listed["kind"].map(KINDS.index).to_numpy(np.intp)
    rates = np.zeros(len(kinds))
    if record.step_one.is_reweighted:
        kinds = cleaning.kinds
        rates[kinds == STEP] = cleaning.step_rates
    sizes = (listed["value"] - listed["expected"]).to_numpy()
    with np.errstate(all="ignore"):
        variances = (sizes / listed["score"].to_numpy()) ** 2
    # A run or a pair is one event.
    goes_on = (np.diff(positions, prepend=-2) == 1) & (np.diff(kinds, prepend=-1) == 0)
    first = np.flatnonzero(~(goes_on & np.isin(kinds, (PAIR, RUN))))
    lengths, kinds = np.diff(first, append=len(kinds)), kinds[first]
    event = np.repeat(np.arange(len(first)), lengths)
    errors = np.sqrt(np.bincount(event, variances) / lengths)
    is_run, places = look_up(cleaning.run_errors[0], positions[first])
    errors[is_run] = cleaning.run_errors[1, places]
    lasting = np.where(rates[first] < 1, "TC", "LS")
    columns = {
        "type": np.select([kinds == STEP, kinds == SHOCK], [lasting, "IO"], "AO"),
        "size": np.where(
            kinds == RUN, np.bincount(event, sizes) / lengths, sizes[first]
        ),
        "std_err": errors,
        "position": positions[first],
        "length": lengths,
        "rate": rates[first],
    }
    return pd.DataFrame(columns, listed.index[first])


def _of_the_variance(record: FitRecord, volatility: Volatility) -> pd.DataFrame:
    ratios = np.sqrt(volatility.levels[1:] / volatility.levels[:-1])
    # The log of a standard deviation has the variance 1 / 2n.
    spreads = np.sqrt((1 / volatility.counts[1:] + 1 / volatility.counts[:-1]) / 2)
    columns = {"type": "VC", "size": ratios, "std_err": ratios * spreads}
    columns |= {"position": volatility.changes, "length": 1, "rate": 1.0}
    return pd.DataFrame(columns, record.change_labels)[volatility.is_event]


def table(record: FitRecord) -> pd.DataFrame:
    """Return the events, with their positions, lengths and rates too."""
    found, cleaning = _of_the_mean(record), record.step_one.cleaning
    if cleaning and cleaning.volatility and len(cleaning.volatility.changes):
        changes = _of_the_variance(record, cleaning.volatility)
        found = pd.concat([found, changes]) if len(found) else changes
    found = found[found["type"].isin(record.source.interventions).to_numpy()]
    return found.iloc[np.argsort(found["position"].to_numpy(), kind="stable")]
