"""Some sampled paths held in memory, and the best plan for them on given decision nodes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from alm_ph.arrays import Floats, Ints
from alm_ph.case import Case
from alm_ph.debt import Coefficients, build_coefficients
from alm_ph.debt.leaves import Leaves
from alm_ph.methods.cuts.unbounded import Unbounded
from alm_ph.methods.lshaped import L_SHAPED
from alm_ph.parallel.ranks import Ranks
from alm_ph.policies.nodes import DecisionNodes
from alm_ph.policies.observed import SHORT_DEBT, Observed, market_series, observe
from alm_ph.policies.strategies import IssuesByNode, issues_along
from alm_ph.run.clock import Clock
from alm_ph.run.layout import Layout
from alm_ph.run.local import LocalProblem, typical_amount
from alm_ph.run.options import Options
from alm_ph.run.run import Run
from alm_ph.sampling.samples import Sample, coefficients_of
from alm_ph.tree import Paths, Shape

# These solves only guide the growth, and prove nothing. The second is a share of a typical issue.
GAP, ABS_GAP, MOST_ITERATIONS = 2e-5, 1e-4, 30


@dataclass(frozen=True)
class Batch:
    """The paths' coefficients, with probabilities that sum to 1, and all that a rule may read of them."""

    case: Case
    numbers: Coefficients
    observed: Observed

    @classmethod
    def of(cls, case: Case, sample: Sample, paths: Ints) -> "Batch":
        parts: list[Observed] = []

        def observing() -> Iterator[Paths]:
            for block in sample.blocks(paths):
                parts.append(
                    observe([*market_series(block), SHORT_DEBT], block, coefficients_of(case, block))
                )
                yield block

        probability = sample.shape.probability[paths]
        numbers = build_coefficients(case, Shape.of_paths(probability / probability.sum(), 1), observing())
        return cls(case, numbers, {name: np.hstack([part[name] for part in parts]) for name in parts[0]})

    def nodes_in(self, nodes: DecisionNodes) -> Ints:
        return nodes.nodes_of(self.observed, self.numbers.scenarios)

    def each_alone(self) -> Leaves:
        return Leaves(self.numbers, np.arange(self.numbers.scenarios))

    def plan_by_path(self, nodes: DecisionNodes, issues: IssuesByNode) -> Floats:
        """As [path, decision]."""
        return issues_along(self.nodes_in(nodes), issues).T

    def problem(self, nodes: DecisionNodes) -> LocalProblem:
        shape = nodes.shape(Shape.of_paths(self.numbers.probability, 1), self.nodes_in(nodes))
        assert shape.path_numbers is not None
        numbers = self.numbers.part(shape.path_numbers) if nodes.splits else self.numbers
        return LocalProblem(
            self.case,
            shape,
            Layout.whole(shape.scenarios),
            Ranks(),
            numbers,
            typical_amount(numbers, Ranks()),
        )

    def fit(
        self, nodes: DecisionNodes, clock: Clock, accuracy: float, start: Floats | None = None
    ) -> IssuesByNode:
        """The best issues on `nodes`, starting from any plan by path. May raise `Unbounded`."""
        problem = self.problem(nodes)
        options = Options(method=L_SHAPED.name, gap=GAP, abs_gap=accuracy, max_iterations=MOST_ITERATIONS)
        run = Run(problem, options, clock)
        if start is not None and problem.shape.path_numbers is not None:
            run.bracket.offer_plan(
                run.pricing.price(start[problem.shape.path_numbers[problem.leaves.starts]])
            )
        L_SHAPED.solve(run)
        return issues_by_node(problem, run.bracket.incumbent.issues)


def best_fixed_plan(case: Case, sample: Sample, paths: Ints) -> Floats | None:
    """The issues by [year, bond] that are best on these paths if nothing may depend on what happens."""
    batch, nodes = Batch.of(case, sample, paths), DecisionNodes(case.horizon.detailed_years)
    try:
        return np.vstack(batch.fit(nodes, Clock(), ABS_GAP / 10 * batch.problem(nodes).typical_issue))
    except Unbounded:
        return None


def issues_by_node(problem: LocalProblem, issues: Floats) -> IssuesByNode:
    """Collective. A plan's issues at every node, from each rank's `issues[leaf, decision]`."""
    shape, span, bonds = problem.shape, problem.span, problem.coefficients.long_bonds
    by_year = []
    for year in range(problem.coefficients.detailed_years):
        starts = shape.node_starts(year)[:-1]
        mine = problem.leaves.of_scenario[starts[(starts >= span.start) & (starts < span.stop)] - span.start]
        by_year.append(issues[mine, year * bonds : (year + 1) * bonds])
    return [np.vstack(parts) for parts in zip(*problem.ranks.gather_all(by_year), strict=True)]


def without_minimum_sizes(case: Case) -> Case:
    return case.model_copy(
        update={"bond": [bond.model_copy(update={"min_issue": 0.0}) for bond in case.bond]}
    )
