"""What the model is worth: its optimum against foresight, planning on the mean, and short debt alone."""

import math
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from alm_ph.case import Case
from alm_ph.debt import build_coefficients
from alm_ph.market.source import mean_path, whole_tree
from alm_ph.parallel.ranks import Ranks
from alm_ph.problem import Problem
from alm_ph.solvers.layout import Layout
from alm_ph.solvers.lshaped import solve_lshaped
from alm_ph.solvers.options import Options
from alm_ph.solvers.share import Share, typical_amount
from alm_ph.solvers.tracker import Tracker
from alm_ph.solvers.unbounded import Unbounded
from alm_ph.studies.balances import expected_issues
from alm_ph.studies.settings import Count, Record, Records, Runs, Seed, Settings, Tables, seeds, with_seed
from alm_ph.studies.solving import (
    Interrupted,
    attempt,
    first_stage_table,
    record_of,
    solve,
    solve_case,
    solves_table,
)
from alm_ph.studies.statistics import mean_with_interval

# Each measure is the objective of one policy less that of another, on the same tree.
MEASURES = {
    "evpi": ("foresight", "optimal"),
    "vss_mean_path_today": ("optimal", "mean_path_today"),
    "vss_mean_path_throughout": ("optimal", "mean_path_throughout"),
    "vss_short_only": ("optimal", "short_only"),
}


class Value(Settings):
    trees: Count = 1
    first_seed: Seed | None = None

    def runs(self, case: Case) -> Runs:
        return {
            f"tree-{seed}": partial(self._policies, case, seed)
            for seed in seeds(case, self.first_seed, self.trees)
        }

    def _policies(self, case: Case, seed: int) -> Record:
        case = with_seed(case, seed)
        on_mean = attempt(partial(self._plan_on_mean_path, case))
        today = throughout = {"status": "no_plan", "message": f"On the mean path: {on_mean['message']}"}
        if on_mean["status"] == "optimal":
            today = solve_case(case, self, on_mean["first_stage"])
            throughout = attempt(partial(_follow, case, on_mean["long_issues"]))
        policies = {
            "foresight": attempt(partial(self._with_foresight, case)),
            "optimal": solve_case(case, self),
            "mean_path_today": today,
            "mean_path_throughout": throughout,
            "short_only": attempt(partial(_follow, case, [0.0])),
        }
        return {"solves": [{"seed": seed, "policy": name} | row for name, row in policies.items()]}

    def _plan_on_mean_path(self, case: Case) -> Record:
        result = solve(Problem(case, alone=True, _tree=mean_path(case)), self)
        issues = expected_issues(result.plan, case)
        return record_of(result) | {
            "long_issues": issues["amount"][issues["bond"] != case.short_bond.name].tolist()
        }

    def _with_foresight(self, case: Case) -> Record:
        """Every scenario chooses its own issues, and nothing else changes.

        Assets keep their value on the tree. Valued on each path alone they would change the leverage
        penalties, and the result would no longer bound the optimum.
        """
        share = _whole_share(case)
        apart = replace(share.shape, nodes=np.arange(share.shape.scenarios)[None], node_labels=None)
        options = Options(method="lshaped", gap=self.gap, abs_gap=self.abs_gap)
        tracker = Tracker(replace(share, shape=apart), options, time.perf_counter(), "", lambda _: None)
        tracker.offer_plan(share.price(tracker.issues), tracker.issues)
        try:
            solve_lshaped(tracker, None)
        except Unbounded as ray:
            message = (
                f"A scenario that knows its future issues '{ray.bond}' without limit in year {ray.year}."
            )
            return {"status": "unbounded", "message": message}
        if tracker.status == "interrupted":
            raise Interrupted
        last = tracker.history[-1]
        return {"status": tracker.status, "objective": last.objective, "bound": last.bound, "message": ""}

    def tables(self, case: Case, records: Records) -> Tables:
        rows = [row for record in records.values() for row in record["solves"]]
        solves = solves_table(rows, ["seed", "policy"], ["objective", "bound"])
        known = (
            solves["objective"]
            .where(solves["status"] == "optimal")
            .mask(solves["status"] == "unbounded", math.inf)
        )
        objective = solves.assign(objective=known).pivot(index="seed", columns="policy", values="objective")
        # With no optimum to compare with, a measure is unknown rather than infinite.
        objective["optimal"] = objective["optimal"].replace(math.inf, math.nan)
        values = pd.DataFrame(
            {name: objective[high] - objective[low] for name, (high, low) in MEASURES.items()}
        )
        summary = [
            {"measure": name, "finite": np.isfinite(sample).sum(), "infinite": np.isinf(sample).sum()}
            | {"unknown": sample.isna().sum(), **mean_with_interval(sample, "mean")}
            for name, sample in values.items()
        ]
        return {
            "solves": solves,
            "first_stage": first_stage_table(
                (row for row in rows if row.get("first_stage")), ["seed", "policy"]
            ),
            "value_by_tree": values.reset_index().melt("seed", var_name="measure"),
            "value": pd.DataFrame(summary),
        }


def _whole_share(case: Case) -> Share:
    """The tree as one piece, on this process."""
    shape, paths = whole_tree(case)
    data, count = build_coefficients(case, shape, paths), shape.scenarios
    layout = Layout(count, 0, np.array([0, count]), np.array([0, 1]))
    return Share(case, shape, layout, Ranks(), data, typical_amount(data, Ranks()))


def _follow(case: Case, long_issues: list[float]) -> Record:
    """Make the same long issues in every scenario; only the short bond responds to events."""
    share = _whole_share(case)
    objective = share.price(share.data.least_plan() + np.array(long_issues))
    return {"status": "optimal", "objective": objective, "bound": objective, "message": ""}
