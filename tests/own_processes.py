"""Users' own classes. The saved files in tests/data name them by this path."""

import threading

import numpy as np

from rgmwm import AR1, GMWM, RW, CustomProcess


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


class Busy(Cauchy):
    """Has private names, a helper that does not pickle, and its own pickling."""

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        vars(self).update(_fs=100.0, lock=threading.Lock(), callback=self._kernel)

    def _kernel(self, x):
        return 1 / (1 + x**2)

    def autocovariance(self, lags, length):
        with self.lock:
            return self.callback(lags / length)

    def __getstate__(self):
        return {name: value for name, value in vars(self).items() if name != "lock"}

    def __setstate__(self, state):
        vars(self).update(state, lock=threading.Lock())


class Logged(GMWM):
    """A user's model, which is as busy."""

    def __init__(self, endog):
        super().__init__(endog, Busy() + RW())
        self._source, self.callback = "imu.csv", self.fit

    def __setstate__(self, state):
        vars(self).update(state)
