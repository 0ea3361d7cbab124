"""A replay with its kinks rounded off, whose value is smooth enough for a climb.

Each kink is a term max(z, 0): a limit's excess, the short debt, or the deficit in year T. Here its slope
passes evenly from 0 to 1 as z goes from −softness to +softness. Any slopes between 0 and 1 are feasible
multipliers of the path's LP, so they give a plane that lies above the true value of every plan.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.case.limits import MEASURES
from alm_ph.debt.coefficients import Coefficients
from alm_ph.debt.limits import ExcessWeights, weighted_sum
from alm_ph.debt.replay import Replay

# In multiples of the softness: a kink this near counts in full toward the curvature.
NEAR = 1.2


def soft_positive(z: Floats, softness: float) -> Floats:
    """max(z, 0), raised by at most softness / 4 near its kink."""
    slope = _slope(z, softness)
    return slope * (z + softness * (1 - slope))


def _slope(z: Floats, softness: float) -> Floats:
    slope = z * (0.5 / softness)
    slope += 0.5
    return np.minimum(np.maximum(slope, 0, out=slope), 1, out=slope)


class SoftReplay(Replay):
    """`values` lie below the true ones. The plane with `heights` and `supergradients` lies above them."""

    def __init__(self, coefficients: Coefficients, issues: Floats, softness: float) -> None:
        self._softness = softness
        super().__init__(coefficients, issues)

    def _run_forward(self, position: Floats, short_issues: Floats | None) -> None:
        numbers = self.coefficients
        for year, minimum in enumerate(numbers.minimum_cash):
            short = self.short_debt[year] = soft_positive(minimum - position[year], self._softness)
            cash = np.add(position[year], short, out=self.cash[year])
            position[year + 1] += numbers.cash_growth[year] * cash - numbers.short_growth[year] * short
        self._lacking = numbers.minimum_cash[:, None] - position[:-1]
        self._borrowing = self._breached(self._lacking)
        # What one more unit of cash in a year has become by the next.
        self.growth = numbers.cash_growth + self._borrowing * (numbers.short_growth - numbers.cash_growth)

    def _breached(self, excess: Floats) -> Floats:
        return _slope(excess, self._softness)

    def _terminal_slope(self) -> Floats:
        return 1 + (self.coefficients.insolvency_penalty - 1) * self._breached(-self.terminal_cash)

    def values(self) -> Floats:
        numbers = self.coefficients
        penalties = np.array([limit.penalty for limit in numbers.limits])
        by_year = np.tensordot(penalties, _nearness(self._limited_measures.breached), 1)
        for limit, _, breached in self._ladder:
            by_year[-1] += limit.penalty * _nearness(breached).sum(axis=0)
        rounding = np.einsum("ts,ts->s", by_year, numbers.compounding)
        rounding += (numbers.insolvency_penalty - 1) * _nearness(self._breached(-self.terminal_cash))
        return self._at_multipliers - self._softness * rounding

    def heights(self) -> Floats:
        rounding = np.einsum("ts,ts->s", self._cost_of_borrowing, _nearness(self._borrowing))
        return self._at_multipliers + self._softness * rounding

    def supergradients(self) -> Floats:
        breaches = [breached for *_, breached in self._ladder]
        return self._slopes(self._cash_worth, self._limited_measures.worth, breaches)

    def bends(self, random: np.random.Generator, caution: float) -> Floats:
        """Random vectors v, as [decision, scenario], for which the mean of v vᵀ is minus the Hessian.

        Each kink adds its own gradient, times the root of its curvature and a random sign. One that is
        further off than the softness has no curvature, but is given `caution` / (2 × its distance), so that
        a step does not run into it blindly.
        """
        numbers = self.coefficients

        def shaken(z: Floats) -> Floats:
            distance = np.abs(z, dtype=np.float32)
            curvature = np.maximum(distance, self._softness)
            np.divide(caution / 2, curvature, out=curvature)
            np.maximum(
                curvature,
                (distance < NEAR * self._softness) * np.float32(0.5 / self._softness),
                out=curvature,
            )
            bits = np.unpackbits(np.frombuffer(random.bytes(z.size // 8 + 1), np.uint8), count=z.size)
            return np.sqrt(curvature, out=curvature) * (2 * bits.view(np.int8) - 1).reshape(z.shape)

        root = np.sqrt(numbers.compounding)
        penalties = np.array([limit.penalty for limit in numbers.limits])
        breached = shaken(self._limited_measures.excess)
        breached /= np.sqrt(penalties)[:, None, None]
        worth = ExcessWeights(numbers.limits, numbers).worth(breached)
        worth *= root
        direct = self._direct_worth(worth) + shaken(self._lacking) * np.sqrt(self._cost_of_borrowing.clip(0))
        last = shaken(self.terminal_cash) * np.sqrt(numbers.insolvency_penalty - 1)
        breaches = [shaken(excess) / (np.sqrt(limit.penalty) * root[-1]) for limit, excess, _ in self._ladder]
        return self._slopes(self._carried_back(direct, last), worth, breaches)

    @cached_property
    def _at_multipliers(self) -> Floats:
        return super().values()

    @cached_property
    def _cash_worth(self) -> Floats:
        return self._carried_back(self._direct_worth(self._limited_measures.worth), self._terminal_slope())

    @cached_property
    def _cost_of_borrowing(self) -> Floats:
        """What it costs by year T to borrow one unit short and hold it as cash for the year."""
        numbers = self.coefficients
        saving, repaying = self._saving_and_repaying(self._limited_measures.worth)
        return repaying - saving + (numbers.short_growth - numbers.cash_growth) * self._cash_worth[1:]

    def _saving_and_repaying(self, worth: Floats) -> tuple[Floats, Floats]:
        """What a unit of cash does for its own year's limits, if it is held and if it repays short debt."""
        measures = [(MEASURES[name], series) for name, series in zip(self._limited, worth, strict=True)]
        saving = weighted_sum((measure.cash, series) for measure, series in measures)
        return saving, -weighted_sum((measure.short, series) for measure, series in measures)

    def _direct_worth(self, worth: Floats) -> Floats:
        saving, repaying = self._saving_and_repaying(worth)
        return saving + self._borrowing * (repaying - saving)

    def _carried_back(self, direct: Floats, last: Floats) -> Floats:
        cash_worth = np.vstack([direct, last])
        for year in reversed(range(len(direct))):
            cash_worth[year] += self.growth[year] * cash_worth[year + 1]
        return cash_worth

    def _slopes(self, cash_worth: Floats, measure_worth: Floats, ladder: Sequence[Floats]) -> Floats:
        numbers = self.coefficients
        worth = dict(zip(self._limited, measure_worth, strict=True))
        self._add_worth_after_horizon(worth, ladder)
        return numbers.slopes_of_decisions(numbers.books.slopes(cash_worth, worth))


def _nearness(slope: Floats) -> Floats:
    """Times the softness, it is how far the rounded kink lies above the line through 0 with its slope."""
    return slope * (1 - slope)
