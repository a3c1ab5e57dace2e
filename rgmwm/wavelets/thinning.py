"""Choose the coefficients of a long series that can be skipped.

Neighbouring coefficients of a coarse level cover nearly the same values, so a few of
them say as much as all. A pass then costs as much as seven levels, however many it has.
"""

from dataclasses import replace

import numpy as np

from rgmwm._typing import Array
from rgmwm.wavelets.bank import FilterBank

# With so many to half a window, white noise's estimates vary 0.1 % more than with all.
_PER_HALF = 32
# A level keeps at least so many, which cost next to nothing. Shorter series are exact.
_FEWEST = 2**17
# Coefficients are alike if the variance of their sums has grown by this factor from
# that of the values between two of them. It is 32 for white noise, and 1 for `QN`.
_ALIKE = 8.0


def thinned(bank: FilterBank, nobs: int, variances: Array | None = None) -> FilterBank:
    """Return the bank with coefficients skipped where the series has plenty.

    Given rough ``variances`` of the first levels, skip only what they show to be
    redundant. The coefficients of differenced noise are not.
    """
    halved: list[int] = []
    for level in range(1, bank.levels + 1):
        stride = 2 ** (len(halved) + 1)
        if 2 ** (level - 1) < _PER_HALF * stride or nobs < _FEWEST * stride:
            continue
        if variances is not None and level <= len(variances):
            sums = variances * 4.0 ** np.arange(len(variances))
            if not sums[level - 1] >= _ALIKE * sums[len(halved) + 1]:
                continue
        halved.append(level)
    return replace(bank, halved=tuple(halved))
