"""The step one behind a GMWM model: computed on first need, or taken as given."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from rgmwm._checks import check_flag, check_fs
from rgmwm._statsmodels import unwrapped
from rgmwm.processes.base import Process
from rgmwm.series.observations import Observations, read_observations, require_data
from rgmwm.variance.model import fit_step_one
from rgmwm.variance.options import TUNING, Options, make_options
from rgmwm.variance.results import WaveletVarianceResults

OPTIONS = (*TUNING, "robust", "screen", "wavelet", "levels", "fs", "missing")


@dataclass(eq=False)
class StepOne:
    """A series and its options, with the results so far for each differencing."""

    data: Observations | None
    options: Options
    fs: float | None
    nobs: int
    done: dict[tuple[int, ...], Any] = field(default_factory=dict)

    def results(self, differencing: tuple[int, ...]) -> Any:
        known = self.done.get(differencing)
        # The user may since have called remove_data on the results that we hold.
        if known is None or (known._analysis.data is None and self.data is not None):
            data = require_data(self.data)
            data = data.differenced(differencing) if differencing else data
            self.done[differencing] = fit_step_one(data, self.options)
        return self.done[differencing]


def read_options(given: dict[str, Any]) -> Options:
    """Return the options for a fit to data, where robust fits screen by default."""
    robust = check_flag(given.get("robust", True), "robust")
    tuning = [name for name in TUNING if name in given]
    if tuning and not robust:
        raise ValueError(f"{tuning[0]} has no effect with robust=False: leave one out.")
    own = {k: v for k, v in given.items() if k not in ("robust", "fs", "missing")}
    own.setdefault("screen", robust)
    return make_options(robust, **own)


def _conflicts(given: dict[str, Any], wv: WaveletVarianceResults) -> list[str]:
    """Return the given options that step one's results were not computed with."""
    options, known = wv._analysis.options, wv._analysis.known
    psi = options.psi
    asked = read_options(
        {k: v for k, v in given.items() if k in ("wavelet", "levels", "screen")}
    )
    agrees = {
        "robust": check_flag(given.get("robust", True), "robust") == psi.is_robust,
        "screen": asked.screen == options.screen,
        "wavelet": asked.wavelet == options.wavelet,
        "levels": asked.levels == known.bank.levels,
        "fs": check_fs(given.get("fs")) == wv.fs,
        "missing": given.get("missing") == wv._about.missing_option,
        "psi": given.get("psi") == psi.name,
    }
    for name in {"efficiency", "c", "distribution"} & given.keys():
        agrees[name] = psi.is_robust
        if psi.is_robust and name == "distribution":
            tuning: dict[str, Any] = {} if psi.name == "median" else {"c": psi.c}
            agrees[name] = (
                psi
                == make_options(
                    True, psi=psi.name, distribution=given[name], **tuning
                ).psi
            )
        elif psi.is_robust:
            own = psi.c if name == "c" else psi.efficiency
            agrees[name] = abs(given[name] / own - 1) < 1e-4
    return [name for name in given if not agrees[name]]


def prepare(
    endog: Any, options: dict[str, Any], processes: Iterable[Process]
) -> StepOne:
    """Check data and options, or check that options agree with step one's results."""
    given = {name: value for name, value in options.items() if value is not None}
    inner = unwrapped(endog)
    if isinstance(inner, WaveletVarianceResults):
        conflicts = _conflicts(given, inner)
        if conflicts:
            name = conflicts[0]
            raise ValueError(
                f"{name}={given[name]!r} conflicts with the wavelet variance given, "
                "whose own options hold. Leave it out, or pass the data."
            )
        analysis = inner._analysis
        return StepOne(
            analysis.data, analysis.options, inner.fs, inner.nobs, {(): endog}
        )
    if hasattr(type(inner), "fit") or hasattr(type(inner), "j_test"):
        raise TypeError(
            "endog must be data or step one's results: call .fit() on a wavelet "
            "variance model, or take .wv from a GMWM fit."
        )
    components = [c for process in processes for c in process.components]
    periods = tuple(sorted({period for c in components for period in c._periods}))
    checked = replace(read_options(given), periods=periods)
    data = read_observations(endog, given.get("fs"), given.get("missing", "raise"))
    rates = [c._own_rate for c in components if c._own_rate]
    if data.fs is None and rates:
        data = replace(data, fs=rates[0])
    return StepOne(data, checked, data.fs, len(data) - data.n_missing)
