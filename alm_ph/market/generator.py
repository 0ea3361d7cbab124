"""From random shocks to a case's paths of rates and cash flows."""

from pathlib import Path

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.case import Case
from alm_ph.market.expectation import ProjectValue
from alm_ph.market.model import load_model
from alm_ph.market.projects import CASH_FLOW, SIGNS, portfolio_of
from alm_ph.market.simulation import observe, states_by_year
from alm_ph.tree import Paths
from alm_ph.tree.paths import DIVIDENDS, PROJECT_VALUE


class PathGenerator:
    """A case's projects under the market model in `file`.

    The 1-year Treasury rate is the floating index and the cash return, and the firm's yield is the Treasury
    rate plus its spread (paper 4.3.1).
    """

    def __init__(self, case: Case, file: Path, valued: bool = False) -> None:
        """Paths that are `valued` carry the projects' exact value. A tree takes its nodes' means."""
        self._model, self._cash_return = load_model(file), case.scenarios.cash_return
        self._portfolio = portfolio_of(case, self._model, str(file))
        self.factors = len(self._portfolio.state.factors)
        self.dimensions = self.factors * case.horizon.years
        self._value = ProjectValue(self._portfolio, case.firm.wacc, case.horizon.years) if valued else None
        pays_dividends = any(any(project.dividends) for project in case.project)
        self._series = [name for name in SIGNS if name != DIVIDENDS or pays_dividends] + [
            PROJECT_VALUE
        ] * valued
        fixed = "" if self._cash_return is None else f" with scenarios.cash_return = {self._cash_return}"
        self.origin = f"{file}{fixed}"

    def paths(self, span: range, shocks: Floats) -> Paths:
        """The scenarios `span`, from their standard normal `shocks[year − 1, factor, scenario]`."""
        model, factors = self._model, self._portfolio.state.factors
        index = np.empty((len(shocks) + 1, len(span)))
        series = {name: np.empty_like(index) for name in self._series}
        yields, spreads = (np.empty((len(model.maturities), *index.shape)) for _ in range(2))
        # An edited model may overflow; check_paths then names the place.
        with np.errstate(all="ignore"):
            for year, states in enumerate(states_by_year(self._portfolio.state, shocks)):
                treasury = observe(model.treasury, factors, states)
                spreads[:, year] = spread = observe(model.spread, factors, states)
                np.add(treasury, spread, out=yields[:, year])
                index[year] = treasury[0]
                known = self._portfolio.series(year, states)
                if self._value is not None:
                    known[PROJECT_VALUE] = self._value.at(year, states)
                for name, values in series.items():
                    values[year] = known[name]
        cash_return = index if self._cash_return is None else np.full_like(index, self._cash_return)
        maturities = np.array(model.maturities)
        return Paths(
            span, series.pop(CASH_FLOW), cash_return, index, maturities, yields, maturities, spreads, series
        )
