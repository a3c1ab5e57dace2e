"""What a user asks of one fit, checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rgmwm._checks import check_choice, check_n_boot, check_real, check_rng
from rgmwm._parallel import check_execution
from rgmwm._typing import Array, Seed
from rgmwm.covariance.long_run import MODEL_FREE
from rgmwm.processes.base import Process, specify
from rgmwm.wavelets.bank import Difference

DEFAULT_N_BOOT = 199


class Prior(NamedTuple):
    """Each parameter's usual value, and a Gaussian spread about it, where 0 holds it.

    A spread is of a shape's free coordinate, or of the log of a standard deviation
    over the first term's. The overall scale is left to the data.
    """

    usual: tuple[float, ...]
    spreads: tuple[float, ...]


@dataclass(frozen=True)
class Request:
    """A process and how to fit it.

    ``lags=None`` leaves the lag moments to the process. ``fixed`` and ``start`` are
    keyed by the positions of its parameters, and ``fixed_coefficients`` by name. With a
    ``prior``, the estimates are the posterior's mode, which the moments only test.
    """

    process: Process
    lags: tuple[Difference, ...] | None
    fixed: Mapping[int, float] = field(default_factory=dict)
    start: Mapping[int, float] = field(default_factory=dict)
    weighting: str | Array = "optimal"
    cov_type: str = "model"
    fixed_coefficients: Mapping[str, float] = field(default_factory=dict)
    n_boot: int = DEFAULT_N_BOOT
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    n_jobs: int | None = 1
    progress: bool | None = None
    prior: Prior | None = None

    def resampling(
        self,
        n_boot: int = DEFAULT_N_BOOT,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> "Request":
        """Return the request with a user's options for a bootstrap."""
        check_execution(n_jobs, progress)
        count, rng = check_n_boot(n_boot), check_rng(rng, default=0)
        return replace(self, n_boot=count, rng=rng, n_jobs=n_jobs, progress=progress)


def check_weighting(weighting: Any) -> str | Array:
    """Return the name of a weighting, or a matrix of floats."""
    if np.ndim(weighting) == 2:
        return np.array(weighting, dtype=float)
    if np.ndim(weighting):
        raise ValueError("A weighting matrix must be square: use np.diag(weights).")
    return check_choice(weighting, "weighting", ("optimal", "diagonal", "identity"))


def _by_position(
    values: Any, process: Process, argument: str, coefficients: tuple[str, ...]
) -> dict[int, float]:
    """Return the process's checked values, given by name, keyed by their position."""
    if values is None:
        return {}
    names = process.param_names
    if not isinstance(values, Mapping | pd.Series):
        raise TypeError(
            f"{argument} must map names to values, as in {{{names[-1]!r}: 1.0}}."
        )
    spec = specify(process)
    parameters = [p for kernel in spec.kernels for p in kernel.domain.parameters]
    checked = {}
    for name, value in values.items():
        if name in coefficients:
            check_real(value, f"{argument} ({name})")
            continue
        if name not in names:
            known = ", ".join([*coefficients, *names])
            raise ValueError(
                f"{argument} names {name!r}, but the parameters are {known}."
            )
        position = names.index(name)
        checked[position] = parameters[position].check(value, f"{argument} ({name})")
    params = np.array([checked.get(i, np.nan) for i in range(len(names))])
    for term in spec.with_params(params).terms:
        term.kernel.domain.check_jointly(term.values)
    return checked


def _start_values(
    start_params: Any, process: Process, coefficients: tuple[str, ...]
) -> dict[int, float]:
    """Return ``start_params``, given by name or in order, keyed by position."""
    names = [*coefficients, *process.param_names]
    if isinstance(start_params, pd.Series) and start_params.index.dtype.kind == "i":
        start_params = start_params.to_numpy()
    if start_params is not None and not isinstance(start_params, Mapping | pd.Series):
        if np.ndim(start_params) != 1 or len(start_params) != len(names):
            raise ValueError(
                f"start_params must have {len(names)} values, for {', '.join(names)}, "
                "or be a dict of some of them."
            )
        start_params = dict(zip(names, start_params, strict=True))
    return _by_position(start_params, process, "start_params", coefficients)


def make_request(
    process: Process,
    lags: tuple[Difference, ...] | None,
    start_params: Any = None,
    *,
    coefficients: tuple[str, ...] = (),
    fixed: Any = None,
    weighting: Any = "optimal",
    cov_type: str = "model",
    **resampling: Any,
) -> Request:
    """Check the arguments of `GMWM.fit`, given the regressors' names."""
    held = _by_position(fixed, process, "fixed", coefficients)
    mapping = specify(process).parameter_map(held)
    if not (mapping.free_scales | (mapping.fixed_scales > 0)).any():
        raise ValueError("fixed sets every variance to zero, which leaves no process.")
    return Request(
        process,
        lags,
        held,
        _start_values(start_params, process, coefficients),
        check_weighting(weighting),
        check_choice(cov_type, "cov_type", ("model", *MODEL_FREE, "bootstrap")),
        {n: float(fixed[n]) for n in coefficients if fixed is not None and n in fixed},
    ).resampling(**resampling)
