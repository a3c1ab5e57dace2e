"""The model classes of step one."""

import weakref
from typing import Any

from rgmwm._checks import check_choice, check_n_boot, check_rng
from rgmwm._typing import Seed
from rgmwm.covariance.long_run import MODEL_FREE
from rgmwm.estimation.step_one import (
    Source,
    StepOneRecord,
    run_step_one,
    warn_of_fallback,
)
from rgmwm.models.base import SeriesModel, attach, record_of, source_of
from rgmwm.models.wavelet_variance_results import (
    WaveletVarianceResults,
    WaveletVarianceResultsWrapper,
    level_names,
)
from rgmwm.series.observations import read_observations, require_data
from rgmwm.series.phase import as_frequency, gap_remedy
from rgmwm.variance.options import Options, make_options
from rgmwm.variance.psi import DEFAULT_EFFICIENCY

# The results in use, by the id of their record, so that fits which share one say so.
_in_use: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


class StepOneModel(SeriesModel):
    """What the classical and the robust model share."""

    def _set_up(
        self,
        endog: Any,
        fs: float | None,
        missing: str,
        data_type: str,
        options: Options,
    ) -> None:
        data = read_observations(endog, fs, missing, gap_remedy(data_type))
        data = as_frequency(data, data_type)
        options.level_count(len(data))
        attach(self, Source.of(data, options), None)

    def fit(
        self, cov_type: str = "long-run", rng: Seed = None, *, n_boot: int = 499
    ) -> WaveletVarianceResults:
        """Estimate the wavelet variance at each level.

        Parameters
        ----------
        cov_type : {"long-run", "progressive", "block-bootstrap"}
            Overlapping batched means, progressive batched means, or the moving
            block bootstrap. The block length is chosen from the data.
        rng : int or numpy.random.Generator, optional
            For the bootstrap. The default is a fixed seed.
        n_boot : int, default 499
            The number of bootstrap draws.

        Returns
        -------
        WaveletVarianceResults
        """
        if cov_type in ("model", "bootstrap"):
            raise ValueError(
                f"cov_type={cov_type!r} needs a model, which only GMWM has. Step one "
                f"takes {', '.join(map(repr, MODEL_FREE))}."
            )
        check_choice(cov_type, "cov_type", MODEL_FREE)
        n_boot, generator = check_n_boot(n_boot), check_rng(rng, default=0)
        source = source_of(self)
        record = run_step_one(require_data(source.data), source.options, cov_type)
        warn_of_fallback(record)
        if cov_type == "block-bootstrap":
            record.estimate_covariance(n_boot, generator)
        return step_one_results(record)


class RobustWaveletVariance(StepOneModel):
    r"""The wavelet variance by a robust M-estimator: step one, with no model.

    Parameters
    ----------
    endog : array_like
        One evenly sampled series. It is never changed.
    psi : {"tukey", "huber", "median"}
        Tukey's biweight, Huber's function, or Mondal and Percival's median.
    efficiency : float, default 0.6
        The efficiency at Gaussian coefficients, which sets the tuning constant.
    c : float, optional
        The tuning constant itself, in place of ``efficiency``.
    wavelet : str, default "haar"
        A name from PyWavelets (``"db2"``, ``"sym4"``) or R (``"d4"``, ``"la8"``).
    levels : int, optional
        By default, every level below log2 of the length that has coefficients.
    fs : float, optional
        The sampling rate in Hz. By default it is read from an index finer than a day.
    missing : {"raise", "mask", "drop"}
        For NaNs and for rows absent from a regular index. ``"mask"`` keeps a gap in
        its place in time. ``"drop"`` closes it, and warns.
    screen : bool, default False
        Set gross outliers aside first, so that they cannot reach the coarse levels.
    distribution : frozen SciPy distribution, optional
        The coefficients' distribution up to scale, if it is not Gaussian.
    data_type : {"frequency", "phase"}
        A phase, such as a clock's time error, is taken as its change per second.
        Masked gaps in it, and screened glitches, leave the long scales intact.

    See Also
    --------
    WaveletVariance : The classical estimator.
    GMWM : Fits a process to the result.

    Notes
    -----
    At each level, :math:`\hat\nu^2` solves

    .. math:: \frac{1}{M} \sum_t \omega^2(r_t)\, r_t^2 = a(c), \qquad r_t = W_t/\nu,

    over the :math:`M` coefficients :math:`W_t` that do not cross an end of the series.

    Examples
    --------
    >>> from rgmwm import WN
    >>> y = WN(2.0).simulate(100_000, rng=0)
    >>> y[::1000] = 1e6
    >>> RobustWaveletVariance(y, levels=2).fit().params.round(1)
    array([1. , 0.5])
    """

    def __init__(
        self,
        endog: Any,
        *,
        psi: str = "tukey",
        efficiency: float = DEFAULT_EFFICIENCY,
        c: float | None = None,
        wavelet: str = "haar",
        levels: int | None = None,
        fs: float | None = None,
        missing: str = "raise",
        screen: bool = False,
        distribution: Any = None,
        data_type: str = "frequency",
    ) -> None:
        options = make_options(
            True,
            psi=psi,
            efficiency=efficiency,
            c=c,
            distribution=distribution,
            wavelet=wavelet,
            levels=levels,
            screen=screen,
        )
        self._set_up(endog, fs, missing, data_type, options)


class WaveletVariance(StepOneModel):
    """The classical wavelet variance: the mean square of each level's coefficients.

    Parameters
    ----------
    endog : array_like
        One evenly sampled series. It is never changed.
    wavelet, levels, fs, missing, screen, data_type : optional
        As in `RobustWaveletVariance`.

    Examples
    --------
    >>> y = [892, 809, 823, 798, 671, 644, 883, 903, 677]
    >>> WaveletVariance(y, levels=2).fit().allan_deviation()["deviation"].round(5)
    tau
    1.0    91.22945
    2.0    85.95287
    Name: deviation, dtype: float64
    """

    def __init__(
        self,
        endog: Any,
        *,
        wavelet: str = "haar",
        levels: int | None = None,
        fs: float | None = None,
        missing: str = "raise",
        screen: bool = False,
        data_type: str = "frequency",
    ) -> None:
        options = make_options(False, wavelet=wavelet, levels=levels, screen=screen)
        self._set_up(endog, fs, missing, data_type, options)


def step_one_results(record: StepOneRecord) -> Any:
    """Return the labelled results of a record, with a model of their own."""
    results = _in_use.get(id(record))
    if record_of(results) is not record:
        analysis = (record.origin or record).analysis
        robust = analysis.options.psi.is_robust
        model = object.__new__(RobustWaveletVariance if robust else WaveletVariance)
        names = level_names(record.analysis.known.bank.levels)
        attach(model, Source.behind(record, analysis.data), names)
        results = WaveletVarianceResultsWrapper(WaveletVarianceResults(model, record))
        _in_use[id(record)] = results
    return results
