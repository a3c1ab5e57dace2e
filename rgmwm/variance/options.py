"""The options of step one, checked once."""

from dataclasses import dataclass
from typing import Any

from rgmwm._checks import MAX_LEVELS, check_flag, check_integer
from rgmwm.variance.psi import DEFAULT_EFFICIENCY, Classical, Psi, make_psi
from rgmwm.wavelets.families import canonical_name, filter_length, max_level

TUNING = ("psi", "efficiency", "c", "distribution")


def nobs_needed(wavelet: str, levels: int) -> int:
    """Return the shortest series that has this many levels."""
    return max(2**levels + 1, filter_length(wavelet, levels))


@dataclass(frozen=True)
class Options:
    """How to estimate the wavelet variance.

    ``levels=None`` asks for all, and ``periods`` are seasons known to a model.
    """

    psi: Psi
    wavelet: str
    levels: int | None
    screen: bool
    periods: tuple[int, ...] = ()

    @property
    def is_plain(self) -> bool:
        """Whether this is the classical estimate of all the values, outliers too."""
        return not (self.psi.is_robust or self.screen)

    def level_count(self, nobs: int) -> int:
        """Return the number of levels to compute for a series of this length."""
        available = max_level(self.wavelet, nobs)
        wanted = self.levels or max(available, 1)
        if wanted > available:
            remedy = f"levels={available} or fewer" if available else "wavelet='haar'"
            raise ValueError(
                f"Level {wanted} of wavelet {self.wavelet!r} needs "
                f"{nobs_needed(self.wavelet, wanted):,} observations, and endog has "
                f"{nobs:,}. Use {remedy}."
            )
        return wanted


def make_options(
    robust: bool,
    *,
    psi: str = "tukey",
    efficiency: float = DEFAULT_EFFICIENCY,
    c: float | None = None,
    distribution: Any = None,
    wavelet: str = "haar",
    levels: int | None = None,
    screen: bool = False,
) -> Options:
    """Check a user's options."""
    return Options(
        make_psi(psi, efficiency, c, distribution) if robust else Classical(),
        canonical_name(wavelet),
        None if levels is None else check_integer(levels, "levels", 1, MAX_LEVELS),
        check_flag(screen, "screen"),
    )
