"""Results shared between threads, and the one thread that BLAS is held to."""

import io
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import ThreadpoolController

from rgmwm import (
    AR,
    AR1,
    GMWM,
    SARIMA,
    SIN,
    WN,
    GMWMResults,
    RobustWaveletVariance,
    WaveletVariance,
    fit_many,
    select,
)
from rgmwm._parallel import _let_any_thread_set_limits, single_blas_thread
from rgmwm.estimation import step_one
from rgmwm.variance import analysis
from tests.own_processes import Cauchy

Y = (AR1(0.8, 1) + SIN(1, 0.1) + WN(1)).simulate(600, 0)
BLAS = ThreadpoolController().select(user_api="blas")


def overlapping(function, calls):
    """Hold each call until another thread makes one too, if one is let in."""
    barrier = threading.Barrier(2)

    def held(*arguments):
        calls.append(arguments)
        try:
            barrier.wait(0.5)
        except threading.BrokenBarrierError:
            barrier.abort()
        return function(*arguments)

    return held


def reopened(results):
    file = io.BytesIO()
    results.save(file, remove_data=True)
    return GMWMResults.load(io.BytesIO(file.getvalue()))


def test_threads_that_add_moments_to_one_step_one(monkeypatch):
    processes = [AR(2), SIN() + WN()]
    alone = [GMWM(Y, process).fit().params for process in processes]
    wv = RobustWaveletVariance(Y, screen=True).fit()
    held = overlapping(analysis.estimate_moments, [])
    monkeypatch.setattr(analysis, "estimate_moments", held)
    with ThreadPoolExecutor(2) as pool:
        fits = list(pool.map(lambda process: GMWM(wv, process).fit(), processes))
    for fit, expected in zip(fits, alone, strict=True):
        assert_array_equal(reopened(fit).params, expected)


def test_threads_that_fit_one_model_run_step_one_once(monkeypatch):
    model, calls = GMWM(Y, SARIMA((0, 2, 1))), []
    monkeypatch.setattr(step_one, "analyse", overlapping(step_one.analyse, calls))
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: reopened(model.fit()), range(2))
    assert len(calls) == 1
    assert_array_equal(first.params, second.params)


def test_threads_that_read_one_fit():
    jobs = [
        lambda fit: fit.forecast(3),
        lambda fit: fit.conf_int(0.2),
        lambda fit: fit.j_test().pvalue,
        lambda fit: fit.wv.cov_params(),
        lambda fit: reopened(fit).bse,
    ] * 2
    alone, shared = (GMWM(Y, AR(2)).fit(weighting="diagonal") for _ in range(2))
    with ThreadPoolExecutor(len(jobs)) as pool:
        found = list(pool.map(lambda job: job(shared), jobs))
    for job, value in zip(jobs, found, strict=True):
        assert_array_equal(value, job(alone))


class Watched(Cauchy):
    threads = set()

    def autocovariance(self, lags, length):
        self.threads.update(pool.num_threads for pool in BLAS.lib_controllers)
        return super().autocovariance(lags, length)


@pytest.mark.parametrize(
    "job",
    [
        lambda: GMWM(Y, Watched()).fit(cov_type="block-bootstrap", n_boot=10),
        lambda: GMWM(Y, Watched()).fit().conf_int(0.2),
        lambda: GMWM(Y, Watched()).fit(weighting="diagonal").j_test(),
        lambda: GMWM(Y, Watched()).fit().j_test("bootstrap", n_boot=10),
        lambda: select(Y, [Watched(), WN()]),
        lambda: fit_many({"y": Y}, Watched()),
    ],
)
def test_step_two_runs_blas_on_one_thread(job):
    Watched.threads.clear()
    with BLAS.limit(limits=2):
        job()
    assert Watched.threads == {1}


@pytest.fixture
def two_threads():
    limit = BLAS.limit(limits=2)
    _let_any_thread_set_limits()
    yield
    limit.restore_original_limits()
    _let_any_thread_set_limits()


def blas_threads():
    return [pool.num_threads for pool in BLAS.lib_controllers]


@pytest.mark.usefixtures("two_threads")
def test_a_worker_limits_blas_after_the_main_thread_has():
    limited = single_blas_thread()(blas_threads)
    assert set(limited()) == {1}
    with ThreadPoolExecutor(1) as pool:
        assert set(pool.submit(limited).result()) == {1}


@pytest.mark.usefixtures("two_threads")
def test_the_last_thread_to_finish_restores_blas():
    before, late = blas_threads(), single_blas_thread()
    with ThreadPoolExecutor(1) as pool:
        with single_blas_thread():
            pool.submit(late.__enter__).result()
        during = blas_threads()
        pool.submit(late.__exit__, None, None, None).result()
    assert set(during) == {1}
    assert blas_threads() == before


def test_step_one_does_not_depend_on_blas_threads():
    y, found = WN(1).simulate(200_000, 0), []
    for threads in (1, 2):
        with BLAS.limit(limits=threads):
            found.append(WaveletVariance(y).fit().params)
    assert_array_equal(*found)
