"""What the estimators need of any set of estimated variances, in time or in space."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from rgmwm._typing import Array
from rgmwm.optimize.parameter_map import ParameterMap
from rgmwm.processes.specification import Specification


class Distribution(Protocol):
    """How the estimates are distributed under a process, as in `MomentDistribution`."""

    @property
    def mean(self) -> Array: ...

    @property
    def relative_covariance(self) -> Array: ...

    @property
    def common_error(self) -> Array: ...

    @property
    def is_linear(self) -> bool: ...


@dataclass(frozen=True, eq=False)
class VarianceConditions(ABC):
    """`MomentConditions` on filters' variances, whose distribution a process gives.

    The conditions may be only some of the estimates. A `Distribution` is of all of
    them, and `matched` picks the conditions' part.
    """

    spec: Specification
    parameter_map: ParameterMap

    @property
    @abstractmethod
    def observed(self) -> Array: ...

    @property
    @abstractmethod
    def order(self) -> Array: ...

    @property
    def tested(self) -> Array:
        return np.ones(len(self.observed), bool)

    @abstractmethod
    def columns(self, free: Array) -> Array: ...

    @abstractmethod
    def start_shapes(self) -> list[Array]: ...

    @property
    @abstractmethod
    def nobs(self) -> int:
        """The number of values behind the estimates: of several series, the most."""

    @property
    def total_nobs(self) -> int:
        return self.nobs

    @property
    @abstractmethod
    def rough_dof(self) -> Array:
        """Each estimate's degrees of freedom, with no model."""

    @abstractmethod
    def plausible_sizes(self) -> Array:
        """Return the estimates, raised where one is low by what may be chance."""

    @abstractmethod
    def reference_covariance(self) -> Array:
        """Return their relative covariance under a flexible process that fits them."""

    @abstractmethod
    def distribution(self, spec: Specification) -> Distribution: ...

    def matched(self, array: Array) -> Array:
        """Return the conditions' part of a vector or matrix over all the estimates."""
        return array

    def discount(self, distribution: Any) -> Array:
        """Return the variance that discounts estimates which outliers have broken."""
        return np.zeros(len(self.rough_dof))

    def corrected(self: "Variances", distribution: Any, bias: bool) -> "Variances":
        """Return conditions with the estimates' limit, and their ``bias``, as there."""
        return self

    def uncorrected(self: "Variances") -> "Variances":
        """Return the conditions as they were before any fit."""
        return self


Variances = TypeVar("Variances", bound=VarianceConditions)
