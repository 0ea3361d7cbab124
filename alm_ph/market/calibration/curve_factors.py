"""The factors of the government curves and the spread curve, and the maturities at which the model has them.

A level and a slope reproduce two maturities exactly and the others by regression. Where that leaves year 0
far from what was observed, single maturities get factors of their own.
"""

from dataclasses import dataclass

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.market.calibration.estimation import SMALLEST_VARIANCE, centred, regression
from alm_ph.market.calibration.observations import CURVES, Observations
from alm_ph.market.calibration.zero_curves import interpolated
from alm_ph.market.parts import floored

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
    observed: Observations, shadow_rates: dict[str, Floats], start: int | None, softness: float, floor: float
) -> dict[str, CurveFactors]:
    """The factors of every curve, enough of them to reproduce the firm's in the year at position `start`.

    `floor` is the Treasury's. Without a `start`, each curve has only its level and its slope.
    """
    curves = {key: _level_and_slope(observed, key, rates) for key, rates in shadow_rates.items()}
    if start is None:
        return curves
    # Maturities that the firm does not quote are there only to keep its curve above the Treasury's.
    allowed = TOLERATED_ERRORS if observed.is_quoted["corporate"].any(axis=1).all() else REFINED_ERRORS
    while True:
        errors = np.array(
            [
                floored(curves[key].fitted()[:, start], softness, lowest)
                - floored(shadow_rates[key][:, start], softness, lowest)
                for key, lowest in zip(CURVES, (floor, 0.0), strict=True)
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
    name = key.rpartition(".")[2]
    factors = {f"{name}_level": centred(level)}
    slope = shadow_rates[0] - level
    # A curve with one quote is flat. With more, a slope that never moves is a fault to report.
    quoted = observed.is_quoted.get("corporate" if key == "spread" else key, np.zeros((1, 1), dtype=bool))
    if quoted.any(axis=1).sum() > 1 or np.nanvar(slope) >= SMALLEST_VARIANCE:
        factors[f"{name}_slope"] = centred(slope)
    return CurveFactors(shadow_rates, factors)
