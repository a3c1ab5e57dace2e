"""The model class of step two for simultaneous series."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from rgmwm._checks import check_flag, check_min_scale
from rgmwm._warnings import warn
from rgmwm.estimation.conditions import check_lags
from rgmwm.estimation.decomposition import refuse_regression
from rgmwm.estimation.request import make_request
from rgmwm.models.base import JointModel
from rgmwm.models.gmwm import check_fittable
from rgmwm.multivariate.channels import Setup, read_channels
from rgmwm.multivariate.fit import parameter_names
from rgmwm.multivariate.gmwm_results import MultivariateGMWMResults, labelled
from rgmwm.multivariate.pipeline import run_matrix_fit
from rgmwm.multivariate.report import problems
from rgmwm.processes.base import Process, at_rate, check_process, own_rate, specify
from rgmwm.variance.options import make_options


def _check_kind(process: Process) -> None:
    check_fittable(process, "haar")
    refuse_regression(process, "MultivariateGMWM")
    terms = specify(process).terms
    for component, term in zip(process.components, terms, strict=True):
        shape = term.kernel.start_shapes(4)[:1]
        if not term.is_drift and term.kernel.cycles(shape) is not None:
            raise ValueError(
                f"{component} is not random, so it has no covariance between the "
                "series. Take it out of each first, or describe a cycle by AR(2)."
            )
    if all(term.is_drift for term in terms):
        raise ValueError(f"{process} has no noise to have a covariance: add WN().")


class MultivariateGMWM(JointModel):
    r"""Fit a sum of latent processes to simultaneous series.

    Each component has one shape for all the series, and a covariance matrix between
    them. A random walk that they have in common shows as a correlation of one.

    Parameters
    ----------
    frame : DataFrame, 2-d array, or dict or list of series
        Two or more evenly sampled series on one clock, a column each.
    process : Process
        Any sum of random components. `DR` gives each series a slope of its own.
    robust : bool, default True
        Whether to find each series' outliers first, as `GMWM` does.
    lags, levels, fs, min_scale : optional
        As in `GMWM`.
    missing : {"raise", "mask"}
        With ``"mask"``, each series may have gaps of its own.

    Attributes
    ----------
    process : Process

    Notes
    -----
    The wavelet covariance at level :math:`j` is
    :math:`\sum_k \nu_{kj}(\theta_k)\, \Sigma_k`, for :math:`\nu_{kj}` the wavelet
    variance of component :math:`k` at unit scale. So no series leads another.

    Examples
    --------
    >>> import numpy as np
    >>> from rgmwm import RW, WN
    >>> noise = np.random.default_rng(0).standard_normal((20_000, 2))
    >>> x = RW(0.1).simulate(20_000, rng=1)[:, None] + noise
    >>> res = MultivariateGMWM(x, RW() + WN()).fit()
    >>> res.correlations["rw"].round(2)
    array([[1., 1.],
           [1., 1.]])
    """

    _setup: Setup
    process: Process

    def __init__(
        self,
        frame: Any,
        process: Process,
        *,
        robust: bool = True,
        lags: str | Sequence[int] = "auto",
        levels: int | None = None,
        fs: float | None = None,
        missing: str = "raise",
        min_scale: float | None = None,
    ) -> None:
        _check_kind(check_process(process))
        robust, periods = check_flag(robust, "robust"), specify(process).periods
        options = make_options(robust, levels=levels, screen=robust)
        options = replace(options, periods=tuple(sorted(set(periods))))
        differences, finest = check_lags(lags), check_min_scale(min_scale)
        channels = read_channels(frame, fs, missing, own_rate([process]))
        fs = channels.about.fs
        process, finest = at_rate(process, fs), finest * (fs or 1)
        self._set_up(Setup(channels, options, process, differences, finest))

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters, in the order of ``params``."""
        return parameter_names(self.process, self._setup.channels.names)

    def fit(
        self, *, fixed: Mapping[str, float] | None = None
    ) -> MultivariateGMWMResults:
        """Estimate the parameters.

        Parameters
        ----------
        fixed : dict, optional
            Shapes to hold, by name, as in ``{"ar1.phi": 0.9}``.

        Returns
        -------
        MultivariateGMWMResults

        Warns
        -----
        IdentificationWarning, SpecificationWarning, ConvergenceWarning
            As `GMWM.fit` does.
        """
        names = self.param_names
        shapes = [name for name in self.process.param_names if name in names]
        # make_request refuses what is no mapping.
        for name in getattr(fixed, "keys", tuple)():
            if name not in shapes:
                raise ValueError(
                    f"fixed names {name!r}, but only a shape can be held, and "
                    f"{self.process} has {', '.join(shapes) or 'none'}."
                )
        request = make_request(self.process, self._setup.lags, fixed=fixed)
        record = run_matrix_fit(self._setup, request)
        for notice in problems(record):
            warn(*notice)
        return labelled(self, record)
