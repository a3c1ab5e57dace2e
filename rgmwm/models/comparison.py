"""Figures that set several estimates, fits or processes side by side."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rgmwm._checks import MAX_LEVELS, check_alpha, check_integer
from rgmwm.display.scale_plots import Curve, plot_curves, plot_two_by_two
from rgmwm.estimation.replicates import ReplicateRecord
from rgmwm.models.base import record_of, unwrapped
from rgmwm.models.curves import estimate_curve, fit_curve
from rgmwm.models.gmwm_results import GMWMResults
from rgmwm.models.replicate_results import pooled_curve
from rgmwm.models.wavelet_variance_results import WaveletVarianceResults
from rgmwm.processes.base import Process, check_process, without_params
from rgmwm.wavelets.bank import FilterBank

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DEFAULT_LEVELS = 12


def _step_one(item: Any) -> Any:
    return unwrapped(item.wv) if isinstance(item, GMWMResults) else item


def _kind(item: Any) -> str:
    return str(record_of(_step_one(item)).kind)


def _in_seconds(estimates: Sequence[Any]) -> bool:
    if len({wv.fs is None for wv in estimates}) > 1:
        raise ValueError(
            "Some of these have a sampling rate and some have none, so their scales "
            "do not compare. Give fs to all or to none."
        )
    return any(wv.fs for wv in estimates)


@functools.singledispatch
def overlaid(item: Any, name: str | None) -> list[tuple[str, Any]] | None:
    """Return the named fits that an item holds, if it is such as a calibration."""
    return None


def _with_estimate(name: str, fit: Any, alpha: float) -> list[Curve]:
    record = record_of(fit)
    if isinstance(record, ReplicateRecord):
        points = replace(pooled_curve(record, alpha), label=name)
    else:
        points = estimate_curve(fit.wv, alpha, name)
    return [points, Curve("", points.scales, np.asarray(fit.implied_wv))]


def plot_overlay(
    items: Sequence[Any] | Mapping[Any, Any],
    ax: Axes | None = None,
    *,
    levels: int | None = None,
    alpha: float = 0.05,
) -> Axes:
    """Draw wavelet variances, fits and trial processes on the same axes.

    Parameters
    ----------
    items : list or dict
        Step one's results are drawn as points with a band. Fits, and processes with
        values, are drawn as lines. A calibration has both for each axis, in SI units.
        A dict's keys are the labels. Without step one's results, those behind the first
        fit are drawn.
    ax : matplotlib.axes.Axes, optional
    levels : int, optional
        How far to draw a process. By default it follows the first estimate or fit,
        whose wavelet and sampling rate it also takes.
    alpha : float, default 0.05

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(items, Mapping | list | tuple) or len(items) == 0:
        raise TypeError("items must be a list or dict of results or processes.")
    named = items.items() if isinstance(items, Mapping) else [(None, i) for i in items]
    pairs = [(name if name is None else str(name), unwrapped(i)) for name, i in named]
    results = (GMWMResults, WaveletVarianceResults)
    estimates = [_step_one(item) for _, item in pairs if isinstance(item, results)]
    held = [fit for name, item in pairs for _, fit in overlaid(item, name) or ()]
    in_seconds, alpha = _in_seconds(estimates + held), check_alpha(alpha)
    bank, fs = FilterBank("haar", _DEFAULT_LEVELS), None
    if held:
        bank, fs = FilterBank("haar", len(held[0].implied_wv)), held[0].fs
    if estimates:
        bank, fs = record_of(estimates[0]).analysis.levels.bank, estimates[0].fs
    if levels is not None:
        bank = replace(bank, levels=check_integer(levels, "levels", 1, MAX_LEVELS))

    if estimates and not any(isinstance(i, WaveletVarianceResults) for _, i in pairs):
        pairs.insert(0, (None, estimates[0]))

    groups: list[list[Curve]] = []
    for name, item in pairs:
        if fits := overlaid(item, name):
            groups += [_with_estimate(*pair, alpha) for pair in fits]
        elif isinstance(item, WaveletVarianceResults):
            name = name or f"{record_of(item).about.name}, {_kind(item).lower()}"
            groups.append([estimate_curve(item, alpha, name)])
        elif isinstance(item, GMWMResults):
            name = name or f"{_kind(item)} fit of {without_params(item.process)}"
            groups.append([fit_curve(item, name)])
        else:
            process: Process = check_process(item, "An item that is no result")
            values = process.wavelet_variance(bank.levels, bank.wavelet, fs=fs)
            groups.append(
                [Curve(name or repr(process), bank.scales / (fs or 1), values)]
            )
    styled = [replace(c, style=index) for index, own in enumerate(groups) for c in own]
    return plot_curves(ax, styled, "", in_seconds)


def plot_comparison(
    classical: Any, robust: Any, fig: Figure | None = None, *, alpha: float = 0.05
) -> Figure:
    """Draw a classical against a robust fit, in two rows and two columns.

    Each fit is on the diagonal. The two estimates are at the top right, and the two
    fitted processes at the bottom left.

    Parameters
    ----------
    classical, robust : GMWMResults
    fig : matplotlib.figure.Figure, optional
    alpha : float, default 0.05

    Returns
    -------
    matplotlib.figure.Figure
    """
    fits = [unwrapped(classical), unwrapped(robust)]
    if not all(isinstance(fit, GMWMResults) for fit in fits):
        raise TypeError(
            "plot_comparison takes the results of two GMWM(...).fit() calls."
        )
    names = _kind(fits[0]), _kind(fits[1])
    names = names if names[0] != names[1] else ("First", "Second")
    first, second = (
        (
            estimate_curve(fit.wv, alpha, f"{name} estimate"),
            fit_curve(fit, f"{name} fit"),
        )
        for fit, name in zip(fits, names, strict=True)
    )
    return plot_two_by_two(fig, first, second, names, _in_seconds(fits))
