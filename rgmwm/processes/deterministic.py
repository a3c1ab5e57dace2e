"""The drift and the sinusoid, which shift the coefficients and add no noise."""

from abc import abstractmethod

import numpy as np

from rgmwm._typing import Array
from rgmwm.processes.component import Component
from rgmwm.processes.parameter import Parameter
from rgmwm.processes.periodogram import spectral_lines
from rgmwm.processes.rate import RateComponent
from rgmwm.processes.system import System
from rgmwm.processes.units import Quantity
from rgmwm.wavelets.bank import Difference, FilterBank
from rgmwm.wavelets.signal import Signal


class Deterministic(Component):
    """A component whose output through any filter is a constant or a sinusoid."""

    _is_random = False
    _scale_index = 0
    _scale_power = 2

    @property
    @abstractmethod
    def _cycles(self) -> float:
        """The output's frequency in cycles per sample, and zero for a constant."""

    def _covariance(self, lags: Array, shape: Array) -> Array:
        return np.zeros((len(shape), len(lags)))


class DR(Deterministic):
    r"""A linear drift.

    Parameters
    ----------
    omega : float, optional
        The slope per sample.

    Notes
    -----
    :math:`X_t = \omega t`, with Haar wavelet variance :math:`\omega^2\tau^2/16`.
    A fit takes the sign of :math:`\omega` from the data. Longer wavelets remove a
    line altogether, so a drift can be fitted only with Haar's.
    """

    _prefix = "dr"
    _parameters = (Parameter("omega"),)

    def __init__(self, omega: float | None = None) -> None:
        super().__init__(omega)

    @property
    def _cycles(self) -> float:
        return 0.0

    def _unit_variances(self, bank: FilterBank, shape: Array) -> Array:
        return bank.slope_response[None] ** 2

    def _sign_from_data(self, signal: Signal) -> float:
        lag = 2 * len(signal) // 3
        while lag > 1 and len(signal.sample_changes(lag)) < 5:
            lag //= 2
        return -1.0 if np.median(signal.sample_changes(lag)) < 0 else 1.0

    def _allan_variance(self, windows: Array) -> Array:
        return windows**2.0 / 2

    def _draw(self, nobs: int, rng: np.random.Generator) -> Array:
        return self._scale_value * np.arange(1.0, nobs + 1)

    def _system(self) -> System:
        one, slope = np.ones((1, 1)), np.array([self._scale_value])
        return System(one[0], one, 0 * one, intercept=slope, start=slope)

    def _quantities(self, fs: float) -> list[Quantity]:
        return [Quantity("drift", "u/s", lambda omega: omega * fs)]


class SIN(RateComponent, Deterministic):
    r"""A sinusoid of unknown phase.

    Parameters
    ----------
    amplitude : float, optional
        Half the distance from trough to crest.
    frequency : float, optional
        In Hz with a sampling rate, and otherwise in cycles per sample. It must be
        below half the sampling rate.
    fs : float, optional
        The sampling rate in Hz. A fit takes it from the data.

    Notes
    -----
    :math:`X_t = A \sin(2\pi f t / f_s + U)`, with :math:`U` uniform in a simulation.
    """

    _prefix = "sin"

    def __init__(
        self,
        amplitude: float | None = None,
        frequency: float | None = None,
        *,
        fs: float | None = None,
    ) -> None:
        super().__init__(amplitude, frequency, fs=fs)

    def _domain(self, fs: float | None) -> tuple[Parameter, ...]:
        nyquist = np.inf if fs is None else fs / 2
        return Parameter("amplitude", 0, closed=True), Parameter(
            "frequency", 0, nyquist
        )

    @property
    def _cycles(self) -> float:
        return float(self._shape.item()) / self._rate

    def _unit_variances(self, bank: FilterBank, shape: Array) -> Array:
        return bank.squared_gains(shape[:, 0] / self._rate) / 2

    @property
    def _extra_filters(self) -> tuple[Difference, ...]:
        # Lags that share no factor with the dyadic scales tell nearby lines apart.
        return (3,), (5,), (7,), (11,)

    def _spread_shapes(self, levels: int) -> Array:
        return self._rate * 2.0 ** -np.arange(1.2, levels + 1, 0.5)[:, None]

    def _shapes_from_data(self, signal: Signal) -> Array:
        return self._rate * spectral_lines(signal)[:, None]

    def _persistence(self, shape: Array) -> Array:
        return -shape[:, 0]

    def _allan_variance(self, windows: Array) -> Array:
        angle = np.pi * self._cycles
        return (np.sin(angle * windows) ** 2 / (windows * np.sin(angle))) ** 2

    def _tuned_to(self, signal: Signal) -> Component:
        # To keep its phase over the sample, a frequency must be right to well within
        # 1 / T. A periodogram's peak is, and a moment estimate is not.
        lines = spectral_lines(signal)
        near = lines[
            np.abs(lines - self._cycles) < 0.2 * self._cycles + 1 / len(signal)
        ]
        if len(near) == 0:
            return self
        return self._with_values([self._scale_value, near[0] * self._rate])

    def _draw(self, nobs: int, rng: np.random.Generator) -> Array:
        phase = self._cycles * np.arange(nobs) + rng.random()
        return self._scale_value * np.sin(2 * np.pi * phase)

    def _system(self) -> System:
        cos, sin = np.cos(2 * np.pi * self._cycles), np.sin(2 * np.pi * self._cycles)
        rotation = np.array([[cos, sin], [-sin, cos]])
        return System(np.array([1.0, 0.0]), rotation, np.zeros((2, 2)), n_diffuse=2)

    def _quantities(self, fs: float) -> list[Quantity]:
        return [
            Quantity("amplitude", "u", lambda amplitude, _: amplitude),
            Quantity("frequency", "Hz", lambda _, frequency: frequency),
        ]
