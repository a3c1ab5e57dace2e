"""Choose by the likelihood among fits that the moments cannot tell apart.

An AR root and an MA root that nearly cancel can sit almost anywhere, as can a dip in
the spectrum of a long autoregression. Noise puts them by the unit circle, where they
cost the moments little and a forecast much.
"""

import numpy as np

from rgmwm.estimation.estimate import Estimate
from rgmwm.estimation.moment_covariance import MomentCovariance
from rgmwm.optimize.descent import Descent
from rgmwm.optimize.ridge import differ, offsetting, shrunk
from rgmwm.whitening.likelihood import Likelihood

# The 95 % point of chi-square with one degree of freedom.
_TIED = 3.84


def settle_ties(best: Estimate, likelihood: Likelihood | None) -> Estimate:
    """Return the likeliest of the tied fits that the J-test does not reject."""
    criterion, mapping = best.criterion, best.criterion.parameter_map
    if likelihood is None or not offsetting(mapping) or not mapping.free_shapes.any():
        return best
    parts = zip(best.minima, shrunk(criterion, best.minima), strict=True)
    found = Descent(*map(np.concatenate, parts))
    tied = [best]
    for row in np.flatnonzero(found.costs <= found.costs[0] + _TIED):
        other = Descent(*(part[[row]] for part in found))
        if differ(mapping, other, best.minima):
            tied.append(best.preferring(other))
    if len(tied) == 1:
        return best
    for fit in sorted(tied, key=lambda fit: -likelihood.at(fit.spec)):
        own = MomentCovariance.under(fit.distribution)
        if fit is best or own.rejection(fit.sensitivity) <= 1:
            return fit
    return best
