"""Ranking solvers over a test set. Each function takes a table with a row for each instance and solver.

Time is that of the whole process. It counts as infinite for a solve that did not reach the gap.
"""

import math

import pandas as pd

MEASURES = {"time": "wall_seconds", "memory": "peak_memory_bytes"}
EVERY_CASE = "all"


def _cost(solves: pd.DataFrame, column: str = "wall_seconds") -> pd.Series:
    return solves[column].astype(float).where(solves["status"] == "optimal").fillna(math.inf)


def times(solves: pd.DataFrame) -> pd.DataFrame:
    """A row for each instance and a column of seconds for each solver, empty where it missed the gap."""
    wide = solves[["instance", "scenarios"]].drop_duplicates("instance").reset_index(drop=True)
    for solver, own in _cost(solves).replace(math.inf, math.nan).groupby(solves["solver"], sort=False):
        wide[f"{solver} (s)"] = own.to_numpy()
    return wide


def performance_profiles(solves: pd.DataFrame) -> pd.DataFrame:
    """The steps of each solver's Dolan–Moré profile.

    On a `share` of the instances, the solver's cost is at most `ratio` times the best solver's.
    """
    rows = []
    for measure, column in MEASURES.items():
        cost = _cost(solves, column)
        ratios = cost / cost.groupby(solves["instance"]).transform("min")
        for solver, own in ratios.groupby(solves["solver"], sort=False):
            steps = sorted({1.0, *own[own < math.inf]})
            rows += [(measure, solver, ratio, (own <= ratio).mean()) for ratio in steps]
    return pd.DataFrame(rows, columns=["measure", "solver", "ratio", "share"])


def speedups(solves: pd.DataFrame, baseline: str) -> pd.DataFrame:
    """The baseline's time over each other solver's: 0 or infinite if only one reached the gap."""
    seconds = _cost(solves)
    is_baseline = solves["solver"] == baseline
    yardstick = solves["instance"].map(seconds[is_baseline].set_axis(solves["instance"][is_baseline]))
    table = solves[["instance", "case", "scenarios", "solver"]]
    return table.assign(baseline=baseline, speedup=yardstick / seconds)[~is_baseline]


def crossovers(against: pd.DataFrame) -> pd.DataFrame:
    """Each solver's wins and losses against the baseline, over all instances and then by case.

    The solver wins every instance with at least `wins_from` scenarios. That is empty if it loses the largest.
    """
    rows = []
    for solver, own in against.groupby("solver", sort=False):
        by_case = list(own.groupby("case", sort=False)) if own["case"].nunique() > 1 else []
        for case, runs in [(EVERY_CASE, own), *by_case]:
            won, lost = runs["speedup"] > 1, runs["speedup"] <= 1
            beyond = runs["scenarios"][runs["scenarios"] > max(runs["scenarios"][~won], default=0)]
            losses = ", ".join(runs["instance"][lost])
            rows.append((solver, case, won.sum(), lost.sum(), min(beyond, default=None), losses))
    columns = ["solver", "case", "wins", "losses", "wins_from", "loses_on"]
    return pd.DataFrame(rows, columns=columns).astype({"wins_from": "Int64"})
