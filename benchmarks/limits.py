"""Each stated limit, at its edge and beyond it, under caps on memory and time.

Every case runs in a process of its own, on one thread. It needs Linux.
"""

import argparse
import os
import re
import resource
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import rgmwm
from benchmarks.common import SSM, blank, header, row
from rgmwm import AR1, GMWM, RW, SARIMA, WN, contamination


def fit(truth, nobs, freq=None, tz=None, gaps=0.0, **options):
    """Return the fit of a simulated series."""
    y = truth.simulate(nobs, 0)
    y[np.random.default_rng(1).random(nobs) < gaps] = np.nan
    if freq:
        y = pd.Series(y, pd.date_range("1990-01-01", periods=nobs, freq=freq, tz=tz))
    return GMWM(y, blank(truth), missing="mask", **options).fit()


def airline(season, d=1):
    orders = (0, d, 1), (0, d, 1, season)
    return SARIMA(*orders, ma=[-0.4], seasonal_ma=[-0.6], sigma2=1.0)


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def summarised(y, process, **options):
    return str(GMWM(y, process, **options).fit().summary())


NAMES = vars(rgmwm) | vars(contamination) | {"np": np, "pd": pd, "SSM": SSM}
NAMES |= {f.__name__: f for f in (fit, airline, noise, summarised)}
NAMES |= {"red": AR1(0.7, 1.0), "slow": RW(1e-8) + WN(1.0)}

# What is made first and not measured, and the calls on it. One that starts with "!"
# is beyond a limit, and must be refused at once.
STUDIES = {
    "filter": {
        "res = fit(SSM, 10**6)": [
            "res.smoothed_components()",
            "res.forecast(10)",
            "res.predict(500_000, 500_010, dynamic=True)",
            "res.resid",
            "res.test_serial_correlation()",
            "res.test_serial_correlation(lags=900_000)",
            "res.test_normality()",
            "res.plot_diagnostics(lags=10_000)",
            "!res.plot_diagnostics(lags=10_001)",
            "res.plot_components()",
        ],
        "res = fit(SSM, 10**6, gaps=0.01)": ["res.smoothed_components()"],
        "res = fit(SSM, 10**7)": ["res.forecast(10)", "res.resid", "res.llf"],
        "res = fit(slow, 10**7)": ["res.forecast(10)"],
        "res = fit(airline(168), 5000)": [
            "res.smoothed_components()",
            "res.forecast(168)",
            "res.forecast(10**6)",
            "res.refine().forecast(168)",
        ],
        "res = fit(airline(168), 10**5)": ["res.smoothed_components()"],
        "res = fit(airline(199, 2), 5000)": ["res.smoothed_components()"],
        "res = fit(airline(366), 5000)": ["res.forecast(366)", "res.resid"],
    },
    "horizons": {
        "res = fit(red, 200)": [
            "res.forecast(10**7)",
            "!res.forecast(10**7 + 1)",
            "res.predict(0, 10**7, dynamic=100)",
            "res.simulate(10**7)",
            "!res.simulate(10**12)",
        ],
        "res = fit(airline(12), 200, 'MS')": [
            "res.forecast(10**7)",
            "res.get_forecast(10**7).conf_int()",
            "res.forecast('2250-12')",
        ],
        "res = fit(red, 200, 'YS')": ["res.forecast(10**7)"],
        "res = fit(red, 200, 'W')": ["res.forecast(10**7)"],
        "res = fit(red, 200, 'bh')": ["res.forecast(10**7)"],
        "res = fit(red, 200, 'h', 'Europe/Zurich')": ["res.forecast(10**7)"],
        "res = fit(red, 200, 'MS', 'Europe/Zurich')": ["!res.forecast(10**7)"],
    },
    "orders": {
        "y = SSM.simulate(5000, 0)": [
            "summarised(y, AR(30))",
            "summarised(y, MA(30))",
            "summarised(y, ARMA(30, 30))",
            "!ARMA(31, 30)",
            "summarised(y, 20 * AR1(), lags=range(2, 50))",
            "!21 * AR1()",
            "summarised(y, 19 * SIN() + WN(), lags=range(2, 50))",
            "summarised(y, SARIMA((0, 1, 0), (1, 1, 1, 200)))",
            "summarised(y, SARIMA((0, 1, 1), (0, 1, 1, 399)))",
            "summarised(y, SARIMA((0, 0, 0), (30, 0, 0, 6)))",
            "!SARIMA((0, 1, 1), (0, 1, 1, 400))",
            "summarised(y, RW() + Seasonal(400) + WN())",
            "!Seasonal(401)",
        ],
    },
    "moments": {
        "y = SSM.simulate(10**5, 0)": [
            "summarised(y, AR1() + WN(), lags=range(2, 66))",
            "!summarised(y, AR1() + WN(), lags=range(2, 67))",
            "summarised(y, AR1() + WN(), lags=range(9937, 10_001))",
            "!summarised(y, AR1() + WN(), lags=[10_001])",
            "summarised(y, AR1() + WN(), wavelet='db20')",
            "!summarised(y, AR1() + WN(), wavelet='db21')",
            "!summarised(y, AR1() + WN(), levels=40)",
            "SSM.wavelet_variance(40, 'db20')",
            "FGN(0.9, 1).wavelet_variance(40, 'db20')",
            "AR(ar=[1.9, -0.999999], sigma2=1).wavelet_variance(40, 'db20')",
            "!SSM.wavelet_variance(41)",
            "plot_overlay([SSM], levels=40)",
        ],
    },
    "draws": {
        "y = red.simulate(1000, 0)": [
            "WaveletVariance(y).fit('block-bootstrap', n_boot=100_000)",
            "!WaveletVariance(y).fit('block-bootstrap', n_boot=100_001)",
            "GMWM(y, AR1()).fit(cov_type='block-bootstrap', n_boot=10_000)",
            "GMWM(y, AR1()).fit(cov_type='bootstrap', n_boot=200)",
            "!GMWM(y, AR1()).fit(cov_type='bootstrap', n_boot=100_001)",
            "select(y, {i: AR1() + WN() for i in range(256)})",
            "!select(y, {i: AR1() + WN() for i in range(257)})",
            "select(y, 20 * AR1())",
            "!select(y, ARMA(30, 30))",
            "fit_many(noise(200, 200), AR1())",
        ],
        "y = red.simulate(10**6, 0)": [
            "RobustWaveletVariance(y).fit('block-bootstrap', n_boot=100_000)",
        ],
    },
    "simulation": {
        "": [
            "FGN(0.9, 1).simulate(10**7)",
            "Flicker(1).simulate(10**7)",
            "Matern(1e4, 2.5, 1).simulate(10**7)",
            "Matern(1e6, 2.5, 1).simulate(100)",
            "!FGN(0.9, 1).simulate(10**8)",
            "airline(199, 2).simulate(10**7)",
            "ARMA(ar=[0.033] * 30, ma=[0.03] * 30, sigma2=1).simulate(10**7)",
        ],
        "y = noise(2**24)": [
            "scale_based(y, 2**-24, 1, level=24)",
            "!scale_based(y, 2**-24, 1, level=25)",
            "isolated(y, 1, 1)",
            "!patchy(y, 1.1, 1)",
        ],
    },
    "regressors": {
        "y, x = red.simulate(5000, 1), noise(5000, 500)": [
            "summarised(y, AR1(), exog=x)"
        ],
        "y, x = red.simulate(10**6, 1), noise(10**6, 10)": [
            "summarised(y, AR1(), exog=x)"
        ],
        "y, x = red.simulate(10**6, 1), noise(10**6, 150)": [
            "!summarised(y, AR1(), exog=x)"
        ],
        "y, x = red.simulate(100, 1), noise(100, 20_000)": [
            "!summarised(y, AR1(), exog=x)"
        ],
    },
}


