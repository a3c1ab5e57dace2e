"""The seasonal ARIMA process."""

from collections.abc import Sequence
from typing import Any

from rgmwm._checks import check_integer
from rgmwm.processes.arma import MAX_ORDER, Coefficients, LinearComponent
from rgmwm.processes.linear import Factor, LinearKernel, linear_kernel

# The moments cost the cube of the longest lag.
MAX_LAG = 400


def _check_orders(orders: Any, name: str, limits: dict[str, int]) -> tuple[int, ...]:
    if not hasattr(orders, "__len__") or len(orders) != len(limits):
        raise ValueError(f"{name} must be ({', '.join(limits)}), not {orders!r}.")
    return tuple(
        check_integer(order, f"{letter} in {name}", 0, limit)
        for order, (letter, limit) in zip(orders, limits.items(), strict=True)
    )


class SARIMA(LinearComponent):
    r"""A seasonal ARIMA process, in the conventions of statsmodels' SARIMAX.

    Parameters
    ----------
    order : (p, d, q)
        The AR order, the number of differences (at most 2) and the MA order.
    seasonal_order : (P, D, Q, s), optional
        The same for the seasonal part, and its period. The longest AR or MA lag
        may be at most 400.
    ar, ma, seasonal_ar, seasonal_ma : sequence of float, optional
        The coefficients.
    sigma2 : float, optional
        The variance of the innovations.

    Notes
    -----
    .. math:: \phi(B)\,\Phi(B^s)\,(1-B)^d (1-B^s)^D X_t
              = \theta(B)\,\Theta(B^s)\,\varepsilon_t

    A wavelet removes one ordinary difference by itself. With any more, a fit
    differences the data first, and its wavelet variances are those of the differenced
    series. In a sum, the other components are differenced with it.

    Examples
    --------
    >>> SARIMA((0, 1, 1), (0, 1, 1, 12)).param_names
    ['sarima.ma.L1', 'sarima.ma.S.L12', 'sarima.sigma2']
    """

    _orders: dict[str, tuple[int, ...]]

    def __init__(
        self,
        order: Sequence[int],
        seasonal_order: Sequence[int] = (0, 0, 0, 0),
        *,
        ar: Coefficients = None,
        ma: Coefficients = None,
        seasonal_ar: Coefficients = None,
        seasonal_ma: Coefficients = None,
        sigma2: float | None = None,
    ) -> None:
        order = _check_orders(order, "order", {"p": MAX_ORDER, "d": 2, "q": MAX_ORDER})
        seasonal = _check_orders(
            seasonal_order,
            "seasonal_order",
            {"P": MAX_ORDER, "D": 2, "Q": MAX_ORDER, "s": MAX_LAG},
        )
        (p, _, q), (big_p, _, big_q, period) = order, seasonal
        if period < 2 and any(seasonal[:3]):
            raise ValueError("A seasonal part needs a period s of at least 2.")
        longest = max(p + big_p * period, q + big_q * period)
        if longest > MAX_LAG:
            raise ValueError(
                f"These orders reach back {longest} lags, and the limit is {MAX_LAG}. "
                "Lower them, or model a long season with SIN()."
            )
        self.__dict__["_orders"] = {"order": order, "seasonal_order": seasonal}
        super().__init__([ar, ma, seasonal_ar, seasonal_ma], sigma2)

    def _rgmwm_kernel(self) -> LinearKernel:
        (p, d, q), (big_p, big_d, big_q, period) = self._orders.values()
        factors = (
            Factor("ar", "ar", p),
            Factor("ma", "ma", q),
            Factor("seasonal_ar", "ar", big_p, period),
            Factor("seasonal_ma", "ma", big_q, period),
        )
        return linear_kernel(factors, (1,) * d + (period,) * big_d, "sarima")

    def _arguments(self) -> dict[str, Any]:
        return self._orders | self._coefficient_arguments()

    def _call(self) -> str:
        order, seasonal = self._orders.values()
        parts = [str(order), str(seasonal)] if any(seasonal) else [str(order)]
        parts += [f"{k}={v!r}" for k, v in self._coefficient_arguments().items()]
        return f"SARIMA({', '.join(parts)})"
