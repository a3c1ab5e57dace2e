import signal
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from rgmwm import AR1, GMWM, WN, _parallel, fit_many, forecast_many, select

Y = (AR1(0.8, 1) + WN(1)).simulate(1000, 0)


def numbers(n_jobs):
    model = GMWM(Y, AR1())
    kinds = [("bootstrap", 12), ("block-bootstrap", 130)]
    draws = [
        model.fit(cov_type=kind, n_boot=n, rng=3, n_jobs=n_jobs).draws
        for kind, n in kinds
    ]
    many = fit_many({"a": Y, "b": Y[::2]}, AR1(), n_jobs=n_jobs)
    ranking = select(Y, AR1() + WN(), n_jobs=n_jobs).table
    long = pd.DataFrame({"unique_id": [0, 1] * 9, "ds": np.arange(18), "y": Y[:18]})
    parts = [
        *draws,
        many.table[["estimate", "lower"]],
        many.results["b"].forecast(2),
        ranking["bic"],
        forecast_many(long, 2, n_jobs=n_jobs)["upper"],
    ]
    return np.concatenate([np.ravel(part) for part in parts])


@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "sequential"])
def test_each_backend_gives_the_serial_numbers(backend):
    with joblib.parallel_config(backend=backend):
        assert_array_equal(numbers(2), numbers(1))


def test_a_dask_cluster_gives_the_serial_numbers():
    from distributed import Client, LocalCluster, get_task_stream

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with (
        cluster,
        Client(cluster),
        get_task_stream() as stream,
        joblib.parallel_config(backend="dask"),
    ):
        spread = numbers(-1)
    assert len(stream.data) > 3
    assert_array_equal(spread, numbers(1))


def test_the_bar_is_silent_in_a_log_and_shown_on_request(capsys):
    fit_many({"a": Y}, WN())
    assert capsys.readouterr().err == ""
    fit_many({"a": Y}, WN(), progress=True)
    assert "1/1" in capsys.readouterr().err


@pytest.mark.parametrize("terminal", [True, False])
def test_a_terminal_is_noticed(terminal, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    assert _parallel.shows_progress(None) is terminal


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_bootstrap():
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from rgmwm import *; GMWM(AR1(0.5, 1).simulate(9999), AR1())"
        ".fit(cov_type='bootstrap', n_boot=100_000, n_jobs=2, progress=True)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stderr=subprocess.PIPE
    ) as child:
        child.stderr.read(200)
        child.send_signal(signal.SIGINT)
        try:
            assert b"KeyboardInterrupt" in child.communicate(timeout=120)[1]
        finally:
            child.kill()


def test_the_blas_limit_is_lifted_afterwards():
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        with _parallel.single_blas_thread():
            GMWM(Y, WN()).fit()
            assert all(
                pool["num_threads"] == 1
                for pool in threadpool_info()
                if pool["user_api"] == "blas"
            )
        assert threadpool_info() == before