def megabytes(field):
    status = Path("/proc/self/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) / 1e3


def measure(setup, call):
    """Print a call's seconds, its peak beyond what was held before, and its outcome."""
    warnings.simplefilter("ignore")
    exec(setup, NAMES)
    # This sets the peak back to what is held now.
    Path("/proc/self/clear_refs").write_text("5")
    held, start, outcome = megabytes("VmRSS"), time.process_time(), "works"
    try:
        eval(call, NAMES)
    except Exception as error:
        is_numpys = isinstance(error, MemoryError) and "needs" not in str(error)
        is_refusal = isinstance(error, ValueError | MemoryError) and not is_numpys
        outcome = "refused" if is_refusal else f"{type(error).__name__}: {error}"[:70]
    peak = megabytes("VmHWM")
    cells = f"{time.process_time() - start:.2f}", f"{peak - held:,.0f}", f"{peak:,.0f}"
    print(*cells, outcome, sep="\t")


def capped(setup, call, gigabytes, seconds):
    """Return the cells that `measure` prints in a process of its own."""
    script = f"from benchmarks.limits import measure; measure({setup!r}, {call!r})"
    cap = partial(resource.setrlimit, resource.RLIMIT_AS, [int(gigabytes * 1e9)] * 2)
    try:
        done = subprocess.run(
            [sys.executable, "-c", script],
            capture_output=True,
            text=True,
            timeout=seconds,
            preexec_fn=cap,
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        )
    except subprocess.TimeoutExpired:
        return f"over {seconds:g}", "", "", "stopped"
    if done.returncode:
        return "", "", "", (done.stderr.splitlines() or ["killed"])[-1][:70]
    return done.stdout.splitlines()[-1].split("\t")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}")
    parser.add_argument("-k", default="", help="only the cases with this text")
    parser.add_argument("--gigabytes", type=float, default=3)
    parser.add_argument("--seconds", type=float, default=120)
    arguments = parser.parse_args()
    if not set(arguments.studies) <= set(STUDIES):
        parser.error(f"the studies are {', '.join(STUDIES)}")
    columns = "given", "call", "CPU seconds", "added MB", "peak MB", "outcome"
    for name in arguments.studies or STUDIES:
        header(name.capitalize(), *columns)
        cases = [(s, call) for s, calls in STUDIES[name].items() for call in calls]
        for setup, marked in cases:
            if arguments.k not in f"{setup} {marked}":
                continue
            call, wanted = marked.lstrip("!"), "refused" if "!" in marked else "works"
            *cells, got = capped(setup, call, arguments.gigabytes, arguments.seconds)
            outcome = got if got == wanted else f"**{got}**"
            row(setup and f"`{setup}`", f"`{call}`", *cells, outcome)


if __name__ == "__main__":
    main()
