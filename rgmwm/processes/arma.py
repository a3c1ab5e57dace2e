"""Autoregressions, moving averages and their mix."""

import numbers
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rgmwm._checks import check_integer
from rgmwm.optimize.parameters import Parameter, variance
from rgmwm.processes.base import Component
from rgmwm.processes.kernel import Kernel
from rgmwm.processes.linear import Factor, LinearDomain, LinearKernel, linear_kernel

MAX_ORDER = 30

Coefficients = Sequence[float] | None


def coefficient_list(values: object, name: str) -> list[object]:
    """Return a polynomial's coefficients, given as a sequence or one number."""
    array = np.atleast_1d(np.asarray(values, dtype=object))
    if array.ndim != 1 or len(array) > MAX_ORDER:
        raise ValueError(
            f"{name} must be a flat list of at most {MAX_ORDER} coefficients."
        )
    return list(array)


class LinearComponent(Component):
    """A component whose values are given as one list for each lag polynomial."""

    @abstractmethod
    def _rgmwm_kernel(self) -> LinearKernel: ...

    def __init__(self, coefficients: Sequence[object], sigma2: object) -> None:
        kernel = self._rgmwm_kernel()
        values: list[object] = []
        for factor, given in zip(kernel.factors, coefficients, strict=True):
            if given is None:
                values += [None] * factor.order
                continue
            listed = coefficient_list(given, factor.argument)
            if len(listed) != factor.order:
                raise ValueError(
                    f"{factor.argument} has {len(listed)} coefficients, but the order "
                    f"is {factor.order}. Make them agree."
                )
            values += listed
        super().__init__(*values, sigma2)
        kernel.domain.check_jointly(np.array(self._values, float))

    def _coefficient_arguments(self) -> dict[str, object]:
        given: dict[str, object] = {
            factor.argument: list(self._values[columns])
            for factor, columns in self._rgmwm_kernel().domain.columns
            if any(value is not None for value in self._values[columns])
        }
        sigma2 = self._values[-1]
        return given if sigma2 is None else given | {"sigma2": sigma2}


def _order(order: object, coefficients: object, name: str, argument: str) -> int:
    if order is None:
        given = [] if coefficients is None else coefficient_list(coefficients, argument)
        return len(given)
    if not isinstance(order, numbers.Integral):
        raise TypeError(
            f"The order {name} must be an integer, not {order!r}. Give coefficients "
            f"by keyword, as in {argument}=[0.5, -0.3]."
        )
    return check_integer(order, f"The order {name}", 0, MAX_ORDER)


class ARMA(LinearComponent):
    r"""A stationary, invertible ARMA process, with statsmodels' signs.

    Parameters
    ----------
    p, q : int, optional
        The orders, at most 30. By default, the lengths of ``ar`` and ``ma``.
    ar, ma : sequence of float, optional
        The coefficients, from lag 1 on.
    sigma2 : float, optional
        The variance of the innovations.

    Notes
    -----
    .. math:: X_t = \sum_{i=1}^p \phi_i X_{t-i} + \varepsilon_t
              + \sum_{i=1}^q \theta_i \varepsilon_{t-i}

    Examples
    --------
    >>> ARMA(2, 1).param_names
    ['arma.ar.L1', 'arma.ar.L2', 'arma.ma.L1', 'arma.sigma2']
    >>> ARMA(ar=[0.5], ma=[-0.1, 0.5], sigma2=1).wavelet_variance(2).round(4)
    array([0.4033, 0.2656])
    """

    _factors: tuple[tuple[str, str, int, int], ...]

    def __init__(
        self,
        p: int | None = None,
        q: int | None = None,
        *,
        ar: Coefficients = None,
        ma: Coefficients = None,
        sigma2: float | None = None,
    ) -> None:
        factors = [
            Factor("ar", "ar", _order(p, ar, "p", "ar")),
            Factor("ma", "ma", _order(q, ma, "q", "ma")),
        ]
        if not any(factor.order for factor in factors):
            raise ValueError(
                f"{type(self).__name__} needs a positive order, as in ARMA(2, 1) or "
                "AR(2). For white noise use WN()."
            )
        self.__dict__["_factors"] = tuple(map(tuple, factors))
        super().__init__([ar, ma], sigma2)

    def _rgmwm_kernel(self) -> LinearKernel:
        return linear_kernel(self._factors)

    def _orders(self) -> dict[str, int]:
        ar, ma = self._rgmwm_kernel().factors
        return {"p": ar.order, "q": ma.order}

    def _nested(self) -> list[Component]:
        p, q = (factor.order for factor in self._rgmwm_kernel().factors)
        mixed = [ARMA(i + 1, j + 1) for i in range(p) for j in range(q)]
        return [*(AR(i + 1) for i in range(p)), *(MA(j + 1) for j in range(q)), *mixed]

    def _arguments(self) -> dict[str, Any]:
        return self._orders() | self._coefficient_arguments()

    def _call(self) -> str:
        given = self._coefficient_arguments()
        implied = all(
            f.argument in given for f in self._rgmwm_kernel().factors if f.order
        )
        parts = [] if implied else [str(order) for order in self._orders().values()]
        parts += [f"{name}={value!r}" for name, value in given.items()]
        return f"{type(self).__name__}({', '.join(parts)})"


class AR(ARMA):
    """A stationary autoregression: ``ARMA(p, 0)``.

    Parameters
    ----------
    p : int, optional
        The order. By default, the length of ``ar``.
    ar : sequence of float, optional
        The coefficients, from lag 1 on.
    sigma2 : float, optional
        The variance of the innovations.
    """

    def __init__(
        self,
        p: int | None = None,
        *,
        ar: Coefficients = None,
        sigma2: float | None = None,
    ) -> None:
        super().__init__(p, 0, ar=ar, sigma2=sigma2)

    def _orders(self) -> dict[str, int]:
        return {"p": self._rgmwm_kernel().factors[0].order}


class MA(ARMA):
    """An invertible moving average: ``ARMA(0, q)``.

    Parameters
    ----------
    q : int, optional
        The order. By default, the length of ``ma``.
    ma : sequence of float, optional
        The coefficients, from lag 1 on.
    sigma2 : float, optional
        The variance of the innovations.
    """

    def __init__(
        self,
        q: int | None = None,
        *,
        ma: Coefficients = None,
        sigma2: float | None = None,
    ) -> None:
        super().__init__(0, q, ma=ma, sigma2=sigma2)

    def _orders(self) -> dict[str, int]:
        return {"q": self._rgmwm_kernel().factors[1].order}


@dataclass(frozen=True)
class MA1Kernel(LinearKernel):
    factors: tuple[Factor, ...] = (Factor("theta", "ma", 1),)
    prefix: str = "ma1"

    @cached_property
    def domain(self) -> LinearDomain:
        theta = Parameter("theta", -1, 1, closed=True)
        return LinearDomain((theta, variance()), factors=self.factors)


class MA1(Component):
    r"""A first-order moving average.

    Parameters
    ----------
    theta : float, optional
        The coefficient, from -1 to 1.
    sigma2 : float, optional
        The variance of the innovations.

    Notes
    -----
    :math:`X_t = \varepsilon_t + \theta \varepsilon_{t-1}`.
    """

    def __init__(self, theta: float | None = None, sigma2: float | None = None) -> None:
        super().__init__(theta, sigma2)

    def _rgmwm_kernel(self) -> Kernel:
        return MA1Kernel()
