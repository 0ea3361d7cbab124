"""One assumption about rates: paths to solve on, unseen paths to price on, and what the plan does on both."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.case import Case, with_changes
from alm_ph.debt import Coefficients, Replay, build_coefficients
from alm_ph.explanation.findings import LEAST_THAT_MATTERS, Gain, Outcome
from alm_ph.explanation.replanning import Replanned, Replanner
from alm_ph.market.source import market_file, whole_tree
from alm_ph.parallel.ranks import Ranks
from alm_ph.results.result import Result
from alm_ph.sampled_paths.pricing import FRESH, HELD_BACK, competitors, generated_blocks, price, table_blocks
from alm_ph.sampled_paths.sets import generated_sets, table_sets, tilt_toward_trouble
from alm_ph.sampled_paths.simulate import shifted
from alm_ph.sampled_paths.simulation import PLAN, Simulation
from alm_ph.sampled_paths.strategies import Strategy
from alm_ph.scenarios import Paths, Shape

# The solves use the first of the plan's own paths, and the prices the first of its unseen ones.
FITTED_PATHS = 1024
UNSEEN_PATHS = 16_384
# As a share of the least gain that matters.
ACCURACY = 0.05
OTHER = "the other"
Block = tuple[int, Paths, Floats]


class World:
    """It works on one process. `fitted` has the paths to solve on, with their probabilities."""

    def __init__(
        self,
        result: Result,
        case: Case,
        plan: Strategy,
        fitted: tuple[Paths, Floats],
        unseen: Sequence[Block],
    ) -> None:
        self.result = result
        self.case = case
        self.plan = plan
        self.basis_point = result.basis_point_value or 0.0
        self._fitted = fitted
        self._unseen = unseen
        # What the plan issues on each block of unseen paths, by the block's first path.
        self._planned: dict[int, Floats] = {}

    @classmethod
    def of(cls, result: Result, case: Case, plan: Strategy) -> "World":
        if case.scenarios.file is None:
            sampled = with_changes(case, {"scenarios.paths": FITTED_PATHS})
            sets = generated_sets(sampled, tilt_toward_trouble(sampled))
            unseen = generated_blocks(case, market_file(case), UNSEEN_PATHS, 0, Ranks())
        else:
            sets = table_sets(case, *whole_tree(case))
            unseen = table_blocks(sets.held_back)
        probability = sets.fitted.shape.probability[:FITTED_PATHS]
        paths = Paths.join(list(sets.fitted.blocks(np.arange(len(probability)))))
        return cls(result, case, plan, (paths, probability / probability.sum()), list(unseen))

    def under(self, view: str) -> "World":
        return World.of(self.result, with_changes(self.case, {"scenarios.view": view}), self.plan)

    def shifted(self, shift: float) -> "World":
        paths, probability = self._fitted
        unseen = [
            (number, shifted(self.case, block, shift), weights) for number, block, weights in self._unseen
        ]
        return World(
            self.result, self.case, self.plan, (shifted(self.case, paths, shift), probability), unseen
        )

    @cached_property
    def numbers(self) -> Coefficients:
        paths, probability = self._fitted
        return build_coefficients(self.case, Shape.of_paths(probability, 1), paths)

    @cached_property
    def replanner(self) -> Replanner:
        planned = self.plan(self._fitted[0], self.numbers).issues
        return Replanner(self.numbers, planned, ACCURACY * LEAST_THAT_MATTERS * self.basis_point)

    def simulation(self) -> Simulation:
        """The plan as it is, beside short debt and the case's mixes."""
        return self._price(competitors(self.case, self._as_planned, None, None))

    def better_deal(self, kept: Replanned) -> Replanned | None:
        """Other issues for today, if they beat those of `kept` by enough to matter, also on unseen paths."""
        best = self.replanner.best_deal(kept, LEAST_THAT_MATTERS * self.basis_point)
        if best is kept:
            return None
        gain = self.outcome(best, kept).with_penalties
        return best if gain.mean > 0 and gain.matters(self.basis_point) else None

    def outcome(self, other: Replanned, against: Replanned) -> Outcome:
        found = self._price({PLAN: self._strategy(against), OTHER: self._strategy(other)})
        row = found.strategies[OTHER]

        def gain(figure: str) -> Gain:
            margin = found.margin(row[f"{figure}_standard_error"])
            return Gain(mean=-row[figure], margin=0 if math.isnan(margin) else margin)

        return Outcome(
            issues=self._issues_today(other),
            in_cash=gain("cash_gain"),
            with_penalties=gain("gain"),
            breach_share=row["breach_share"],
            interest_deviation=row["interest_deviation"],
        )

    def _issues_today(self, replanned: Replanned) -> dict[str, float]:
        menu = self.case.menu
        issues = np.zeros((menu.decisions, 1))
        issues[menu.of_year(0), 0] = replanned.today
        short = Replay(replanned.numbers.part(slice(0, 1)), issues).short_debt.item(0, 0)
        amounts = dict(zip(menu.names, replanned.today.tolist(), strict=True))
        amounts[self.case.short_bond.name] = short
        return {name: amount for name, amount in amounts.items() if amount > 0}

    def _as_planned(self, paths: Paths, numbers: Coefficients) -> Replay:
        return Replay(numbers, self._planned_on(paths, numbers))

    def _planned_on(self, paths: Paths, numbers: Coefficients) -> Floats:
        if paths.span.start not in self._planned:
            self._planned[paths.span.start] = self.plan(paths, numbers).issues
        return self._planned[paths.span.start]

    def _strategy(self, replanned: Replanned) -> Strategy:
        """The strategy is priced under the limits and the minimum cash that it was fitted to."""
        fitted = replanned.numbers

        def follow(paths: Paths, numbers: Coefficients) -> Replay:
            issues = self.replanner.issues(replanned.weights, self._planned_on(paths, numbers), numbers)
            return Replay(replace(numbers, limits=fitted.limits, minimum_cash=fitted.minimum_cash), issues)

        return follow

    def _price(self, strategies: Mapping[str, Strategy]) -> Simulation:
        source = FRESH if self.case.scenarios.file is None else HELD_BACK
        return price(
            self.case, strategies, self._unseen, Ranks(), False, promised=self.result.promised, source=source
        )
