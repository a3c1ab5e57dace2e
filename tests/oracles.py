"""Slow, plain computations that share no code with the package."""

import json
from pathlib import Path

import numpy as np
import pywt
from scipy import integrate, optimize, stats

DATA = Path(__file__).parent / "data"
R_VALUES = json.loads((DATA / "r_values.json").read_text())


def filter_of(level, wavelet="haar"):
    """A level's MODWT filter for np.convolve, by the cascade."""
    bank = pywt.Wavelet(wavelet)
    low, high = (
        (bank.dec_lo, bank.dec_hi) if "sym" in wavelet else (bank.rec_lo, bank.rec_hi)
    )
    taps = np.ones(1)
    for depth in range(level):
        spread = np.zeros((len(low) - 1) * 2**depth + 1)
        spread[:: 2**depth] = high if depth == level - 1 else low
        taps = np.convolve(taps, spread) / np.sqrt(2)
    return taps


def coefficients(y, level, wavelet="haar"):
    return np.convolve(y, filter_of(level, wavelet), "valid")


def variance_from_acov(acov, level, wavelet="haar"):
    taps = filter_of(level, wavelet)
    lags = np.abs(np.arange(1 - len(taps), len(taps)))
    return np.correlate(taps, taps, "full") @ acov[lags]


def variance_from_spectrum(spectrum, level):
    tau = 2**level

    def integrand(f):
        gain = 2 * np.sin(np.pi * f * tau / 2) ** 2 / (tau * np.sin(np.pi * f))
        return 2 * gain**2 * spectrum(f)

    edges = np.linspace(0, 0.5, tau + 1)
    return sum(integrate.quad(integrand, edges[i], edges[i + 1])[0] for i in range(tau))


def chi(r, psi, c):
    if psi == "huber":
        return np.minimum(r**2, c**2)
    return np.where(np.abs(r) < c, r**2 * (1 - (r / c) ** 2) ** 4, 0)


def m_estimate(w, psi, c):
    """The largest root of the paper's equation below twenty times the mean square."""
    pieces = [(0, c), (c, np.inf)]
    target = sum(
        2 * integrate.quad(lambda z: chi(z, psi, c) * stats.norm.pdf(z), *ends)[0]
        for ends in pieces
    )

    def equation(v):
        return chi(w / np.sqrt(v), psi, c).mean() - target

    high = 20 * np.mean(w**2)
    while equation(high / 1.2) < 0:
        high /= 1.2
    return optimize.brentq(equation, high / 1.2, high, xtol=1e-14 * high)
