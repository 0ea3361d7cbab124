"""The sections on sources and uses of cash, on what is issued, and on when it all falls due."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from alm_ph.report.charts import FEWEST_POINTS, stacked_by_year
from alm_ph.report.page import Section, Table, Total, amounts
from alm_ph.report.solve.evidence import Evidence
from alm_ph.report.solve.statements import (
    DUST,
    EXISTING,
    LUMPED,
    ROLLED,
    SOURCES,
    USES,
    debt_due,
    debt_today,
    issues_by_year,
    statement,
)
from alm_ph.report.style import bond_style
from alm_ph.report.words import capitalized, rounded

YEARS_IN_FULL = 6
DUE = "Principal due"
NOT_BONDS: dict[str, dict[str, Any]] = {
    EXISTING: {"color": "#5f6b7a"},
    LUMPED: {"color": "#5f6b7a", "hatch": "///"},
    ROLLED: {"color": "#c9ced6", "hatch": "///"},
}


def sources_and_uses(evidence: Evidence) -> Iterator[Section]:
    if not evidence.tables["flows"]["amount"].any():
        return
    lines = statement(evidence.tables["flows"], evidence.case)
    largest = lines.abs().max()
    used = largest.index[largest > DUST * lines[:YEARS_IN_FULL].to_numpy().max()]
    sources, uses = (lines[[name for name in side if name in used]] for side in (SOURCES, USES))
    whole = pd.concat([sources, lines[list(SOURCES)].sum(axis=1).rename("Total sources")], axis=1)
    whole = pd.concat([whole, uses, lines[list(USES)].sum(axis=1).rename("Total uses")], axis=1)
    shown = whole.rename(index=lambda year: capitalized(evidence.year(year)))
    if len(whole) > YEARS_IN_FULL + 1:
        rest = f"{shown.index[YEARS_IN_FULL]} to {shown.index[-1].removeprefix('Year ')}"
        shown = pd.concat([shown[:YEARS_IN_FULL], shown[YEARS_IN_FULL:].sum().to_frame(rest).T])
    # The digits suit the first years, not the sum over the later ones.
    like = float(whole[:YEARS_IN_FULL].to_numpy().max(initial=0))
    cells = {name: amounts(shown[name].tolist(), digits=4, like=like) for name in shown.columns}
    rows = [(Total if name.startswith("Total") else list)([name, *row]) for name, row in cells.items()]
    text = (
        "Expected amounts. The business's cash flow is after investment, taxes and dividends. Short debt "
        "that is only rolled over is on neither side."
    )
    tables = [Table(["", *shown.index], rows)]
    if len(shown) < len(whole):
        tables.append(_by_year(evidence, whole, "Every year"))
    yield Section("flows", "Sources and uses of cash", text, tables=tables, note=evidence.basis)


def expected_issues(evidence: Evidence) -> Iterator[Section]:
    issues = issues_by_year(evidence.tables["flows"], evidence.result.plan, evidence.case)
    text = "The mean amount of each long bond. Short debt comes on top."
    if len(evidence.tables["flows"]):
        text = (
            "New money by bond, as a mean. Short debt is new money only where it exceeds the year before's. "
            "The rest is rolled over, and is shown apart."
        )
    yield from _stacked(evidence, "issues", "Expected issues", text, issues, "Issued", evidence.basis)


def ladder(evidence: Evidence) -> Iterator[Section]:
    case = evidence.case
    lumped = " Lumped payments include their interest." if any(case.existing_debt.fixed_payments) else ""
    if (now := debt_today(evidence.result, case)) is not None:
        text = (
            f"Once today's issues are made, the firm owes {rounded(now.to_numpy().sum())}. This is when it "
            f"falls due.{lumped}"
        )
        yield from _stacked(evidence, "ladder_today", "Maturity ladder today", text, now, DUE, "")
    due = debt_due(evidence.tables["ladder"], case)
    text = (
        "The mean principal due each year on all debt: existing, issued today or later, and short debt, "
        f"which falls due again in every year that it is rolled over.{lumped}"
    )
    if len(due) and due.index.max() > case.horizon.years:
        later = rounded(float(due[due.index > case.horizon.years].to_numpy().sum()))
        text += (
            f" Of this, {later} falls due after {evidence.year(case.horizon.years)}. The plan does not "
            "look at how that is refinanced. It counts its value, and any limit on those years' maturities."
        )
    title = "Maturity ladder over the whole plan"
    yield from _stacked(evidence, "ladder", title, text, due, DUE, evidence.basis)


def _stacked(
    evidence: Evidence, name: str, title: str, text: str, frame: pd.DataFrame, what: str, note: str
) -> Iterator[Section]:
    """A section of amounts by year, with a column for each bond or other kind of debt."""
    if frame.empty:
        return
    figure: Figure | None = None
    if len(frame) >= FEWEST_POINTS:
        styles: Mapping[str, dict[str, Any]] = {
            kind: NOT_BONDS.get(kind) or bond_style(evidence.case, kind) for kind in frame.columns
        }
        caps = [limit.level for limit in evidence.case.limit if limit.measure == "maturing_amount"]
        figure = stacked_by_year(frame, styles, evidence.case, what, caps if what == DUE else ())
    totals = pd.concat([frame, frame.sum(axis=1).rename("Total")], axis=1) if frame.shape[1] > 1 else frame
    table = _by_year(evidence, totals, "The numbers" if figure else "")
    yield Section(name, title, text, figure, [table], note=note)


def _by_year(evidence: Evidence, frame: pd.DataFrame, summary: str) -> Table:
    cells = iter(amounts(frame.to_numpy().ravel().tolist()))
    rows = [[capitalized(evidence.year(year)), *(next(cells) for _ in frame.columns)] for year in frame.index]
    return Table(["Year", *frame.columns], rows, summary)
