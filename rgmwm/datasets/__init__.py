"""Data that ship with the package."""

from importlib import resources

import pandas as pd

__all__ = ["load_saving_rate"]


def load_saving_rate() -> pd.Series:
    """Load the monthly US personal saving rate, July 1967 to April 2015.

    Returns
    -------
    Series
        Per cent of disposable income, seasonally adjusted, indexed by month.

    Notes
    -----
    The figures are the US Bureau of Economic Analysis's and in the public domain.
    They are FRED's series PSAVERT, as in the ``economics`` data of plotnine.

    Examples
    --------
    >>> load_saving_rate().head(2)
    date
    1967-07-01    12.5
    1967-08-01    12.5
    Freq: MS, Name: saving_rate, dtype: float64
    """
    with resources.files(__name__).joinpath("saving_rate.csv").open() as file:
        table = pd.read_csv(file, index_col="date", parse_dates=True)
    return table["saving_rate"].asfreq("MS")
