"""The paper's LP, row by row, on stock mpi-sppy with the solver `highs` and default settings.

It shares no code with alm_ph, so it is both the yardstick for speed and an independent check.

    python -m experiments.baseline CASE.toml [--table FILE.csv]
"""

import argparse
import json
import time
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from mpisppy.opt.ef import ExtensiveForm
from mpisppy.scenario_tree import ScenarioNode


class Instance:
    """A case file and a clean scenario table, in the paper's terms."""

    def __init__(self, case_file: Path, table_file: Path | None = None) -> None:
        self.case = case = tomllib.loads(case_file.read_text())
        self.T, self.T_star = case["horizon"]["years"], case["horizon"]["detailed_years"]
        table = pd.read_csv(table_file or case_file.parent / case["scenarios"]["file"], dtype={"node": str})
        if "floating_index" not in table:
            table["floating_index"] = table["cash_return"]
        if "probability" not in table:
            table["probability"] = 1 / table["scenario"].nunique()
        table = table.sort_values(["scenario", "year"])
        discount = (1 + case["firm"]["wacc"]) ** table["year"]
        present = table["cash_flow"] / discount
        later = present[::-1].groupby(table["scenario"]).cumsum() - present
        node = [table["year"], table["node"]]
        table["node_probability"] = table["probability"].groupby(node).transform("sum")
        weighted = (table["probability"] * later * discount).groupby(node).transform("sum")
        table["project_value"] = weighted / table["node_probability"]

        paths = [{str(c): rows[c].to_numpy() for c in rows} for _, rows in table.groupby("scenario")]
        paths.sort(key=lambda path: tuple(path["node"][: self.T_star]))
        self.paths = {f"scen{number}": path for number, path in enumerate(paths)}
        self._name_nodes()

    def _name_nodes(self) -> None:
        names: dict[tuple[str, ...], str] = {}
        children: dict[str, int] = {}
        self.node_names = {}
        for scenario, path in self.paths.items():
            steps = (*path["node"][: self.T_star], scenario)
            names[steps[:1]] = "ROOT"
            for depth in range(2, len(steps) + 1):
                if steps[:depth] not in names:
                    parent = names[steps[: depth - 1]]
                    names[steps[:depth]] = f"{parent}_{children.get(parent, 0)}"
                    children[parent] = children.get(parent, 0) + 1
            self.node_names[scenario] = [names[steps[:depth]] for depth in range(1, len(steps))]
        self.all_nodenames = list(names.values())


def curve(path: dict[str, Any], prefix: str, longest: int) -> list[list[float]]:
    """[year][maturity], for the maturities 0..longest."""
    known = sorted((float(c[len(prefix) :]), c) for c in path if c.startswith(prefix))
    if not known:
        return []
    points = np.column_stack([path[column] for _, column in known])
    return [np.interp(range(longest + 1), [k for k, _ in known], row).tolist() for row in points]


def schedule(bond: dict[str, Any]) -> list[float]:
    """ΔX[j], for j = 0..M."""
    kind, maturity = bond.get("amortization", "final"), bond["maturity"]
    named = {"final": [0.0] * (maturity - 1) + [1.0], "constant": [1 / maturity] * maturity}
    return [0.0, *(named[kind] if isinstance(kind, str) else kind)]


