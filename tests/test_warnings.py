import pickle
import subprocess
import sys
import traceback
import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools import sm_exceptions

import rgmwm
from rgmwm import GMWM, WN, DataWarning, fit_many

Y = WN(1).simulate(200, 0)
GAPPY = np.append(Y, np.nan)
SCRIPT = """
import warnings
{before}
from rgmwm import *
{after}
try:
    GMWM([*WN(1).simulate(99, 0), float("nan")], WN(), missing="drop")
except DataWarning:
    print("error")
"""


@pytest.mark.parametrize(
    ("option", "before", "after", "expected"),
    [
        ("", "", "", "shown"),
        ("error", "", "", "error"),
        ("ignore", "", "", "silent"),
        ("error:Dropping:UserWarning:__main__", "", "", "error"),
        ("error::UserWarning:elsewhere", "", "", "shown"),
        ("", "warnings.simplefilter('ignore')", "", "silent"),
        ("error", "", "warnings.simplefilter('always', DataWarning)", "shown"),
    ],
)
def test_pythons_filters_reach_our_warnings(option, before, after, expected):
    # pandas 2.2 warns on import, which is no matter of ours.
    options = [f"-W{option}"] * bool(option) + ["-Wignore::DeprecationWarning"]
    code = SCRIPT.format(before=before, after=after)
    run = subprocess.run(
        [sys.executable, *options, "-c", code],
        capture_output=True,
        text=True,
        check=True,
    )
    shown = "DataWarning: Dropping" in run.stderr
    assert (run.stdout.strip() or ("shown" if shown else "silent")) == expected


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_fit_many_names_the_series_that_warn(n_jobs):
    frame = {"clean": Y, "twice": np.append(GAPPY, np.nan)}
    frame |= dict.fromkeys("abcdefg", GAPPY)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit_many(frame, WN(), missing="drop", n_jobs=n_jobs)
    first, second = (str(warning.message) for warning in caught)
    assert first.startswith("Dropping 2 ") and first.endswith("(Series 'twice'.)")
    assert second.endswith("(Series 'a', 'b', 'c', 'd', 'e' and 2 more.)")
    assert {(w.category, w.filename) for w in caught} == {(DataWarning, __file__)}


@pytest.mark.parametrize(
    ("job", "name", "bases"),
    [
        (
            lambda: GMWM(GAPPY, WN()),
            "MissingDataError",
            (ValueError, sm_exceptions.MissingDataError),
        ),
        (
            lambda: GMWM(Y, WN()).fit().wv.llf,
            "NoLikelihoodError",
            (NotImplementedError, AttributeError),
        ),
    ],
)
def test_errors_show_public_classes(job, name, bases):
    with pytest.raises(getattr(rgmwm, name)) as caught:
        job()
    error = caught.value
    assert traceback.format_exception_only(error)[0].startswith(f"rgmwm.{name}: ")
    assert all(isinstance(error, base) for base in bases)
    assert type(pickle.loads(pickle.dumps(error))) is type(error)


def test_an_irregular_index_is_a_plain_error():
    days = np.cumsum(np.random.default_rng(0).exponential(5, len(Y)))
    with pytest.raises(ValueError, match="not regularly spaced") as caught:
        GMWM(pd.Series(Y, pd.to_datetime(days, unit="D")), WN())
    assert caught.type is ValueError
