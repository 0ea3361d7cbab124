"""The factors of the Treasury curve and the spread curve, and the maturities at which the model has them.

A level and a slope reproduce two maturities exactly and the others by regression. Where that leaves year 0
far from what was observed, single maturities get factors of their own.
"""

from dataclasses import dataclass

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.calibration.estimation import SMALLEST_VARIANCE, centred, regression
from alm_ph.calibration.observations import CURVES, Observations, interpolated
from alm_ph.market.model import floored

# A level and a slope may miss the rates of year 0 by this much. A Treasury zero rate that is bootstrapped
# from few quotes is itself less certain than the firm's yield, and no bond pays it.
TOLERATED_ERRORS = {"treasury": 0.01, "firm": 0.005}
# Once a curve needs more factors, they are added until no rate is missed by more than this.
REFINED_ERRORS = {"treasury": 0.001, "firm": 0.001}


@dataclass
class CurveFactors:
    """A curve's shadow rates (those before the floor) as [maturity, year], and the factors behind them."""

    shadow_rates: Floats
    factors: dict[str, Floats]

    def coefficients(self) -> tuple[Floats, Floats]:
        """The intercept as [maturity], and the loadings as [factor, maturity]."""
        return regression(self.shadow_rates, list(self.factors.values()))

    def fitted(self) -> Floats:
        intercept, loadings = self.coefficients()
        return intercept[:, None] + loadings.T @ np.array(list(self.factors.values()))


def needs_treasury_maturities(observed: Observations, start: int) -> bool:
    """Whether a curve through the firm's maturities alone would let it borrow below the Treasury.

    That is judged in the year at position `start`, and in the majority of years.
    """
    own = observed.at_firm_maturities()
    margin = interpolated(observed.maturities, own.maturities, own.firm_yields) - observed.values["treasury"]
    # Where the firm's own quotes lie below the Treasury's, more maturities would not help.
    margin = margin[~np.isin(observed.maturities, own.maturities)]
    is_below = margin < np.minimum(own.values["spread"].min(axis=0), 0)
    return bool(
        is_below[:, start].any() or (2 * is_below.sum(axis=1) > (~np.isnan(margin)).sum(axis=1)).any()
    )


def curve_factors(
    observed: Observations, shadow_rates: dict[str, Floats], start: int, softness: float
) -> dict[str, CurveFactors]:
    """The factors of both curves, enough of them to reproduce the year at position `start`."""
    curves = {key: _level_and_slope(observed, key, shadow_rates[key]) for key in CURVES}
    # Maturities that the firm does not quote are there only to keep its curve above the Treasury's.
    allowed = TOLERATED_ERRORS if observed.is_quoted["corporate"].any(axis=1).all() else REFINED_ERRORS
    while True:
        errors = np.array(
            [
                floored(curve.fitted()[:, start], softness) - floored(curve.shadow_rates[:, start], softness)
                for curve in curves.values()
            ]
        )
        if abs(errors[0]).max() <= allowed["treasury"] and abs(errors.sum(axis=0)).max() <= allowed["firm"]:
            return curves
        allowed = REFINED_ERRORS
        worst, row = np.unravel_index(abs(errors).argmax(), errors.shape)
        curve = curves[CURVES[worst]]
        residual = (curve.shadow_rates - curve.fitted())[row]
        curve.factors[f"{CURVES[worst]}_{observed.maturities[row]}y"] = centred(residual)


def _level_and_slope(observed: Observations, key: str, shadow_rates: Floats) -> CurveFactors:
    level = shadow_rates[observed.level_row(key)]
    factors = {f"{key}_level": centred(level)}
    slope = shadow_rates[0] - level
    # A curve with no quote beyond one year is flat. With one, a slope that never moves is a fault to report.
    has_longer_quote = observed.is_quoted["treasury" if key == "treasury" else "corporate"][1:].any()
    if has_longer_quote or np.nanvar(slope) >= SMALLEST_VARIANCE:
        factors[f"{key}_slope"] = centred(slope)
    return CurveFactors(shadow_rates, factors)
