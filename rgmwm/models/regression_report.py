"""What a fit has to say about its regressors."""

import numpy as np
from statsmodels.tools.sm_exceptions import SpecificationWarning

from rgmwm._warnings import IdentificationWarning, Notice
from rgmwm.estimation.decomposition import has_mean
from rgmwm.estimation.record import FitRecord


def _absorbed(record: FitRecord) -> list[str]:
    coefficients, names = record.fit.coefficients, record.fit.all_names
    if coefficients is None:
        return []
    places = np.compress(coefficients.unidentified, coefficients.places)
    return [names[place] for place in places]


def _is_expected(record: FitRecord, absorbed: list[str]) -> bool:
    """Whether just a constant is absorbed, which came along with something else."""
    design = record.source.design
    if design is None or absorbed not in (["const"], ["Intercept"]):
        return False
    is_asked_for = design.trend == "c" and design.constant == "const"
    return not is_asked_for or has_mean(record.fit.given)


def regression_problems(record: FitRecord) -> list[Notice]:
    """Return what the user should act on."""
    found: list[Notice] = []
    absorbed, coefficients = _absorbed(record), record.fit.coefficients
    if absorbed and not _is_expected(record, absorbed):
        drift = " For a drift, use DR() or trend='ct'." * (absorbed == ["const"])
        text = (
            f"Not identified: {', '.join(absorbed)}. An integrated process absorbs a "
            "constant, a twice integrated one a line, and a seasonal one a fixed "
            "season; and a regressor cannot be told from an outlier if it moves only "
            "there. The value is least squares', with no standard error: drop it."
            + drift
        )
        found.append((text, IdentificationWarning))
    if coefficients and coefficients.lacks_constant:
        text = (
            "The residuals plainly have a mean, which the model sets to zero. That "
            "biases the coefficients: add a constant, with trend='c'."
        )
        found.append((text, SpecificationWarning))
    return found


def regression_notes(record: FitRecord) -> list[str]:
    """Return what a reader should know besides."""
    if record.source.design is None:
        return []
    found = [
        "The coefficients are generalised least squares estimates under the fitted "
        "process, with Student's intervals."
    ]
    if _is_expected(record, absorbed := _absorbed(record)):
        found.append(
            f"The constant ({absorbed[0]}) is absorbed by the integrated process, "
            "which has no level to return to. Its value is the residuals' mean level, "
            "and nothing else depends on it."
        )
    return found
