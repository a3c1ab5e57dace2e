"""One object of each kind in format 2. Its files must never be written again."""

import json
import pickle

import pytest

from tests.oracles import DATA

FOLDER = DATA / "format_2"
VALUES = json.loads((FOLDER / "values.json").read_text())
# For each kind, numbers that need all of it.
NUMBERS = {
    "wavelet_variance": lambda wv: [*wv.params, *wv.bse, *wv.draws.iloc[0]],
    "gmwm": lambda fit: [*fit.params, *fit.conf_int()[0], *fit.forecast(2)],
    "own_settings": lambda fit: [*fit.implied_wv],
    "model": lambda model: [*model.fit().wv.params],
    "own_model": lambda model: [*model.callback().wv.params],
    "process": lambda process: [*process.wavelet_variance(4)],
    "j_test": lambda test: [test.statistic, test.pvalue, test.df],
    "state_space": lambda form: [*form.transition.flat, *form.state_cov.flat],
    "many_fits": lambda many: [*many.table["nobs"], *many.results["b"].params],
    "selection": lambda selection: [*selection.table["bic"], *selection.best.params],
    "summary": lambda summary: [float(summary.tables[2].data[1][1])],
    "table": lambda table: [float(table.data[1][2])],
}


@pytest.mark.parametrize("kind", NUMBERS)
def test_each_kind_gives_its_numbers(kind):
    item = pickle.loads((FOLDER / f"{kind}.pickle").read_bytes())
    assert NUMBERS[kind](item) == pytest.approx(VALUES[kind], rel=1e-9)
