"""Follow a variance that switches between levels, from the past alone.

A GARCH model pays for its quickness in every calm month, and so learns of a rough spell
too late. A chain of levels costs nothing until it moves.

References
----------
Hamilton, J. D. (1989). A new approach to the economic analysis of nonstationary time
series and the business cycle. Econometrica, 57(2), 357-384.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from rgmwm._compiled import compiled
from rgmwm._typing import Array

# The variances that are tried, over the process's.
_LEVELS = 2.0 ** np.arange(-10, 18)
# The chains that are tried: the chance of a move, and of an event, at each step. The
# first two are steady, with light and with heavy tails.
_CHAINS = np.array([(0, 0.003), (0, 0.08), (0.005, 0.003), (0.03, 0.01), (0.15, 0.01)])
_STEADY = 2
# An event has Cauchy's distribution, at this many standard deviations.
_SPREAD = 3.0
# A move is by so many levels, or so.
_REACH = 2.0
# The older errors would cost time and change nothing.
_MEMORY = 2**10


class Regime(NamedTuple):
    """The next error's variance, and the share of its excess that each step keeps."""

    variance: float = 1.0
    persistence: float = 0.0

    def ahead(self, count: int) -> Array:
        return 1 + (self.variance - 1) * self.persistence ** np.arange(count)


@compiled
def _filter(densities: Array, moves: Array, chances: Array) -> float:
    """Return a chain's log likelihood, as its levels' ``chances`` go past the end."""
    total, size = 0.0, len(chances)
    seen = np.empty(size)
    for t in range(len(densities)):
        whole = 0.0
        for i in range(size):
            seen[i] = chances[i] * densities[t, i]
            whole += seen[i]
        total += np.log(whole)
        for j in range(size):
            chance = 0.0
            for i in range(size):
                chance += moves[j, i] * seen[i]
            chances[j] = chance / whole
    return total


def _equivalent_variance(chances: Array) -> float:
    """Return the variance of the Gaussian that has the mixture's 95 % interval."""
    tried = np.geomspace(_LEVELS[0], _LEVELS[-1], 8 * len(_LEVELS))
    squares = special.chdtri(1, 0.05) * tried[:, None] / _LEVELS
    missed = special.chdtrc(1, squares) @ chances
    return float(np.exp(np.interp(-0.05, -missed, np.log(tried))))


def latest_regime(squares: Array) -> Regime:
    """Return where the variance stands after some squared, standardised errors."""
    squares = squares[np.isfinite(squares)][-_MEMORY:]
    ratios = squares[:, None] / _LEVELS
    usual = np.exp(-ratios / 2) / np.sqrt(2 * np.pi * _LEVELS)
    event = 1 / (np.pi * _SPREAD * np.sqrt(_LEVELS) * (1 + ratios / _SPREAD**2))
    steps, stay = np.arange(len(_LEVELS)), np.eye(len(_LEVELS))
    jumps = 1 / (1 + ((steps - steps[:, None]) / _REACH) ** 2) - stay
    jumps /= jumps.sum(axis=0)
    start = (jumps + stay) @ (_LEVELS == 1) / 2
    chances, logs = np.tile(start, (len(_CHAINS), 1)), np.empty(len(_CHAINS))
    for k, (hazard, rare) in enumerate(_CHAINS):
        moves = stay + hazard * (jumps - stay)
        logs[k] = _filter(usual + rare * (event - usual), moves, chances[k])
    evidence = logs[_STEADY:].max() - logs[:_STEADY].max()
    # A steady Gaussian series gets past this less than once in a hundred.
    if not evidence > 0:
        return Regime()
    weights, steady = special.softmax(logs[_STEADY:]), np.exp(-evidence)
    mixed = steady * (_LEVELS == 1) + (1 - steady) * weights @ chances[_STEADY:]
    # One huge error leaves open ever larger ones, which no value has shown.
    means = np.cumsum(squares[::-1]) / np.arange(1, len(squares) + 1)
    variance = min(_equivalent_variance(mixed), max(means[1:].max(initial=0), 1))
    return Regime(variance, 1 - weights @ _CHAINS[_STEADY:, 0])
