"""A plan's issues as means by year. The leverage study and a solve's report show these."""

import pandas as pd

from alm_ph.case import Case


def expected_issues(plan: pd.DataFrame, case: Case) -> pd.DataFrame:
    """By detailed year and bond, zeros included."""
    every = pd.MultiIndex.from_product(
        [range(case.horizon.detailed_years), [each.name for each in case.menu.listed]], names=["year", "bond"]
    )
    weighted = (
        (plan["amount"] * plan["probability"]).astype(float).groupby([plan["year"], plan["bond"]]).sum()
    )
    return weighted.reindex(every, fill_value=0.0).rename("amount").reset_index()
