"""The saved formats. Every key in this package is part of one, and is spelt out.

A key is never renamed or given another meaning, whatever becomes of the attribute that
it is read into. A reader allows for the absence of a key that older formats lack. The
manual's page on contributing lists what each format added.
"""

from rgmwm import _storage
from rgmwm.display.tables import Report
from rgmwm.display.text_table import TextTable
from rgmwm.estimation.step_one import Source
from rgmwm.inference.j_test import ChiSquareTest, JTest
from rgmwm.models.backtesting import Backtest
from rgmwm.models.base import MomentResultsWrapper, SeriesModel, unwrapped
from rgmwm.models.gmwm_results import GMWMResults
from rgmwm.models.many import ManyFits
from rgmwm.models.selection import Selection
from rgmwm.models.wavelet_variance_results import WaveletVarianceResults
from rgmwm.processes.base import Process
from rgmwm.regression.design import Design
from rgmwm.sensors.results import CalibrationResults
from rgmwm.series.transform import MedianResults
from rgmwm.statespace.matrices import StateSpace
from rgmwm.storage import (
    fits,
    grids,
    models,
    multivariate,
    old_pickles,
    processes,
    returned,
    step_one,
)


def register() -> None:
    """Make each kind of object known to `_storage`, and 0.1.0's paths to pickle."""
    define = _storage.register
    define("wavelet_variance", WaveletVarianceResults, step_one.write, step_one.read)
    define("gmwm", GMWMResults, fits.write, fits.read)
    define("model", SeriesModel, models.write, models.read)
    define("source", Source, models.write_source, models.read_source)
    define("process", Process, processes.write, processes.read)
    define("j_test", JTest, returned.write_test, returned.read_j_test)
    define("test", ChiSquareTest, returned.write_test, returned.read_test)
    define("state_space", StateSpace, returned.write_matrices, returned.read_matrices)
    define("many_fits", ManyFits, returned.write_many, returned.read_many)
    define("selection", Selection, returned.write_selection, returned.read_selection)
    define("backtest", Backtest, returned.write_backtest, returned.read_backtest)
    define("medians", MedianResults, returned.write_medians, returned.read_medians)
    define("summary", Report, Report.to_state, Report.from_state)
    define("table", TextTable, TextTable.to_state, TextTable.from_state)
    define("design", Design, fits.write_design, fits.read_design)
    define(
        "calibration",
        CalibrationResults,
        returned.write_calibration,
        returned.read_calibration,
    )
    for module in (fits, multivariate, grids):
        module.register()
    _storage.register_reader("likelihood", returned.blank_refined)
    _storage.state_of.register(
        MomentResultsWrapper,
        lambda wrapper: _storage.state_of(unwrapped(wrapper)) | {"wrapped": True},
    )
    old_pickles.register()
