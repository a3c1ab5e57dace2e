from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from rgmwm import AR1, GMWM, RW, WN, WaveletVariance, plot_comparison, plot_overlay
from rgmwm.datasets import load_saving_rate

# As mathematics this name is an error.
Y = load_saving_rate().rename(r"$\nonsense{$").to_period()
FIT = GMWM(Y, RW() + WN()).fit()
ON_AXES = [
    FIT.plot,
    FIT.plot_outliers,
    FIT.wv.plot,
    FIT.wv.plot_allan,
    FIT.wv.plot_outliers,
    lambda ax: plot_overlay([FIT.wv, FIT, RW(0.1)], ax),
    lambda ax: plot_overlay({"_a": AR1(0.9, 1)}, ax, levels=5),
]
ON_FIGURES = [
    FIT.plot_components,
    FIT.plot_diagnostics,
    lambda fig: plot_comparison(FIT, FIT, fig),
]


@pytest.mark.parametrize("plot", ON_AXES + ON_FIGURES)
def test_a_plot_draws_where_it_is_told_and_leaves_the_style(plot, tmp_path):
    before, figure = dict(plt.rcParams), Figure()
    target = figure if plot in ON_FIGURES else figure.add_subplot()
    assert plot(target) is target
    figure.savefig(tmp_path / "plot.png", dpi=30)
    assert all(ax.has_data() for ax in figure.axes)
    assert not plt.get_fignums()
    assert dict(plt.rcParams) == before
    assert type(plot(None)) is type(target)


def test_a_fit_shows_the_estimate_the_model_and_its_parts():
    ax = FIT.plot()
    estimate, model, *parts = (line.get_ydata() for line in ax.lines)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert_allclose(estimate, FIT.wv.params)
    assert_allclose(model, FIT.implied_wv)
    assert_allclose(np.sum(parts, axis=0), model)


def test_a_second_plot_on_the_same_axes_is_told_apart():
    ax = WaveletVariance(1e3 * Y).fit().plot(FIT.wv.plot())
    first, second = ax.lines
    assert first.get_marker() != second.get_marker()
    assert (
        ax.get_ylim()[0]
        < first.get_ydata().min()
        < second.get_ydata().max()
        < ax.get_ylim()[1]
    )


def test_scales_are_in_seconds_with_a_rate():
    timed = WaveletVariance(Y, fs=100).fit()
    ax = plot_overlay([timed, WN(1)])
    assert "seconds" in ax.get_xlabel()
    assert [line.get_xdata()[0] for line in ax.lines] == [0.02, 0.02]
    with pytest.raises(ValueError, match="sampling rate"):
        plot_overlay([timed, FIT])


def test_a_long_series_is_thinned_without_losing_its_extremes():
    y = WN(1).simulate(300_000, 0)
    y[123_457] = 20
    series, marks = WaveletVariance(y).fit().plot_outliers().lines
    assert len(series.get_ydata()) < 10_000
    assert (series.get_ydata().min(), series.get_ydata().max()) == (y.min(), 20)
    assert marks.get_xdata().tolist() == [123_457]


def test_sentinels_do_not_flatten_the_series():
    y = WN(1).simulate(500, 0)
    y[[100, 200, 300]] = -9999, 32767, 12
    ax = GMWM(y, WN()).fit().plot_outliers()
    assert np.abs(ax.get_ylim()).max() < 15
    marks = {line.get_marker(): list(line.get_xdata()) for line in ax.lines[1:]}
    assert (marks["v"], marks["^"]) == ([100], [200])
    assert 300 in marks["o"]


def test_an_overlay_of_fits_shows_the_estimate_too():
    estimate, *fits = plot_overlay([FIT, FIT]).lines
    assert_allclose(estimate.get_ydata(), FIT.wv.params)
    assert len(fits) == 2


@pytest.mark.parametrize("freq", ["MS", "W", "D", "h", "s"])
@pytest.mark.parametrize("plot", ["plot_diagnostics", "plot_outliers"])
def test_dates_do_not_overlap(plot, freq):
    y = Y.set_axis(pd.date_range("1965", periods=len(Y), freq=freq))
    figure = getattr(GMWM(y, RW()).fit(), plot)().figure
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].get_xticklabels()]
    assert len(boxes) > 1 and all(a.x1 < b.x0 for a, b in pairwise(boxes))


def test_far_outliers_are_drawn_beyond_all_the_others():
    y = WN(1).simulate(500, 0)
    y[[100, 200, 300, 400]] = 15, -15, 9999, -9999
    series, *_, above, below = GMWM(y, WN()).fit().plot_outliers().lines
    assert np.nanmax(series.get_ydata()) == 15
    assert 15 < above.get_ydata()[0] < 30 and -30 < below.get_ydata()[0] < -15


def test_a_users_format_for_dates_is_kept():
    ax, formatter = Figure().add_subplot(), DateFormatter("%y")
    ax.plot(Y.to_timestamp())
    ax.xaxis.set_major_formatter(formatter)
    assert FIT.plot_outliers(ax).xaxis.get_major_formatter() is formatter
