"""A plan's accounts, kept bond by bond in plain Python. It shares no arithmetic with the package."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass
class Loan:
    """`repayments` is principal by year. Old debt has the year of issue −1."""

    kind: str
    issued: int
    floating: bool
    coupon: float
    repayments: dict

    def face_after(self, year):
        return sum(amount for due, amount in self.repayments.items() if due > year)

    def interest(self, year, index):
        return self.face_after(year - 1) * (self.coupon + index * self.floating)

    def value(self, year, row):
        if self.floating or year == self.issued:
            return self.face_after(year)
        later = range(year + 1, max(self.repayments) + 1)
        return sum((self.repayments.get(u, 0) + self.interest(u, 0)) * discount(row, u - year) for u in later)


def on_curve(row, curve, maturity):
    points = sorted((float(k.split("_")[1]), v) for k, v in row.items() if k.startswith(f"{curve}_"))
    return np.interp(maturity, *zip(*points, strict=True))


def discount(row, years):
    return (1 + on_curve(row, "yield", years)) ** -years


def fractions(amortization, count):
    named = {"final": [0] * (count - 1) + [1], "constant": [1 / count] * count}
    return named[amortization] if isinstance(amortization, str) else amortization


def old_loans(case):
    old = case["existing_debt"]
    yield Loan("old", -1, True, old["floating_spread"], dict(enumerate(old["floating_amortization"])))
    for line in old.get("line", []):
        parts = fractions(line["amortization"], line["maturity"] - case["horizon"]["start_year"] + 1)
        repayments = {year: line["principal"] * part for year, part in enumerate(parts)}
        yield Loan("old", -1, line["rate"] == "floating", line["coupon"], repayments)


def new_loan(bond, amount, year, row):
    parts = dict(enumerate(fractions(bond["amortization"], bond["maturity"]), 1))
    if bond["rate"] == "floating":
        coupon = on_curve(row, "spread", bond["maturity"])
    else:
        annuity = sum(discount(row, k) * sum(parts[j] for j in parts if j >= k) for k in parts)
        coupon = (1 - sum(part * discount(row, k) for k, part in parts.items())) / annuity
    repayments = {year + age: amount * part for age, part in parts.items()}
    return Loan("new", year, bond["rate"] == "floating", coupon, repayments)


def accounts(case, table, plan):
    """A row for each scenario and year. Its `value`s, weighted by probability, add up to the objective."""
    years, firm = case["horizon"]["years"], case["firm"]
    table = table.assign(flow=table["cash_flow"] + firm.get("terminal_value", 0) * (table["year"] == years))
    paths = [rows.to_dict("records") for _, rows in table.groupby("scenario")]
    at_node = {}
    for path in paths:
        for year, row in enumerate(path):
            ahead = sum(
                later["flow"] / (1 + firm["wacc"]) ** k for k, later in enumerate(path[year + 1 :], 1)
            )
            at_node.setdefault(row["node"], []).append((ahead, row["probability"]))
    projects = {node: sum(v * p for v, p in seen) / sum(p for _, p in seen) for node, seen in at_node.items()}
    issues = {(row.node, row.bond): row.amount for row in plan.itertuples()}
    return pd.DataFrame(entry for path in paths for entry in _along(case, path, issues, projects))


def _along(case, path, issues, projects):
    years, objective = case["horizon"]["years"], case["objective"]
    loans, lumped = list(old_loans(case)), case["existing_debt"].get("fixed_payments", [])
    cash, index = case["firm"]["initial_cash"], case["existing_debt"]["last_floating_index"]
    for year, row in enumerate(path):
        entry = {name: row[name] for name in ("scenario", "year", "probability", "ebitda")}
        entry["interest"] = sum(loan.interest(year, index) for loan in loans)
        entry["face_before"] = sum(loan.face_after(year - 1) for loan in loans)
        for kind in ("old", "new", "short"):
            entry[kind] = sum(loan.repayments.get(year, 0) for loan in loans if loan.kind == kind)
        cash += row["flow"] - entry["interest"] - entry["old"] - entry["new"] - entry["short"]
        cash -= sum(lumped[year : year + 1])
        for bond in case["bond"][1:]:
            if amount := issues.get((row["node"], bond["name"])):
                loans.append(new_loan(bond, amount, year, row))
                cash += amount * (1 - bond.get("fee", 0))
        short = max(case["firm"]["minimum_cash"] - cash, 0) if year < years else 0
        loans.append(Loan("short", year, False, on_curve(row, "yield", 1), {year + 1: short}))
        cash += short
        debt = sum(loan.value(year, row) for loan in loans)
        debt += sum(amount * discount(row, k) for k, amount in enumerate(lumped[year + 1 :], 1))
        entry |= {"short_debt": short, "debt": debt, "cash": cash, "assets": cash + projects[row["node"]]}
        if year == years:
            net = cash - debt
            yield entry | {"cash": net, "value": net * (objective["insolvency_penalty"] if net < 0 else 1)}
            return
        due = [(when - year, x) for loan in loans for when, x in loan.repayments.items() if when > year]
        entry |= {
            "face": sum(amount for _, amount in due),
            "maturing": sum(amount for ahead, amount in due if ahead == 1),
            "principal_years": sum(ahead * amount for ahead, amount in due),
            "floating": short + sum(loan.face_after(year) for loan in loans if loan.floating),
            "growth": np.prod([1 + later["cash_return"] for later in path[year:-1]]),
            "later_yields": np.prod([1 + on_curve(later, "yield", 1) for later in path[year + 1 : -1]]),
        }
        targets = zip(objective["leverage_targets"], objective["leverage_penalties"], strict=True)
        cost = sum(rate * max(debt - target * entry["assets"], 0) for target, rate in targets)
        cost += sum(limit["penalty"] * max(excess(limit, entry), 0) for limit in case.get("limit", []))
        yield entry | {"value": -cost * entry["growth"]}
        cash, index = cash * (1 + row["cash_return"]), row["floating_index"]


def excess(limit, entry):
    match limit["measure"]:
        case "short_debt":
            return entry["short_debt"] - limit["max"]
        case "maturing_share":
            return entry["maturing"] - limit["max"] * entry["face"]
        case "floating_share":
            return entry["floating"] - limit["max"] * entry["face"]
        case "average_life":
            return entry["face"] - entry["principal_years"] / limit["min"]
    return entry["face"] - entry["cash"] - limit["max"] * entry["ebitda"]
