"""Whatever a user may pickle names only stable paths, and comes back whole."""

import copy
import io
import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from rgmwm import (
    AR,
    AR1,
    ARMA,
    GM,
    GMWM,
    MA,
    MA1,
    RW,
    SARIMA,
    SIN,
    WN,
    Matern,
    RobustWaveletVariance,
    WaveletVariance,
    contamination,
    fit_many,
    select,
)
from rgmwm.datasets import load_saving_rate
from tests.oracles import DATA
from tests.own_processes import Bias, Cauchy, Logged, Powered

Y = load_saving_rate()[:120]
STABLE = {"rgmwm._storage.restore", "rgmwm.contamination.Contaminated"}


def through_a_pickle(item):
    """Return the item as it opens, having checked what the pickle names."""
    named = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            if module.split(".")[0] in ("rgmwm", "pandas", "statsmodels"):
                named.add(f"{module}.{name}")
            return super().find_class(module, name)

    opened = Watching(io.BytesIO(pickle.dumps(item))).load()
    assert named <= STABLE
    assert type(opened) is type(item)
    return opened


unit = st.none() | st.floats(0.01, 0.45)
components = st.one_of(
    st.builds(AR1, unit, unit),
    st.builds(Bias, unit, unit),
    st.builds(MA1, unit, unit),
    st.builds(Matern, unit, unit, unit),
    st.builds(GM, unit, unit, fs=st.sampled_from([None, 4])),
    st.builds(SIN, unit, unit, fs=st.sampled_from([None, 4])),
    st.builds(AR, ar=st.lists(unit, min_size=2, max_size=2), sigma2=unit),
    st.builds(MA, st.integers(1, 3)),
    st.builds(ARMA, st.integers(1, 3), ma=st.lists(unit, max_size=2)),
    st.builds(SARIMA, st.just((1, 1, 0)), st.just((0, 1, 1, 12)), ar=unit),
    st.builds(Cauchy, unit, unit),
)


@given(st.lists(components, min_size=1, max_size=3).map(sum))
def test_processes(process):
    assert through_a_pickle(process) == process == copy.deepcopy(process)


def test_a_users_process_keeps_its_own_settings():
    fit = GMWM(Y, Powered(power=1.5) + RW()).fit()
    assert_array_equal(through_a_pickle(fit).implied_wv, fit.implied_wv)


def test_results_and_what_they_return():
    fit = GMWM(Y, AR1() + RW()).fit()
    assert str(through_a_pickle(fit).summary()) == str(fit.summary())
    assert_array_equal(through_a_pickle(fit.wv).params, fit.wv.params)
    summary = fit.summary()
    assert through_a_pickle(summary).as_html() == summary.as_html()
    assert through_a_pickle(summary.tables[2]).data == summary.tables[2].data
    assert through_a_pickle(fit.j_test()) == fit.j_test()
    form = fit.state_space()
    np.testing.assert_equal(vars(through_a_pickle(form)), vars(form))
    dirty = contamination.isolated(Y.to_numpy(), 0.1, 1.0, 0)
    assert_array_equal(through_a_pickle(dirty), dirty)


def test_a_sinusoid_keeps_its_limit_at_half_the_rate():
    fit = GMWM(WN(1).simulate(200, 0), SIN() + WN()).fit()
    assert_array_equal(through_a_pickle(fit).conf_int(0.01), fit.conf_int(0.01))


@pytest.mark.filterwarnings("ignore::rgmwm.DataWarning")
@pytest.mark.parametrize("names", ["abc", [1, 2, 3], [("a", 1), ("a", 2), ("b", 1)]])
def test_tables_of_fits(names):
    many = fit_many(dict(zip(names, [Y, Y[::-1], 0 * Y], strict=True)), RW() + WN())
    ranking = select(Y, dict(zip(names, [RW(), WN(), ARMA(30, 30)], strict=True)))
    for table, fits in (many, ranking):
        table["own"] = np.arange(len(table))
        assert len(fits) == 2
    for original in (many, ranking):
        table, fits = through_a_pickle(original)
        pd.testing.assert_frame_equal(table, original[0])
        assert {k: repr(fit) for k, fit in fits.items()} == {
            k: repr(fit) for k, fit in original[1].items()
        }


@pytest.mark.parametrize(
    "build",
    [
        lambda: GMWM(Y, SARIMA((0, 1, 1), (0, 1, 0, 12)), lags=(2, 3), psi="huber"),
        lambda: GMWM(RobustWaveletVariance(Y, levels=4).fit(), RW() + WN()),
        lambda: GMWM(Y.to_numpy(), GM(fs=4) + WN(), robust=False),
        lambda: WaveletVariance(Y, wavelet="d4"),
    ],
)
def test_models_before_and_after_a_fit(build):
    model = build()
    before, expected = through_a_pickle(model), str(model.fit().summary())
    assert str(before.fit().summary()) == expected
    assert str(through_a_pickle(model).fit().summary()) == expected


def test_a_model_keeps_what_its_user_set():
    model = GMWM(Y, RW() + WN())
    model.data.xnames = model.data.param_names = ["level", "noise"]
    model.callback = model.fit
    opened = pickle.loads(pickle.dumps(model))
    assert opened.callback.__self__ is opened
    assert opened.fit().params.index.tolist() == ["level", "noise"]


def test_a_users_classes_keep_their_names_and_their_ways():
    model, expected = Logged(Y), GMWM(Y, Cauchy() + RW()).fit().params.tolist()
    for kept in (model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        fit = through_a_pickle(kept.callback())
        assert (fit.params.tolist(), fit.fs, kept._source) == (
            expected,
            None,
            "imu.csv",
        )


def test_saved_results_leave_a_users_helpers_out():
    class Helped(Cauchy):
        def __init__(self, **values):
            super().__init__(**values)
            vars(self)["helper"] = (number for number in range(3))

    fit = GMWM(Y, Helped()).fit()
    assert_array_equal(copy.deepcopy(fit).implied_wv, fit.implied_wv)


def test_copies_are_independent():
    process = copy.copy(Powered(2.0, 1.0))
    vars(process)["power"] = 2.0
    expected = Powered(2.0, 1.0, power=2.0).wavelet_variance(3)
    assert_array_equal(process.wavelet_variance(3), expected)
    fit = GMWM(Y.to_numpy(), RW()).fit()
    clone = copy.copy(fit)
    clone.params[0] = 0
    clone.remove_data()
    assert fit.params[0] > 0
    assert len(fit.resid) == len(Y)


@pytest.mark.parametrize(
    "edit",
    [
        lambda table: table.set_index("nobs"),
        lambda table: table.set_index(["series", "parameter"]),
        lambda table: table.astype({"series": "category"}),
        lambda table: table[:0],
    ],
)
def test_an_edited_table(edit):
    many = fit_many({"a": Y}, RW() + WN())
    many = many._replace(table=edit(many.table))
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(many)).table, many.table)


@pytest.mark.parametrize("name", ["j_test", "processes"])
def test_an_old_path_opens_before_the_package_is_imported(name):
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')))"
    path = DATA / "format_1" / f"{name}.pickle"
    shown = subprocess.check_output([sys.executable, "-c", code, path], text=True)
    assert shown.strip() == str(pickle.loads(path.read_bytes()))


def test_a_refined_fit_names_none_of_our_classes():
    refined = GMWM(Y, AR1() + WN(), trend="ct").fit().refine()
    assert set(re.findall(rb"rgmwm[.\w]*", pickle.dumps(refined, 2))) == {
        b"rgmwm._storage"
    }