def scenario_creator(name: str, instance: Instance) -> pyo.ConcreteModel:
    case, path, T, T_star = instance.case, instance.paths[name], instance.T, instance.T_star
    f, rho, index = (path[c].tolist() for c in ("cash_flow", "cash_return", "floating_index"))
    r, psi = curve(path, "yield_", T), curve(path, "spread_", T)
    old = case.get("existing_debt", {})
    x = old.get("fixed_payments", []) + [0.0] * (T + 1)
    dy = old.get("floating_amortization", []) + [0.0] * (T + 1)
    y = [sum(dy[t + 1 :]) for t in range(T + 1)]
    gamma = case["objective"].get("leverage_targets", [])
    theta = case["objective"].get("leverage_penalties", [])
    floor = np.broadcast_to(case["firm"]["minimum_cash"], T).tolist()

    bonds = case["bond"]
    M, delta = [b["maturity"] for b in bonds], [schedule(b) for b in bonds]
    fixed = [b["rate"] == "fixed" for b in bonds]
    issues = [(i, t) for i in range(len(bonds)) for t in range(T if fixed[i] and M[i] == 1 else T_star)]

    def coupon(i: int, t: int) -> float:
        d = [(1 + r[t][j]) ** -j for j in range(M[i] + 1)]
        repaid = sum(delta[i][j] * d[j] for j in range(1, M[i] + 1))
        return (1 - repaid) / sum((1 - sum(delta[i][:j])) * d[j] for j in range(1, M[i] + 1))

    alpha = {(i, t): coupon(i, t) for i, t in issues if fixed[i]}
    new = {t: [i for i, year in issues if year == t] for t in range(T + 1)}

    m = pyo.ConcreteModel(name)
    m.H, m.K = pyo.RangeSet(0, T - 1), pyo.Set(initialize=range(len(gamma)))
    faces = [(i, t, j) for i, t in issues for j in range(M[i])]
    m.X = pyo.Var(faces, bounds=lambda m, i, t, j: (0, bonds[i].get("max_issue") if j == 0 else None))
    m.C = pyo.Var(m.H, within=pyo.NonNegativeReals)
    m.C_plus, m.C_minus = pyo.Var(within=pyo.NonNegativeReals), pyo.Var(within=pyo.NonNegativeReals)
    m.D, m.D_tilde, m.A = pyo.Var(m.H), pyo.Var(m.H), pyo.Var(m.H)
    m.I = pyo.Var(m.H, m.K, within=pyo.NonNegativeReals)

    def payment(i: int, t: int, j: int) -> Any:
        rate = alpha[i, t] if fixed[i] else index[t + j - 1] + psi[t][M[i]]
        return rate * m.X[i, t, j - 1] + delta[i][j] * m.X[i, t, 0]

    def cash_balance(m: pyo.ConcreteModel, t: int) -> Any:
        carried = (1 + rho[t - 1]) * m.C[t - 1] if t else case["firm"]["initial_cash"]
        old_rate = (index[t - 1] if t else old.get("last_floating_index", 0)) + old.get("floating_spread", 0)
        flows = f[t] - x[t] - (y[t] + dy[t]) * old_rate - dy[t] + sum(m.X[i, t, 0] for i in new[t])
        service = sum(payment(i, u, t - u) for i, u in issues if 1 <= t - u <= M[i])
        return (m.C[t] if t < T else m.C_plus - m.C_minus) == carried + flows - service

    def earlier_debt(m: pyo.ConcreteModel, t: int) -> Any:
        value = y[t] + sum(x[t + k] / (1 + r[t][k]) ** k for k in range(1, T - t + 1))
        for i, u in issues:
            if 1 <= t - u < M[i]:
                left = range(1, M[i] - (t - u) + 1)
                if fixed[i]:
                    value += sum(payment(i, u, t - u + k) / (1 + r[t][k]) ** k for k in left)
                else:
                    value += m.X[i, u, t - u]
        return m.D_tilde[t] == value

    m.amortization = pyo.Constraint(
        [(i, t, j) for i, t, j in faces if j],
        rule=lambda m, i, t, j: m.X[i, t, j] == m.X[i, t, j - 1] - delta[i][j] * m.X[i, t, 0],
    )
    m.minimum_cash = pyo.Constraint(m.H, rule=lambda m, t: m.C[t] >= floor[t])
    m.cash_balance = pyo.Constraint(range(T + 1), rule=cash_balance)
    m.assets = pyo.Constraint(m.H, rule=lambda m, t: m.A[t] == m.C[t] + float(path["project_value"][t]))
    m.earlier_debt = pyo.Constraint(m.H, rule=earlier_debt)
    m.debt = pyo.Constraint(m.H, rule=lambda m, t: m.D[t] == sum(m.X[i, t, 0] for i in new[t]) + m.D_tilde[t])
    m.excess = pyo.Constraint(m.H, m.K, rule=lambda m, t, k: m.I[t, k] >= m.D[t] - gamma[k] * m.A[t])
    growth = [float(np.prod([1 + rate for rate in rho[t:T]])) for t in range(T)]
    penalty = sum(theta[k] * growth[t] * m.I[t, k] for t in m.H for k in m.K)
    utility = m.C_plus - case["objective"]["insolvency_penalty"] * m.C_minus
    m.objective = pyo.Objective(expr=utility - penalty, sense=pyo.maximize)

    reach = [1.0, *path["node_probability"].tolist()]
    m._mpisppy_probability = float(path["probability"][0])
    m._mpisppy_node_list = [
        ScenarioNode(node, reach[t + 1] / reach[t], t + 1, 0, [m.X[i, t, 0] for i in new[t]], m)
        for t, node in enumerate(instance.node_names[name])
    ]
    return m


def solve_extensive_form(instance: Instance) -> dict[str, Any]:
    form = ExtensiveForm(
        {"solver": "highs"},
        list(instance.paths),
        scenario_creator,
        scenario_creator_kwargs={"instance": instance},
        all_nodenames=instance.all_nodenames,
    )
    condition = form.solve_extensive_form().solver.termination_condition
    return {"status": str(condition), "objective": form.get_objective_value()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("--table", type=Path, help="the scenarios, for a case that generates its own")
    given = parser.parse_args()
    began, instance = time.perf_counter(), Instance(given.case, given.table)
    found = solve_extensive_form(instance)
    print(json.dumps(found | {"seconds": time.perf_counter() - began}))


if __name__ == "__main__":
    main()
