"""Turning PH's iterates, which disagree at shared nodes, into non-anticipative plans with known values."""

from collections.abc import Sequence

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.engines.certificate import Solution
from alm_ph.methods.ph.bound import LagrangianBound
from alm_ph.methods.ph.core import CompiledPH
from alm_ph.run.checkpoint import Arrays
from alm_ph.run.run import Run


class PlanFinder:
    """There is a subclass for each way of pricing a plan. Every method is collective.

    Hedged issues are indexed [bundle, hedged issue], in the solvers' unit. PH's own iterates never depend on
    what happens here.
    """

    ph: CompiledPH

    def __init__(self, run: Run) -> None:
        self.run = run
        self.problem = run.problem
        self.bracket = run.bracket
        self.pricing = run.pricing

    def finishes_alone(self) -> bool:
        """Try to end the run before any model is built."""
        return False

    def follow(self, ph: CompiledPH) -> None:
        """Called once, before the bundles' first solve."""
        self.ph = ph

    def after_iteration(self, average: Floats, thorough: bool) -> None:
        """Offer a plan near the node averages. Costly ways may wait for an iteration that is `thorough`."""
        raise NotImplementedError

    def after_bound(self, proposal: Floats) -> None:
        """Offer a plan near the issues at which the bound is attained, if that is cheap."""

    def polish(self, average: Floats, bound: LagrangianBound) -> None:
        """Try shared issues near the incumbent's, with each bundle's later issues optimized again.

        A try either improves the plan or shows the bound where it is loose. That cuts short the tail in which
        PH circles the optimum.
        """
        raise NotImplementedError

    def refuse_if_hopeless(self, average: Floats) -> None:
        """Raise if the iterations show that there is no optimum."""

    def state(self) -> Arrays:
        """What a checkpoint must keep."""
        return {}

    def issues_in(self, solutions: Sequence[Solution]) -> Floats:
        """Each bundle's long issues, as [leaf, decision]."""
        pairs = zip(self.ph.bundles, solutions, strict=True)
        by_scenario = np.vstack([found.x[bundle.compiled.issues] for bundle, found in pairs])
        return np.maximum(by_scenario[self.problem.leaves.starts], 0)
