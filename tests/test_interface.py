"""The public names and their arguments, which every later release must keep.

A line of data/interface.txt may gain an optional argument. None is ever taken out.
"""

import inspect
import pickle

import numpy as np
import pandas as pd

import rgmwm
from rgmwm import (
    GMWM,
    RW,
    WN,
    backtest,
    calibrate,
    contamination,
    datasets,
    fields,
    fit_many,
    select,
)
from tests.oracles import DATA


def arguments(function):
    signature = inspect.signature(function)
    bare = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in signature.parameters.items()
        if name not in ("self", "cls")
    ]
    return str(inspect.Signature(bare))


def is_ours(kind):
    return kind.__module__.split(".")[0] == "rgmwm"


def members(label, kind, instance=None):
    """Yield what our own classes give ``kind``, and an instance's attributes."""
    names = {n for base in kind.__mro__ if is_ours(base) for n in vars(base)}
    names |= set(getattr(instance, "__dict__", ()))
    for name in sorted(n for n in names if not n.startswith("_")):
        member = getattr(kind, name, None)
        yield f"{label}.{name}{arguments(member) if inspect.isroutine(member) else ''}"


def describe():
    y = (RW(0.1) + WN(1.0)).simulate(200, 0)
    still = WN(1e-6).simulate(2000, 0)
    fit = GMWM(y, RW() + WN()).fit()
    replicates = rgmwm.fit_replicates([y], RW() + WN())
    several = rgmwm.MultivariateGMWM(still.reshape(-1, 2), WN()).fit()
    field = fields.GMWM(still.reshape(40, 50), WN()).fit()
    # What only the package builds, so that its constructor is private.
    returned = {
        "GMWMResults": fit._results,
        "WaveletVarianceResults": fit.wv._results,
        "JTest": fit.j_test(),
        "StateSpace": fit.state_space(),
        "Selection": select(y, [WN()]),
        "Backtest": backtest(y, WN(), 1, 1),
        "ManyFits": fit_many(np.c_[y], WN()),
        "ReplicateResults": replicates._results,
        "ChiSquareTest": replicates.homogeneity_test(),
        "WaveletCovarianceResults": several.wv,
        "MultivariateGMWMResults": several._results,
        "fields.GMWMResults": field._results,
        "fields.WaveletVarianceResults": field.wv._results,
        "CalibrationResults": calibrate(pd.DataFrame({"gx (rad/s)": still}), fs=100),
    }
    for label, instance in returned.items():
        yield from members(label, type(instance), instance)
    for module in (rgmwm, contamination, datasets, fields):
        for name in module.__all__:
            item, label = getattr(module, name), f"{module.__name__}.{name}"
            is_error = inspect.isclass(item) and issubclass(item, Exception)
            if inspect.ismodule(item) or name in returned or is_error:
                yield label
                continue
            yield label + arguments(item)
            if inspect.isclass(item):
                yield from members("fields." * (module is fields) + name, item)


def test_the_public_names_and_their_arguments():
    assert list(describe()) == (DATA / "interface.txt").read_text().splitlines()


def test_what_fit_returns_is_an_instance_of_its_results_class():
    y = np.random.default_rng(0).normal(size=(40, 40))
    noise, fields = rgmwm.WN(), rgmwm.fields
    made = {
        rgmwm.GMWMResults: rgmwm.GMWM(y[0], noise).fit(),
        rgmwm.WaveletVarianceResults: rgmwm.WaveletVariance(y[0]).fit(),
        rgmwm.ReplicateResults: rgmwm.fit_replicates(list(y[:2]), noise),
        rgmwm.WaveletCovarianceResults: rgmwm.WaveletCovariance(y[:, :2]).fit(),
        rgmwm.MultivariateGMWMResults: rgmwm.MultivariateGMWM(y[:, :2], noise).fit(),
        fields.GMWMResults: fields.GMWM(y, noise).fit(),
        fields.WaveletVarianceResults: fields.WaveletVariance(y).fit(),
    }
    for kind, results in made.items():
        for own in (results, pickle.loads(pickle.dumps(results))):
            assert [each for each in made if isinstance(own, each)] == [kind]
