"""The whole contract between a process and the fitting code, and its defaults."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from rgmwm._checks import check_memory
from rgmwm._typing import Array
from rgmwm.optimize.parameters import Domain
from rgmwm.optimize.search import low_discrepancy
from rgmwm.processes.system import System
from rgmwm.wavelets.bank import Difference, FilterBank, lag_quadrature
from rgmwm.wavelets.signal import Signal


class Quantity(NamedTuple):
    """A name, a unit (u is the data's), and a function of the parameter values."""

    name: str
    unit: str
    formula: Callable[..., float]


_NODES_PER_OCTAVE = 16


def sum_twice(
    covariance: Callable[[Array, Array], Array], spans: Array, shape: Array, exact: int
) -> Array:
    """Return K(n) = -n c(0) / 2 - sum of (n - h) c(h) over 0 < h < n.

    Parameters
    ----------
    covariance : callable
        Gives c at integer lags, one row for each of ``shape``.
    spans : ndarray of int
        The values of n.
    shape : ndarray
    exact : int
        Lags up to this are summed one by one. The rest are integrated on a spline
        through geometrically spaced lags, so the cost is O(log n).
    """
    last = int(spans.max())
    exact = last if last <= 2 * exact else exact
    head = covariance(np.arange(exact + 1), shape)
    # Subtracting the far level keeps a short memory's sums from growing like n**2.
    level = head[:, -1:]
    slope = (head[:, :1] - level) / 2 - np.cumsum(head - level, axis=1)
    table = np.cumsum(slope, axis=1) - slope
    result = table[:, np.minimum(spans, exact)]
    if last == exact:
        return result

    from scipy.interpolate import CubicSpline

    count = int(_NODES_PER_OCTAVE * np.log2(4 * last / exact))
    nodes = np.unique(np.geomspace(exact / 2, 2 * last, count).astype(np.int64))
    tail = covariance(nodes, shape) - level
    # A search steps around an invalid shape, which must not stop the whole batch.
    invalid = ~np.isfinite(tail).all(axis=1)
    tail[invalid], result[invalid] = 0.0, np.nan
    spline = CubicSpline(nodes, tail, axis=1)
    integral = spline.antiderivative(2)

    def particular(n: Array) -> Array:
        # Euler-Maclaurin: the second difference of this is -c(n).
        return spline(n) / 12 - integral(n)

    far = spans > exact
    before, at = particular(np.array([exact - 1, exact])).T[:, :, None]
    line = slope[:, -2:-1] - (at - before)
    result[:, far] += particular(spans[far]) - at + line * (spans[far] - exact)
    return result


_MAX_EMBEDDING = 2**23
# The least that the transforms of twice the length hold for each value.
_BYTES = 64


def check_finite(values: Array, owner: str) -> Array:
    """Return values that come from an autocovariance, unless that was not finite."""
    if not np.isfinite(values).all():
        raise ValueError(
            f"The autocovariance of {owner} is not finite, or comes from a spectrum "
            "too sharp to integrate. Check it, or define autocovariance directly."
        )
    return values


def draw_stationary(
    autocovariance: Callable[[Array], Array], nobs: int, rng: np.random.Generator
) -> Array:
    """Draw a series by circulant embedding (Davies and Harte)."""
    size = fft.next_fast_len(max(nobs, 2), real=True)
    check_memory(
        _BYTES * size, f"Simulating {nobs:,} correlated values", "Simulate fewer."
    )
    while True:
        spectrum = fft.dct(autocovariance(np.arange(size + 1)), type=1)
        if -spectrum[spectrum < 0].sum() <= 1e-9 * spectrum.sum():
            break
        if size >= _MAX_EMBEDDING:
            raise ValueError(
                "Cannot simulate: the autocovariance is not positive definite, or "
                f"does not decay within {size:,} lags. Check it and its parameters."
            )
        size *= 4
    noise = fft.rfft(rng.standard_normal(2 * size))
    return fft.irfft(noise * np.sqrt(np.maximum(spectrum, 0)))[:nobs]


# The lag beyond which an autocovariance is smooth enough to interpolate.
_SMOOTH_BEYOND = 128
# A covariance may take a megabyte for each shape, and a profile asks for thousands.
_BATCH = 128
# A quadrature's weights number its window times the levels squared, at most.
_MOST_WEIGHTS = 2**26


def _filtered(
    function: Callable[[Array, Array], Array], lags: Array, weights: Any, shape: Array
) -> Array:
    """Return weighted sums of a covariance over its lags, for each shape."""
    if len(shape) <= _BATCH:
        return np.maximum(function(lags, shape) @ weights, 0)
    batches = np.split(shape, range(_BATCH, len(shape), _BATCH))
    return np.concatenate([_filtered(function, lags, weights, b) for b in batches])


class Kernel(ABC):
    """One kind of latent process, with no values: a covariance function and its uses.

    A subclass must give `prefix`, `domain` and `covariance`. A ``shape`` is a batch
    with one row per candidate, at unit scale (see `Domain`), and ``values`` are all
    the parameters. Kernels are equal if their processes differ only in their values.
    """

    @property
    @abstractmethod
    def prefix(self) -> str:
        """What the parameters' names start with."""

    @property
    @abstractmethod
    def domain(self) -> Domain:
        """The parameters and their valid values."""

    @property
    def dimensions(self) -> tuple[int, ...]:
        """Whether it describes a series (1), a field (2), or either."""
        return (1,)

    # Moments

    @abstractmethod
    def covariance(self, lags: Array, shape: Array) -> Array:
        """Return the autocovariance, up to an added constant, which no filter sees.

        Minus the semivariogram therefore serves, and near or at a unit root it is
        the form that does not cancel.
        """

    def stationary_variance(self, shape: Array) -> float:
        """Return one shape's variance about its mean: infinite if it has no mean.

        It settles the constant that `covariance` leaves open.
        """
        return self.covariance(np.zeros(1, int), shape).item()

    def sum_covariance(self, spans: Array, shape: Array) -> Array:
        """Return minus half the variance of a sum of n, up to a multiple of n**2."""
        return sum_twice(self.covariance, spans, shape, _SMOOTH_BEYOND)

    def oscillation_length(self, shape: Array) -> float:
        """Return the e-folding number of lags of any oscillation in `covariance`."""
        return 0.0

    def variances(self, bank: FilterBank, shape: Array) -> Array:
        """Return the mean square of each filter's output."""
        if bank.is_haar:
            return _filtered(self.sum_covariance, *bank.step_quadrature, shape)
        # A search passes through wild shapes, which must not set its cost.
        widest = min(2**17, _MOST_WEIGHTS // bank.levels**2)
        limit = widest if len(shape) == 1 else 2**11
        reach = np.clip(24 * self.oscillation_length(shape), _SMOOTH_BEYOND, limit)
        lags, weights = lag_quadrature(bank, 2 ** int(np.log2(reach)))
        return _filtered(self.covariance, lags, weights, shape)

    # Departures from Gaussian noise

    def cycles(self, shape: Array) -> float | None:
        """Return the frequency per sample of a deterministic process's filtered output.

        It is zero for a constant output, and None for a random process.
        """
        return None

    @property
    def shock_kurtosis(self) -> float:
        """The excess kurtosis of the independent shocks that drive the process."""
        return 0.0

    def cumulants(self, bank: FilterBank, orders: Array) -> Array:
        """Return each filter's standardised cumulants, for a column of orders."""
        return np.zeros((len(orders), len(bank)))

    # What a fit does with the data

    @property
    def differencing(self) -> tuple[int, ...]:
        """The lags at which to difference data, for the moments above to hold."""
        return ()

    @property
    def undifferenced(self) -> "Kernel":
        """The kernel without the differencing that others in its sum have asked for."""
        return self

    @property
    def periods(self) -> tuple[int, ...]:
        """The seasons whose recurring peaks are no outliers."""
        return ()

    @property
    def lag_moments(self) -> tuple[Difference, ...]:
        """Differences whose variances show what the dyadic scales miss."""
        return ()

    def start_shapes(self, levels: int) -> Array:
        """Return shapes that cover what this many levels can show, to search from."""
        count = len(self.domain.shape_positions)
        if count == 0:
            return np.empty((1, 0))
        return self.domain.constrain(4 * low_discrepancy(24 * count, count) - 2, {})

    def shapes_from_data(self, signal: Signal) -> Array:
        """Return a deterministic process's likeliest shapes, read off the series."""
        return np.empty((0, len(self.domain.shape_positions)))

    # After a fit

    def unit_roots(self, shape: Array, nobs: int) -> Array:
        """Mark the shapes that make a root which hardly decays in ``nobs`` steps."""
        return np.zeros(shape.shape[1], bool)

    def draw(self, values: Array, nobs: int, rng: np.random.Generator) -> Array:
        """Simulate the process, by default as a stationary Gaussian one."""
        shape, scale = self.domain.split(values)

        def autocovariance(lags: Array) -> Array:
            return check_finite(self.covariance(lags, shape)[0], self.prefix)

        return np.sqrt(scale) * draw_stationary(autocovariance, nobs, rng)

    def system(self, values: Array, span: int) -> System | None:
        """Return a state space form that holds over ``span`` values.

        A process without one enters the filter as a long autoregression.
        """
        return None

    def least_systems(self, values: Array, span: int) -> Sequence[System | None]:
        """Return the same for each row of values, in the fewest states."""
        return [self.system(own, span) for own in values]

    def at_step(self, values: Array, step: float) -> Array | None:
        """Return the values of the same process at ``step`` times its time step.

        None says that it has no form in continuous time.
        """
        return None

    def quantities(self, fs: float) -> list[Quantity]:
        """Return what the parameters mean in continuous time."""
        return []
