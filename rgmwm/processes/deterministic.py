"""The drift and the sinusoid, which shift the coefficients and add no noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from rgmwm._typing import Array
from rgmwm.optimize.parameters import Domain, Parameter
from rgmwm.processes.base import Component, RateComponent
from rgmwm.processes.kernel import Kernel, Quantity
from rgmwm.processes.system import System
from rgmwm.wavelets.bank import Difference, FilterBank
from rgmwm.wavelets.signal import Signal

_MAX_LENGTH = 2**20
_LINES = 4
# The number of frequencies whose median power is a peak's background.
_BAND = 64


def spectral_lines(signal: Signal) -> Array:
    """Return frequencies, in cycles per sample, that stand out from their band."""
    size = min(len(signal), _MAX_LENGTH)
    # Differences flatten a red spectrum and make gaps and spikes easy to bound.
    changes = np.diff(signal.take(np.arange(size))) / signal.scale
    changes = np.clip(np.nan_to_num(changes - np.nanmedian(changes)), -8, 8)
    length = fft.next_fast_len(2 * size, real=True)
    power = np.abs(fft.rfft(changes * np.hanning(size - 1), length)) ** 2 + 1e-300
    power = np.log(power)

    band = min(_BAND, len(power))
    bands = len(power) // band
    floor = np.median(power[: bands * band].reshape(bands, band), axis=1)
    bins = np.arange(len(power))
    height = power - np.interp(bins, (np.arange(bands) + 0.5) * band, floor)
    left, middle, right = power[:-2], power[1:-1], power[2:]
    peaks = np.flatnonzero((middle > left) & (middle >= right))
    peaks = peaks[np.argsort(-height[peaks + 1])[:_LINES]]
    # The vertex of a parabola through each peak's log power.
    shift = (right - left)[peaks] / (2 * (2 * middle - left - right)[peaks])
    return (peaks + 1 + shift) / length


@dataclass(frozen=True)
class DRKernel(Kernel):
    prefix = "dr"
    domain = Domain((Parameter("omega"),), scale_power=2)

    def covariance(self, lags: Array, shape: Array) -> Array:
        return -(lags[None] ** 2.0) / 2

    def sum_covariance(self, spans: Array, shape: Array) -> Array:
        return spans[None] ** 4.0 / 24

    def variances(self, bank: FilterBank, shape: Array) -> Array:
        return bank.slope_response[None] ** 2

    def cycles(self, shape: Array) -> float:
        return 0.0

    def draw(self, values: Array, nobs: int, rng: np.random.Generator) -> Array:
        return values[0] * np.arange(1.0, nobs + 1)

    def at_step(self, values: Array, step: float) -> Array:
        return values * step

    def system(self, values: Array, span: int) -> System:
        one, slope = np.ones((1, 1)), values.copy()
        return System(one[0], one, 0 * one, intercept=slope, start=slope)

    def quantities(self, fs: float) -> list[Quantity]:
        return [Quantity("drift", "u/s", lambda omega: omega * fs)]


class DR(Component):
    r"""A linear drift.

    Parameters
    ----------
    omega : float, optional
        The slope per sample.

    Notes
    -----
    :math:`X_t = \omega t`, with Haar wavelet variance :math:`\omega^2\tau^2/16`.
    A fit takes the sign of :math:`\omega` from the data. Longer wavelets remove a
    line altogether, so a drift needs Haar's, unless another component has the data
    differenced.
    """

    def __init__(self, omega: float | None = None) -> None:
        super().__init__(omega)

    def _rgmwm_kernel(self) -> Kernel:
        return DRKernel()


@dataclass(frozen=True)
class SINKernel(Kernel):
    rate: float
    prefix = "sin"

    @cached_property
    def domain(self) -> Domain:
        amplitude = Parameter("amplitude", 0, closed=True)
        parameters = amplitude, Parameter("frequency", 0, self.rate / 2)
        return Domain(parameters, scale_index=0, scale_power=2, ascending=True)

    def covariance(self, lags: Array, shape: Array) -> Array:
        return np.cos(2 * np.pi * shape / self.rate * lags) / 2

    def sum_covariance(self, spans: Array, shape: Array) -> Array:
        angle = np.pi * shape / self.rate
        return -((np.sin(angle * spans) / np.sin(angle)) ** 2) / 4

    def cycles(self, shape: Array) -> float:
        return float(shape.item()) / self.rate

    def variances(self, bank: FilterBank, shape: Array) -> Array:
        return bank.squared_gains(shape[:, 0] / self.rate) / 2

    @property
    def lag_moments(self) -> tuple[Difference, ...]:
        # Lags that share no factor with the dyadic scales tell nearby lines apart.
        return (3,), (5,), (7,), (11,)

    def start_shapes(self, levels: int) -> Array:
        return self.rate * 2.0 ** -np.arange(1.2, levels + 1, 0.5)[:, None]

    def shapes_from_data(self, signal: Signal) -> Array:
        return self.rate * spectral_lines(signal)[:, None]

    def draw(self, values: Array, nobs: int, rng: np.random.Generator) -> Array:
        amplitude, frequency = values
        phase = frequency / self.rate * np.arange(nobs) + rng.random()
        return amplitude * np.sin(2 * np.pi * phase)

    def at_step(self, values: Array, step: float) -> Array:
        return values * [1, step]

    def system(self, values: Array, span: int) -> System:
        angle = 2 * np.pi * (values[1] / self.rate)
        cos, sin = np.cos(angle), np.sin(angle)
        rotation = np.array([[cos, sin], [-sin, cos]])
        return System(np.array([1.0, 0.0]), rotation, np.zeros((2, 2)), n_diffuse=2)

    def quantities(self, fs: float) -> list[Quantity]:
        return [
            Quantity("amplitude", "u", lambda amplitude, _: amplitude),
            Quantity("frequency", "Hz", lambda _, frequency: frequency),
        ]


class SIN(RateComponent):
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

    def __init__(
        self,
        amplitude: float | None = None,
        frequency: float | None = None,
        *,
        fs: float | None = None,
    ) -> None:
        super().__init__(amplitude, frequency, fs=fs)

    def _kernel_at(self, rate: float) -> Kernel:
        return SINKernel(rate)
