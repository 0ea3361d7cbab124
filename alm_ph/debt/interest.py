"""The interest bill: that of the long issues, the short debt and the old debt, put together."""

import math
from dataclasses import dataclass

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.debt.coefficients import Coefficients


@dataclass(frozen=True)
class Interest:
    """What a plan pays in each of the years 0..T, by scenario: with swaps, without fees, before tax.

    It is worked out a year at a time, so that it can cover all of a rank's scenarios. `on_long_issues` stops
    with their last payment. Interest within the old debt's lumped payments is unknown, and is left out.
    """

    coefficients: Coefficients
    short_debt: Floats
    on_long_issues: Floats

    def on_new_debt(self, year: int) -> Floats:
        if year == 0:
            return np.zeros(self.coefficients.scenarios)
        numbers = self.coefficients
        paid = self.short_debt[year - 1] * numbers.rate_before_tax(numbers.short_growth[year - 1])
        return paid + self.on_long_issues[year] if year < len(self.on_long_issues) else paid

    def on_old_debt(self, year: int) -> Floats:
        old = self.coefficients.reported
        paid = old["interest"][year]
        return paid + old["index_interest"][year] if year < len(old["index_interest"]) else paid

    def total(self, year: int) -> Floats:
        return self.on_new_debt(year) + self.on_old_debt(year)

    def is_whole(self, year: int) -> bool:
        """Whether no lumped payments hide a part of that year's interest."""
        return not math.isnan(self.coefficients.reported["repaid"][year, 0])
