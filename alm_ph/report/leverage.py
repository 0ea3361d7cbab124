"""The sections of a leverage study."""

from collections.abc import Iterator

import pandas as pd

from alm_ph.case import Case
from alm_ph.report.charts import BANDS_EXPLAINED, bands_by_year, bonds_by_year
from alm_ph.report.page import ON_UNSEEN, Section, Table, Tables, where_priced, with_intervals
from alm_ph.report.style import BLUE, COLOURS, ORANGE, legend, money, panels, whole_axis
from alm_ph.report.words import LABELS, SURPLUS_AND_DEFICIT

SOLVES = {
    "variant": "Variant",
    "status": "Status",
    "objective": "Objective",
    "expected_terminal_cash": LABELS["expected_terminal_cash"],
    "expected_shortfall": LABELS["expected_shortfall"],
    "expected_leverage_penalty": "Leverage penalty",
}


def sections(case: Case, tables: Tables) -> Iterator[Section]:
    solves = tables["solves"]
    is_sampled = "promised" in solves
    yield Section(
        "variants",
        "Variants",
        f"Each is solved {'with one seed' if is_sampled else 'on the same tree'}. {where_priced(solves)}",
        note=SURPLUS_AND_DEFICIT,
        tables=[Table.of(with_intervals(solves), SOLVES | (ON_UNSEEN if is_sampled else {}))],
    )
    if tables["issues"].empty:
        return
    issues = bonds_by_year(_by_variant(tables["issues"]), case, "Issues and rolled debt")
    over = "the unseen paths" if is_sampled else "all scenarios"
    text = (
        f"The mean over {over}. The short bond's part is all of that year's short debt, rolled over or new."
    )
    yield Section("issues", "Expected issues by year", text, issues)
    yield _borrowing(case, tables)
    yield Section("bands", "Leverage", BANDS_EXPLAINED, bands_by_year(_by_variant(tables["bands"]), case))
    if len(tables["binding_caps"]):
        yield _caps(case, tables)


def _by_variant(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {str(name): part for name, part in table.groupby("variant", sort=False)}


def _borrowing(case: Case, tables: Tables) -> Section:
    table = tables["borrowing"]
    table = table.assign(year=table["year"] + case.horizon.start_year)
    figure, (axes,) = panels(height=3.2)
    variants = _by_variant(table)
    lines = [
        (name, axes.plot(part["year"], part["spare_cash"], marker=marker, color=colour)[0])
        for (name, part), marker, colour in zip(
            variants.items(), "os^v<>DPX*ph", (ORANGE, BLUE, "black", *COLOURS), strict=False
        )
    ]
    axes.set_ylabel(money("Spare cash", case))
    whole_axis(axes)
    legend(figure, lines)
    headings = {
        "variant": "Variant",
        "year": "Year",
        "issued": "Issues, rolled debt included",
        "spare_cash": "Spare cash",
    }
    text = "Expected cash above the minimum. While the firm needs funds, it is borrowed only to be saved."
    return Section(
        "borrowing",
        "Borrowing beyond need",
        text,
        figure,
        [Table.of(table.astype({"year": str}), headings, "The numbers")],
    )


def _caps(case: Case, tables: Tables) -> Section:
    caps = tables["binding_caps"]
    caps = caps.assign(year=(caps["year"] + case.horizon.start_year).astype(str))

    def counted(keys: list[str]) -> pd.DataFrame:
        nodes = caps.drop_duplicates([*keys, "node"]).groupby(keys, sort=False)["probability"]
        return nodes.agg(nodes="size", probability="sum").reset_index()

    figures = {"nodes": "Nodes at the cap", "probability": "Their probability"}
    return Section(
        "caps",
        "Where max_issue binds",
        "At these nodes the cap, not the model, sets the amount, so the figures above depend on it.",
        tables=[
            Table.of(counted(["variant", "year"]), {"variant": "Variant", "year": "Year"} | figures),
            Table.of(
                counted(["variant", "year", "bond"]),
                {"variant": "Variant", "year": "Year", "bond": "Bond"} | figures,
                "By bond",
            ),
        ],
    )
