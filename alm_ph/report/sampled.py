"""What only the pages of sampled paths have: what a plan delivers, and its rules."""

import re
from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from alm_ph.report.page import Section, Table, plus_minus
from alm_ph.unseen.simulation import PLAN, Z_95, Simulation

_RULE = re.compile(r"((?:Year )?\d+)(?:, in branch (\S+))?: (.*)", re.DOTALL)
# A year with more rules than this stays folded until it is clicked.
MOST_UNFOLDED = 8
ON_UNSEEN = {"gain": "Gain over short debt only", "promised": "Promised objective"}


def where_priced(solves: pd.DataFrame) -> str:
    """A sentence on where the figures of a study's `solves` come from."""
    if "promised" in solves:
        return "All figures but the promised objective are from unseen paths, with 95 % intervals."
    return "The figures are those of the scenarios that each plan was fitted to, and flatter it."


def delivery_section(found: Simulation) -> Section:
    rows: list[Sequence[object]] = [("The plan, as promised", found.promised, "", "", "")]
    for name, row in found.strategies.items():
        gain = plus_minus(row["gain"], Z_95 * row["gain_standard_error"])
        rows.append(
            (
                "The plan, as delivered" if name == PLAN else name[0].upper() + name[1:],
                plus_minus(row["objective"], Z_95 * row["standard_error"]),
                "" if name == PLAN else gain,
                row["expected_shortfall"],
                100 * row["insolvency_probability"],
            )
        )
    headings = ["Strategy", "Objective", "The plan's gain", "Shortfall", "Probability of a shortfall (%)"]
    return Section(
        "delivery",
        "Promised and delivered",
        f"{found.verdict()} The plan promises its objective on the paths that it was fitted to. The other "
        f"rows are from {found.paths:,} {found.source}, with 95 % intervals. All strategies meet the same "
        "paths, so a gain can be known more closely than either objective. The other sections of this page "
        "describe the fitted paths.",
        tables=[Table(headings, rows)],
    )


def rules_section(rules: Sequence[str]) -> Section:
    """A table for each year. Sentences that name no year hold for all."""
    by_year, general = defaultdict(list), []
    for rule in rules:
        if parts := _RULE.fullmatch(rule):
            by_year[parts[1]].append((parts[2] or "any", parts[3][0].upper() + parts[3][1:]))
        else:
            general.append(rule)
    tables = [
        Table(
            ["Branch", "Rule"],
            rows,
            f"{year}: {len(rows)} rule{'s' * (len(rows) > 1)}",
            is_open=len(rows) <= MOST_UNFOLDED,
        )
        for year, rows in by_year.items()
    ]
    how = (
        "Each year, follow the rule of the branch that you are in. You stay in it until a rule names another."
    )
    return Section("rules", "Rules", " ".join([how, *general]), tables=tables)
