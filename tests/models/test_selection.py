import sys

import numpy as np
import pytest
import statsmodels.datasets
from numpy.testing import assert_allclose
from tqdm import tqdm

from rgmwm import (
    AR,
    AR1,
    ARMA,
    DR,
    GMWM,
    RW,
    SARIMA,
    WN,
    RobustWaveletVariance,
    contamination,
    select,
)
from rgmwm.streaming import passes

Y = (AR1(0.9, 1) + WN(2)).simulate(10_000, 0)


@pytest.mark.parametrize("dirty", [False, True])
def test_the_true_sub_model_wins(dirty):
    y = contamination.replacement(Y, 0.01 * dirty, value=-9999, rng=0).data
    selection = select(y, 2 * AR1() + WN() + RW())
    assert len(selection.table) == 11
    assert selection.table.index[0] == "AR1() + WN()"
    assert_allclose(selection.best.params, [0.9, 1, 2], rtol=0.15)
    passing = selection.table["j_pvalue"] >= 1e-3
    assert passing.is_monotonic_decreasing
    assert all(
        t.is_monotonic_increasing for _, t in selection.table["bic"].groupby(passing)
    )


def test_a_rejected_model_does_not_win_on_the_nile():
    flow = statsmodels.datasets.nile.load_pandas().data["volume"]
    assert select(flow, [WN(), RW() + WN()]).table.index[0] == "RW() + WN()"
    table = select(flow, [WN(), RW() + WN()], interventions=["AO"]).table
    assert table.index[0] == "RW() + WN()"
    assert table.loc["WN()", "j_pvalue"] < 1e-6


def test_objectives_compare():
    wv = RobustWaveletVariance(Y).fit()
    table, fits = select(
        wv,
        {
            "small": AR1(),
            "true": AR1() + WN(),
            "same": ARMA(1, 1),
            "large": AR1() + WN() + RW(),
        },
    )
    assert list(fits) == table.index.tolist()
    for name, fit in fits.items():
        assert fit.wv is wv
        assert fit.j_test().pvalue == table.loc[name, "j_pvalue"]
    assert_allclose(fits["same"].params, GMWM(wv, ARMA(1, 1)).fit().params, rtol=0.01)
    objective = table["objective"]
    assert objective["same"] == pytest.approx(objective["true"], rel=1e-4)
    assert objective["large"] <= objective["true"] + 1e-6 < objective["small"]
    spare = 13 + 8 - table["n_params"].astype(int)
    assert_allclose(table["bic"], objective - spare * np.log(len(Y)))
    assert_allclose(
        table["wvic"] - objective, 2 * table["n_params"].astype(int), rtol=0.1
    )
    assert table.loc["small", "j_pvalue"] < 1e-6 < table.loc["true", "j_pvalue"]


def test_an_arma_stands_for_its_lower_orders():
    table = select(AR(ar=[0.5, -0.3], sigma2=1).simulate(5000, 0), ARMA(2, 1)).table
    assert table.index[0] == "AR(2)"
    assert len(table) == 5


def test_a_failed_candidate_is_listed_with_its_reason():
    candidates = [WN(), DR(), 9 * AR1(), SARIMA((0, 2, 0))]
    table, fits = select(Y, candidates, wavelet="d4")
    assert list(fits) == ["WN()", "SARIMA((0, 2, 0))"]
    reasons = ["removes", "needs at least"]
    for reason, error in zip(reasons, table["error"][2:], strict=True):
        assert reason in error


@pytest.mark.parametrize(
    ("candidates", "options", "message"),
    [
        ([], {}, "from 1 to"),
        ([AR1], {}, "is a class"),
        ([WN()], {"criterion": "r2"}, "'bic'"),
        ([WN()], {"weighting": "identity"}, "no option 'weighting'"),
        ([9 * AR1()], {}, "No candidate.*needs at least"),
    ],
)
def test_bad_input(candidates, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        select(Y, candidates, **options)


@pytest.mark.parametrize("progress", [True, False])
def test_progress_holds_for_the_passes_of_step_one(progress, monkeypatch):
    labels = []

    def bar(items, label, *args, disable, **kwargs):
        labels.extend([] if disable else [label])
        return tqdm(items, disable=True)

    monkeypatch.setattr("tqdm.tqdm", bar)
    monkeypatch.setattr(passes, "BLOCK", 256)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: not progress)
    select(Y, [WN()], robust=False, progress=progress)
    assert bool(labels) == progress
    assert any(label.startswith("Wavelet variance") for label in labels) == progress


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(3))
def test_candidates_are_ranked_whatever_their_differencing_and_the_units(seed):
    airline = SARIMA((0, 1, 1), (0, 1, 1, 12), ma=[-0.4], seasonal_ma=[-0.6], sigma2=1)
    candidates = {
        "airline": airline,
        "a": SARIMA((0, 1, 1)) + DR(),
        "b": SARIMA((1, 1, 0)) + DR(),
        "c": SARIMA((0, 2, 1)),
    }
    truths = {"airline": airline, "b": SARIMA((1, 1, 0), ar=[0.7], sigma2=1) + DR(1)}
    for name, truth in truths.items():
        y = truth.simulate(240, seed)
        y[100] += 50
        tables = [select(unit * y + 3, candidates).table for unit in (1, 1e-6, 1e6)]
        assert tables[0].index[0] == name
        for table in tables:
            assert table.index.equals(tables[0].index)
            gaps = [own["bic"] - own["bic"].iloc[0] for own in (table, tables[0])]
            np.testing.assert_allclose(*gaps, atol=0.1)


def test_with_min_scale_only_candidates_that_difference_alike_are_ranked():
    y = (RW(0.1) + WN(1)).simulate(2000, 0)
    candidates = {"a": RW() + WN(), "b": WN(), "c": SARIMA((0, 2, 1))}
    table = select(y, candidates, min_scale=4).table
    assert table.index.tolist() == ["a", "b", "c"]
    assert "differences the data otherwise" in table.loc["c", "error"]
