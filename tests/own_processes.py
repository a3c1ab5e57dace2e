"""Users' own processes. The saved files in tests/data name them by this path."""

import numpy as np

from rgmwm import AR1, CustomProcess


class Cauchy(CustomProcess):
    bounds = {"length": (0, np.inf)}

    def autocovariance(self, lags, length):
        return 1 / (1 + (lags / length) ** 2)


class Powered(CustomProcess):
    """Keeps a setting of its own, as a subclass of an immutable class must."""

    bounds = {"length": (0, np.inf)}

    def __init__(self, *args, power=1.0, **kwargs):
        object.__setattr__(self, "power", power)
        super().__init__(*args, **kwargs)

    def autocovariance(self, lags, length):
        return np.exp(-((lags / length) ** self.power))


class Bias(AR1):
    """A built-in process under another name."""
