"""What a plan leads to, on one rank's scenarios: its figures, and its rows of the result's tables."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.debt import replay
from alm_ph.results.result import COLUMNS
from alm_ph.solvers.options import Iteration
from alm_ph.solvers.share import Share
from alm_ph.tables.writing import csv_cell
from alm_ph.tree import Shape

Columns = dict[str, Any]
SCENARIOS_PER_CHUNK = 512
# As a share of a typical amount. An optimal plan often ends a path at exactly 0, give or take the solver.
SOLVENT_WITHIN = 1e-6
ROUNDING = 1e-12


class Outcome:
    def __init__(self, share: Share, issues: Floats, short_issues: Floats | None) -> None:
        self._share, self._issues = share, issues
        self._run = replay(share.data, issues, short_issues)

    def figures(self) -> dict[str, Any]:
        """Collective."""
        run, data, ranks = self._run, self._share.data, self._share.ranks
        savings, shortfall = np.maximum(run.terminal_cash, 0), np.maximum(-run.terminal_cash, 0)
        by_scenario = {
            "expected_terminal_cash": savings,
            "expected_shortfall": shortfall,
            "expected_leverage_penalty": run.leverage_penalties(),
            "insolvency_probability": shortfall > SOLVENT_WITHIN * self._share.unit,
        }
        figures = {name: ranks.total(data.probability @ values) for name, values in by_scenario.items()}
        today = dict(zip(self._bond_names(), self._amounts(0)[0].tolist(), strict=True))
        return {**figures, "first_stage": ranks.broadcast(today)}

    def plan_rows(self) -> list[tuple[str, int, str, float, float]]:
        """The nodes whose first scenario is this rank's."""
        shape, span, names = self._share.shape, self._share.data.span, self._bond_names()
        rows = []
        for year in range(self._share.data.detailed_years):
            starts = shape.node_starts(year)[:-1]
            probability = np.add.reduceat(shape.probability, starts).tolist()
            first, last = np.searchsorted(starts, [span.start, span.stop]).tolist()
            amounts = self._amounts(year)[starts[first:last] - span.start]
            nodes, bonds = np.nonzero(amounts)
            issued = zip(
                (first + nodes).tolist(), bonds.tolist(), amounts[nodes, bonds].tolist(), strict=True
            )
            rows += [
                (shape.node_label(year, n), year, names[b], amount, probability[n]) for n, b, amount in issued
            ]
        return rows

    def balances(self) -> Floats:
        """[scenario, year 0..T, cash, short debt, debt or assets]. Year T has only net cash."""
        run = self._run
        balances = np.zeros((len(run.terminal_cash), len(run.cash) + 1, 4))
        for column, series in enumerate((run.cash, run.short_debt, run.debt, run.assets)):
            balances[:, :-1, column] = series.T
        balances[:, -1, 0] = balances[:, -1, 3] = run.terminal_cash
        return balances

    def path_text(self) -> Iterator[bytes]:
        """This rank's rows of paths.csv. One format call a scenario is far quicker than a CSV writer."""
        shape, span, balances = self._share.shape, self._share.data.span, self.balances()
        template = "".join(f"\0,{year},\1,%.10g,%.10g,%.10g,%.10g\n" for year in range(balances.shape[1]))
        for start in range(0, len(span), SCENARIOS_PER_CHUNK):
            chunk = slice(start, start + SCENARIOS_PER_CHUNK)
            values = balances[chunk].reshape(len(span[chunk]), -1).tolist()
            yield "".join(
                (template % tuple(row))
                .replace("\1", repr(float(shape.probability[scenario])))
                .replace("\0", csv_cell(shape.scenario_label(scenario)))
                for scenario, row in zip(span[chunk], values, strict=True)
            ).encode()

    def _bond_names(self) -> list[str]:
        return [bond.name for bond in self._share.case.bond]

    def _amounts(self, year: int) -> Floats:
        """[scenario, bond], with the bonds in the case's order."""
        bonds, case = self._share.data.long_bonds, self._share.case
        long = self._issues[:, year * bonds : (year + 1) * bonds]
        short = self._run.short_debt[year] * (self._run.short_debt[year] > ROUNDING * self._share.unit)
        return np.insert(long, case.bond.index(case.short_bond), short, axis=1)


def plan_columns(parts: Sequence[list[tuple]]) -> Columns:
    rows = sorted((row for part in parts for row in part), key=lambda row: row[1])
    return {name: [row[place] for row in rows] for place, name in enumerate(COLUMNS["plan"])}


def path_columns(shape: Shape, balances: Floats) -> Columns:
    scenarios, years, _ = balances.shape
    labels = np.array([shape.scenario_label(scenario) for scenario in range(scenarios)], dtype=object)
    keys = np.repeat(labels, years), np.tile(np.arange(years), scenarios)
    values = *keys, np.repeat(shape.probability, years), *balances.reshape(-1, 4).T
    return dict(zip(COLUMNS["paths"], values, strict=True))


def convergence_columns(history: Sequence[Iteration]) -> Columns:
    """Missing figures are NaN."""
    columns = {name: [getattr(row, name) for row in history] for name in COLUMNS["convergence"]}
    for name in dict.fromkeys(name for row in history for name in row.details):
        columns[name] = [row.details.get(name) for row in history]
    numbers = {name: np.array(values, dtype=float) for name, values in columns.items()}
    finite = {name: np.where(np.isfinite(values), values, np.nan) for name, values in numbers.items()}
    return finite | {"iteration": np.array(columns["iteration"])}
