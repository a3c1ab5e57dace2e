"""Record about 200 varied fits, to see what a change to the package moves.

python -m benchmarks.recorded before.json             # before the change
python -m benchmarks.recorded after.json before.json  # after it, and compare
"""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from benchmarks import textbook
from benchmarks.common import MODELS, PAPER, blank, header, row
from rgmwm import (
    AR1,
    DR,
    FGN,
    GMWM,
    IRW,
    QN,
    RW,
    SARIMA,
    SIN,
    WN,
    Flicker,
    Matern,
    PowerLaw,
    Seasonal,
    contamination,
)

OTHERS = [
    RW(0.1) + WN(1) + DR(0.05),
    SARIMA((1, 1, 1), ar=[0.5], ma=[0.3], sigma2=1) + DR(0.2),
    SARIMA((0, 1, 1), (0, 1, 1, 12), ma=[-0.4], seasonal_ma=[-0.6], sigma2=1),
    RW(0.1) + Seasonal(12, 0.05) + WN(1),
    RW(0.5) + IRW(0.01) + WN(1),
    Flicker(1) + WN(1),
    PowerLaw(0.7, 1),
    FGN(0.8, 1),
    Matern(8, 1.2, 2) + WN(0.2),
    SIN(3, 0.11) + WN(1),
    QN(1) + WN(0.1),
]
VARIANTS = {
    "robust only": ({"reweight": False}, {}),
    "classical": ({"robust": False}, {}),
    "paper": ({"screen": False, "lags": ()}, {"weighting": "diagonal"}),
}


def spoilt(y, rng):
    """Return the series with gaps, spikes, a displaced run and a step."""
    size = 12 * np.diff(y).std()
    y = contamination.isolated(y, 0.01, size**2, rng).data
    y[len(y) // 5 :][:9] += size
    y[2 * len(y) // 3 :] += size
    y[rng.random(len(y)) < 0.03] = np.nan
    return y


def cases():
    """Yield each fit's name, series, process, and options of the model and the fit."""
    for name, series, process in textbook.cases():
        yield f"{name}, {process}", series.to_numpy(), process, {}, {}
    for name, (truth, contaminate) in PAPER.items():
        for seed in range(2):
            y = contaminate(truth.simulate(1000, seed), rng=seed).data
            yield f"the paper's {name}, {seed}", y, blank(truth), {}, {}
    for seed, truth in enumerate([*MODELS.values(), *OTHERS]):
        rng, process = np.random.default_rng(seed), blank(truth)
        for nobs in (200, 3000):
            y = truth.simulate(nobs, rng)
            yield f"{process}, {nobs}", y, process, {}, {}
            yield f"{process}, {nobs}, spoilt", spoilt(y, rng), process, {}, {}
        for name, options in VARIANTS.items():
            yield f"{process}, {name}", y[:1000], process, *options
        x = np.column_stack([rng.normal(size=600), np.arange(600) > 250])
        y = y[:600] + x @ [2, 3]
        yield f"{process}, exog", spoilt(y, rng), process, {"exog": x}, {}
    for truth in (AR1(0.7, 1), RW(0.1) + WN(1), Flicker(1) + WN(1)):
        y = truth.simulate(500, 0) + 0.05 * np.arange(500)
        for name, (options, fit) in {"default": ({}, {}), **VARIANTS}.items():
            label = f"{blank(truth)}, trend, {name}"
            yield label, y, blank(truth), options | {"trend": "ct"}, fit


def measure(y, process, options, fit_options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.process_time()
        res = GMWM(y, process, missing="mask", **options).fit(**fit_options)
        seconds = time.process_time() - start
        kinds = sorted({warning.category.__name__ for warning in caught})
        try:
            exog = options["exog"][:3] if "exog" in options else None
            forecast = res.get_forecast(3, exog)
            ahead = [*forecast.predicted_mean], [*forecast.se_mean]
        except NotImplementedError:
            ahead = [np.nan], [np.nan]
    return {
        "params": res.params.tolist(),
        "bse": res.bse.tolist(),
        "widths": np.ptp(res.conf_int(), axis=1).tolist(),
        "wv": res.wv.params.tolist(),
        "outliers": res.outliers().index.tolist(),
        "warnings": kinds,
        "forecast": ahead[0],
        "forecast_se": ahead[1],
        "seconds": seconds,
    }


def compare(new, old):
    """Print the fits that move by over half a standard error, or warn otherwise."""
    columns = "estimates", "forecast", "width ratios", "outliers", "warnings"
    header("Fits that have moved, in standard errors", "fit", *columns)
    same = 0
    for name, now in new.items():
        before = old[name]
        with np.errstate(all="ignore"):
            moves = [
                np.abs(np.subtract(now[key], before[key]))
                / np.fmax(now[sd], before[sd])
                for key, sd in [("params", "bse"), ("forecast", "forecast_se")]
            ]
            ratios = np.nan_to_num(np.divide(now["widths"], before["widths"]), nan=1)
        moves = [np.nan_to_num(move).max() for move in moves]
        same += moves[0] < 1e-6
        if (
            max(moves) > 0.5
            or ratios.max() > 1.5
            or now["warnings"] != before["warnings"]
        ):
            row(
                name,
                *(f"{move:.2f}" for move in moves),
                f"{ratios.min():.2f} to {ratios.max():.2f}",
                f"{len(before['outliers'])} to {len(now['outliers'])}",
                f"{before['warnings']} to {now['warnings']}",
            )
    seconds = [sum(fit["seconds"] for fit in fits.values()) for fits in (new, old)]
    print(f"\n{same} of {len(new)} are unchanged. Time: {seconds[0] / seconds[1]:.2f}")


def main(target, baseline=None):
    names, tasks = zip(*((name, rest) for name, *rest in cases()), strict=True)
    fits = Parallel(n_jobs=-1)(delayed(measure)(*task) for task in tasks)
    recorded = dict(zip(names, fits, strict=True))
    Path(target).write_text(json.dumps(recorded))
    if baseline:
        compare(recorded, json.loads(Path(baseline).read_text()))


if __name__ == "__main__":
    main(*sys.argv[1:])
