"""Strategies: each takes a block of paths, and replays the issues that it would make on them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from alm_ph.arrays import Floats, Ints
from alm_ph.case import Case
from alm_ph.debt import Coefficients, Replay
from alm_ph.sampled_paths.nodes import DecisionNodes
from alm_ph.sampled_paths.observed import observe
from alm_ph.scenarios import Paths

Strategy = Callable[[Paths, Coefficients], Replay]
# For each detailed year, the long issues as [node, bond].
IssuesByNode = Sequence[Floats]


def issues_along(nodes: Ints, issues: IssuesByNode) -> Floats:
    """The issues of paths through `nodes[year, path]`, as [decision, path]."""
    return np.vstack([amounts.T[:, node] for node, amounts in zip(nodes, issues, strict=True)])


@dataclass(frozen=True)
class Rules:
    """A plan on decision nodes."""

    nodes: DecisionNodes
    issues: IssuesByNode

    def __call__(self, paths: Paths, numbers: Coefficients) -> Replay:
        reached = self.nodes.nodes_of(observe(self.nodes.series, paths, numbers), numbers.scenarios)
        return Replay(numbers, issues_along(reached, self.issues))


def fixed_plan(issues: Floats) -> Strategy:
    """The same `issues[year, bond]` whatever happens."""
    return Rules(DecisionNodes(len(issues)), list(issues[:, None]))


def short_only(paths: Paths, numbers: Coefficients) -> Replay:
    return Replay(numbers, np.zeros((numbers.decisions, numbers.scenarios)))


def funding_mix(case: Case, shares: Mapping[str, float]) -> Strategy:
    """Each detailed year's need, which the short bond alone would meet, raised in these `shares` by bond.

    A bond's fee is raised too. What its cap or its minimum size forbids is left to the short bond.
    """
    menu = case.menu
    total = sum(shares.values())
    per_need = np.array([shares.get(each.name, 0.0) / (1 - each.fee) for each in menu.instruments]) / total

    def follow(paths: Paths, numbers: Coefficients) -> Replay:
        issues = np.zeros((menu.decisions, numbers.scenarios))
        for year in range(menu.years):
            need = Replay(numbers, issues).short_debt[year]
            amounts = np.minimum(np.outer(per_need, need), numbers.most_issue[menu.of_year(0), None])
            if year == 0:
                amounts[amounts < numbers.min_issue[:, None]] = 0
            issues[menu.of_year(year)] = amounts
        return Replay(numbers, issues)

    return follow
