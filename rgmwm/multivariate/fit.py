"""A finished fit to simultaneous series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rgmwm._typing import Array
from rgmwm.estimation.coefficients import Drift
from rgmwm.inference.j_test import JTest
from rgmwm.multivariate.part import Part, shape_domains
from rgmwm.optimize.parameters import Domain
from rgmwm.processes.base import Process, specify
from rgmwm.processes.specification import Specification
from rgmwm.wavelets.bank import FilterBank


def parameter_names(process: Process, series: Sequence[Any]) -> list[str]:
    """Return each component's shapes, its variances or slopes, and its correlations."""
    spec, names = specify(process), []
    pairs = [f"{a}.{b}" for i, a in enumerate(series) for b in series[i + 1 :]]
    for label, term in zip(spec.labels, spec.terms, strict=True):
        domain = term.kernel.domain
        names += [
            f"{label}.{domain.parameters[i].name}" for i in domain.shape_positions
        ]
        scale = domain.parameters[domain.scale_index].name
        names += [f"{label}.{scale}.{name}" for name in series]
        names += [f"{label}.corr.{pair}" for pair in pairs if not term.is_drift]
    return names


@dataclass(frozen=True, eq=False)
class MatrixFit:
    """Everything about a fit that does not need the data. It is `Fitted`.

    Attributes
    ----------
    given : Process
    series : tuple
    parts : tuple
        For each component its `Part`, or for a drift each series' `Drift`.
    all_covariance : ndarray
    test : JTest
    converged : bool
    misfit : float
        The model's relative error, which the intervals allow for.
    """

    given: Process
    series: tuple[Any, ...]
    parts: tuple[Part | tuple[Drift, ...], ...]
    all_covariance: Array
    test: JTest
    converged: bool
    misfit: float

    @cached_property
    def spec(self) -> Specification:
        """The components with their shapes, at unit scale."""
        spec, terms = specify(self.given), []
        for term, part in zip(spec.terms, self.parts, strict=True):
            values = np.ones(len(term.values))
            if isinstance(part, Part):
                values[term.kernel.domain.shape_positions] = part.shape
            terms.append(replace(term, values=values))
        return Specification(tuple(terms))

    def implied(self, levels: int) -> Array:
        """Return the random components' wavelet covariance at each level."""
        pairs = zip(
            self.spec.variances(FilterBank("haar", levels)), self.parts, strict=True
        )
        shares = [
            v[:, None, None] * p.covariance for v, p in pairs if isinstance(p, Part)
        ]
        return np.sum(shares, axis=0)

    @property
    def _domains(self) -> list[tuple[Domain, Part | tuple[Drift, ...]]]:
        return [
            (k.domain, p) for k, p in zip(self.spec.kernels, self.parts, strict=True)
        ]

    @property
    def all_names(self) -> list[str]:
        return parameter_names(self.given, self.series)

    @property
    def all_params(self) -> Array:
        return np.hstack(
            [
                p.params if isinstance(p, Part) else [d.estimate for d in p]
                for p in self.parts
            ]
        )

    @cached_property
    def all_status(self) -> list[str]:
        own = [
            p.status(d) if isinstance(p, Part) else [""] * len(p)
            for d, p in self._domains
        ]
        return [status for part in own for status in part]

    @property
    def all_domains(self) -> Array:
        size, rows = len(self.series), []
        for domain, part in self._domains:
            if isinstance(part, Part):
                rows += [*shape_domains(domain), *[(0, np.inf)] * size]
                rows += [(-1, 1)] * len(part.between)
            else:
                rows += [(-np.inf, np.inf)] * size
        return np.array(rows)

    def all_limits(self, alpha: float) -> Array:
        return np.vstack(
            [
                p.limits(domain, alpha)
                if isinstance(p, Part)
                else [d.limits(alpha) for d in p]
                for domain, p in self._domains
            ]
        )
