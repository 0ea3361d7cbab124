"""A plan's scenarios boiled down to figures by year. The leverage study and a solve's report show these."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from alm_ph.arrays import Floats
from alm_ph.case import Case

SERIES = ("probability", "cash", "debt", "assets")
USUAL_TARGETS = (0.35, 0.5)
INSOLVENT = "insolvent"
# An optimal plan often sits exactly on a target or at no debt, give or take the solver's rounding.
ROUNDING = 1e-7


@dataclass(frozen=True)
class Balances:
    """Indexed [year 0..T, scenario]."""

    probability: Floats
    cash: Floats
    debt: Floats
    assets: Floats

    @classmethod
    def of(cls, paths: pd.DataFrame, case: Case) -> "Balances":
        order = np.argsort(paths["year"].to_numpy(), kind="stable")
        return cls(
            *(paths[name].to_numpy(float)[order].reshape(case.horizon.years + 1, -1) for name in SERIES)
        )

    def mean(self, values: np.ndarray) -> Floats:
        """By year, for values of the first years."""
        return (values * self.probability[: len(values)]).sum(axis=1)

    def quantiles(self, values: Floats, levels: Sequence[float]) -> Floats:
        """[level, year], weighted by probability."""
        return np.quantile(
            values, levels, axis=1, weights=self.probability[: len(values)], method="inverted_cdf"
        )


def leverage_bands(balances: Balances, case: Case) -> pd.DataFrame:
    """The probability of each band of debt ÷ assets in the years 0..T−1.

    Debt above assets is insolvent, and so is any debt when assets are 0 or less. No debt is the lowest band.
    """
    edges = sorted({*(case.objective.leverage_targets or USUAL_TARGETS), 1.0})
    debt, assets = balances.debt[:-1], np.maximum(balances.assets[:-1], 0)
    slack = ROUNDING * balances.mean(debt + assets).max()
    band = np.sum([debt > edge * assets + slack for edge in edges], axis=0)
    names = [
        f"up to {100 * edges[0]:g} %",
        *(f"{100 * a:g} to {100 * b:g} %" for a, b in pairwise(edges)),
        INSOLVENT,
    ]
    rows = [
        (year, name, probability)
        for number, name in enumerate(names)
        for year, probability in enumerate(balances.mean(band == number).tolist())
    ]
    return pd.DataFrame(rows, columns=["year", "band", "probability"])


def expected_issues(plan: pd.DataFrame, case: Case) -> pd.DataFrame:
    """By detailed year and bond, zeros included."""
    every = pd.MultiIndex.from_product(
        [range(case.horizon.detailed_years), [bond.name for bond in case.bond]], names=["year", "bond"]
    )
    weighted = (
        (plan["amount"] * plan["probability"]).astype(float).groupby([plan["year"], plan["bond"]]).sum()
    )
    return weighted.reindex(every, fill_value=0.0).rename("amount").reset_index()


def maturity_ladder(issues: pd.DataFrame, case: Case) -> pd.DataFrame:
    """The expected principal that the `expected_issues` repay, by year and bond."""
    schedules = {bond.name: bond.schedule for bond in case.bond}
    due = [
        (year + age, bond, amount * share)
        for year, bond, amount in issues.itertuples(index=False)
        for age, share in enumerate(schedules[bond], 1)
    ]
    return pd.DataFrame(due, columns=issues.columns).groupby(["year", "bond"], as_index=False).sum()
