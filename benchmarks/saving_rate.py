"""Forecasts of the README's saving rate, month by month, against maximum likelihood."""

import warnings

import numpy as np
from joblib import Parallel, delayed
from statsmodels.tsa.arima.model import ARIMA

from benchmarks.common import covers, header, percent, row, run
from rgmwm import GMWM, SARIMA, datasets

ORDER = (0, 1, 1)
MODELS = {
    "rgmwm": lambda y: GMWM(y, SARIMA(ORDER)),
    "maximum likelihood": lambda y: ARIMA(y, order=ORDER),
}


def next_month(model, past):
    """Return the forecast and its limits, from a fit to the past alone."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        forecast = model(past).fit().get_forecast(1)
    return forecast.predicted_mean[0], *forecast.conf_int()[0]


def forecasts(count):
    y = datasets.load_saving_rate().to_numpy()
    origins = range(len(y) - count, len(y))
    header(
        f"One-step forecasts of the last {count} months",
        *("fit", "median error", "mean error", "interval's width", "covered"),
    )
    for name, model in MODELS.items():
        jobs = (delayed(next_month)(model, y[:origin]) for origin in origins)
        table = np.array(Parallel(n_jobs=-1)(jobs))
        errors, limits = np.abs(y[origins] - table[:, 0]), table[:, 1:]
        sizes = np.median(errors), errors.mean(), np.diff(limits).mean()
        covered = percent(covers(limits, y[origins]).mean())
        row(name, *(f"{size:.2f}" for size in sizes), covered)


if __name__ == "__main__":
    run(__doc__, {"forecasts": (forecasts, 300)})
