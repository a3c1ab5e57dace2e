"""GMWM.fit, select, fit_many and the bootstrap: one way to fit, and one to fail."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rgmwm import AR1, DR, GMWM, SARIMA, WN, DataWarning, fit_many, select
from rgmwm.estimation import estimators
from tests.own_processes import Cauchy

Y = (AR1(0.8, 1) + DR(-0.02) + WN(1)).simulate(500, 0)


def test_every_door_gives_the_same_fit():
    process = AR1() + DR() + WN()
    fit = GMWM(Y, process).fit()
    for other in (select(Y, [process]).best, fit_many({"y": Y}, process).results["y"]):
        assert_array_equal(other.params, fit.params)
        assert str(other.summary()) == str(fit.summary())


def test_a_bootstrap_draw_is_the_fit_of_a_simulated_series():
    y = np.cumsum(Y)
    y[[50, 51, 300]] = np.nan
    process = SARIMA((0, 2, 1))
    fit = GMWM(y, process, missing="mask").fit(cov_type="bootstrap", n_boot=10, rng=4)
    seed = int(np.random.default_rng(4).integers(2**63))
    simulated = np.where(np.isnan(y), np.nan, fit.process.simulate(len(y), seed))
    alone = GMWM(simulated, process, missing="mask").fit(fit.params)
    assert_allclose(fit.draws[0], alone.params, rtol=1e-3)


def fail_on_call(monkeypatch, calls, error):
    count, optimal = iter(range(1, 99)), estimators.optimal

    def failing(*arguments):
        if next(count) in calls:
            raise error("broke down")
        return optimal(*arguments)

    monkeypatch.setattr(estimators, "optimal", failing)


FAILURES = [ValueError, OverflowError, np.linalg.LinAlgError]
# Each fit then calls the estimator once.
ONCE = {"reweight": False}
RUNS = {
    "select": lambda: select(Y, [WN(), AR1()], **ONCE),
    "fit_many": lambda: fit_many({"a": Y, "b": Y}, WN(), **ONCE),
    "bootstrap": lambda: GMWM(Y, WN(), **ONCE).fit(cov_type="bootstrap", n_boot=10),
}


@pytest.mark.parametrize("error", FAILURES)
def test_one_failure_costs_one_fit(error, monkeypatch):
    with monkeypatch.context() as patch:
        fail_on_call(patch, {2}, error)
        assert RUNS["select"]().table["error"].tolist() == ["", "broke down"]
    with monkeypatch.context() as patch, pytest.warns(DataWarning, match="broke down"):
        fail_on_call(patch, {2}, error)
        assert RUNS["fit_many"]().table["error"].tolist() == ["", "broke down"]
    with (
        monkeypatch.context() as patch,
        pytest.warns(DataWarning, match="1 of 10.*broke"),
    ):
        fail_on_call(patch, {2}, error)
        assert len(RUNS["bootstrap"]().draws) == 9


def test_a_refit_that_fails_leaves_the_robust_fit_and_says_so(monkeypatch):
    robust = GMWM(Y, AR1(), reweight=False).fit()
    fail_on_call(monkeypatch, {2}, ValueError)
    with pytest.warns(DataWarning, match="first fit alone. broke down"):
        assert_array_equal(GMWM(Y, AR1()).fit().params, robust.params)


@pytest.mark.parametrize("error", [MemoryError, TypeError])
@pytest.mark.parametrize("run", [*RUNS.values(), lambda: GMWM(Y, WN()).fit()])
def test_what_is_no_fault_of_a_series_stops_the_run(run, error, monkeypatch):
    fail_on_call(monkeypatch, {2}, error)
    with pytest.raises(error):
        run()


def test_a_bootstrap_that_mostly_fails_says_why(monkeypatch):
    fail_on_call(monkeypatch, range(2, 8), ValueError)
    with pytest.raises(ValueError, match="Most bootstrap.*broke down"):
        RUNS["bootstrap"]()


def test_a_search_steps_around_shapes_with_no_covariance():
    class Partial(Cauchy):
        def autocovariance(self, lags, length):
            return super().autocovariance(lags, length if length < 9 else np.nan)

    # Long enough for the far lags to be interpolated.
    y = Cauchy(3.0, 1.0).simulate(9000, 0)
    assert_allclose(
        GMWM(y, Partial()).fit().params, GMWM(y, Cauchy()).fit().params, 1e-3
    )
