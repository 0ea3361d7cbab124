"""The sections on the interest bill, the limits, and the shape of the debt."""

from collections.abc import Iterator

import pandas as pd

from alm_ph.case.limits import FIGURE_OF
from alm_ph.report.charts import BANDS_EXPLAINED, FEWEST_POINTS, bands_by_year
from alm_ph.report.page import Numeral, Section, Table, amounts, chance, filled_table
from alm_ph.report.solve.evidence import Evidence
from alm_ph.report.solve.fans import FANS, fans, rows_of
from alm_ph.report.words import capitalized, limit_name, rounded
from alm_ph.results.distribution import INSOLVENT

LUMPED = "Years are missing while the existing debt's lumped payments do not part interest from principal."
RATIOS = (
    "A ratio is drawn over the scenarios in which its divisor is positive, in the years when most have one."
)
# The chart of leverage bands is worth its room once debt is this likely to exceed assets in some year.
NOTABLE = 0.01
# These figures have a section of their own. Every other limit is drawn in the section on limits.
SHAPE_OF_DEBT = ("average_life", "floating_share")


def interest(evidence: Evidence) -> Iterator[Section]:
    is_whole = evidence.figure("interest_on_new_debt").empty
    name = "interest_paid" if is_whole else "interest_on_new_debt"
    bill = rows_of(evidence, name)
    if not bill["mean"].any():
        return
    peak = bill.index[int(bill["mean"].argmax())]
    mean, high = (rounded(float(bill[column][peak])) for column in ("mean", "p95"))
    if is_whole:
        text = (
            "This is the interest on existing, new and short debt, with any swaps and without "
            f"fees.{_lumped(evidence)}"
        )
    else:
        text = (
            "This is the interest on new bonds and short debt only, since the case gives the existing debt "
            "as lumped payments of interest and principal."
        )
    text += f" The expected bill is highest in {evidence.year(peak)}, at {mean}."
    if bill["p95"][peak] > bill["mean"][peak] and high != mean:
        text += f" There is one chance in twenty that it is above {high} in that year."
    charts, tables = fans(evidence, [name, "average_cost", "interest_cover"] if is_whole else [name])
    yield Section("interest", "The interest bill", text, tables=tables, charts=charts, note=evidence.basis)


def limits(evidence: Evidence) -> Iterator[Section]:
    case = evidence.case
    breaches = evidence.tables["limits"]
    bands = evidence.tables["leverage"]
    limited = [FIGURE_OF[name] for name in breaches["limit"].unique() if name not in SHAPE_OF_DEBT]
    charts, tables = fans(evidence, dict.fromkeys(["leverage", "net_debt_to_ebitda", *limited]))
    text = RATIOS
    if "net_debt_to_ebitda" in charts:
        text += _lumped(evidence)
    if len(breaches):
        soft = "Limits are soft: the plan breaks one where keeping to it would cost more than its penalty."
        if breaches["limit"].isin(SHAPE_OF_DEBT).any():
            text += " Average life and the floating share are drawn in their own section below."
        text = f"{soft} {text}"
        tables.insert(0, _breaches(evidence, breaches))
    if any(table.rows for table in tables):
        title = "Limits and leverage" if len(breaches) else "Leverage"
        yield Section("limits", title, text, tables=tables, charts=charts, note=evidence.basis)
    is_notable = bands["probability"][bands["band"] == INSOLVENT].max() >= NOTABLE
    if case.horizon.years >= FEWEST_POINTS and (is_notable or "leverage" not in charts):
        figure = bands_by_year({"": bands}, case)
        yield Section("leverage", "Bands of leverage", BANDS_EXPLAINED, figure, note=evidence.basis)


def life_and_floating_share(evidence: Evidence) -> Iterator[Section]:
    charts, tables = fans(evidence, SHAPE_OF_DEBT)
    if tables[0].rows:
        text = (
            "Average life is the mean time until principal is due. The floating share counts short debt too, "
            f"since its rate is set anew each year.{_lumped(evidence)}"
        )
        title = "Average life and floating share"
        yield Section("life", title, text, tables=tables, charts=charts, note=evidence.basis)


def _lumped(evidence: Evidence) -> str:
    return f" {LUMPED}" if any(evidence.case.existing_debt.fixed_payments) else ""


def _breaches(evidence: Evidence, breaches: pd.DataFrame) -> Table:
    # Two limits may have the same measure and level, so each is known by its run of years.
    parts = [part.set_index("year") for _, part in breaches.groupby((breaches["year"] == 0).cumsum())]
    rows = []
    for part, penalty in zip(parts, amounts([part["expected_penalty"].sum() for part in parts]), strict=True):
        measure = part["limit"].iloc[0]
        chances = part["breach_probability"]
        now = rows_of(evidence, FIGURE_OF[measure])["p50"].get(0)
        rows.append(
            {
                "Limit": capitalized(limit_name(measure, part["level"].iloc[0])),
                "After today's issues": None if now is None else _in_its_unit(now, measure),
                "Highest chance of a breach": chance(chances.max()),
                "When": evidence.year(int(chances.index[int(chances.argmax())])) if chances.any() else None,
                "Expected penalty, all years": penalty,
            }
        )
    return filled_table(rows)


def _in_its_unit(figure: float, measure: str) -> Numeral:
    """`figure` is as its fan shows it, so a share is in percent."""
    fan = FANS[FIGURE_OF[measure]]
    return Numeral(f"{rounded(figure)} {fan.unit}".strip().replace("-", "−"), figure / fan.scale)


def limits_by_year(evidence: Evidence) -> Iterator[Section]:
    """For the workbook."""
    breaches = evidence.tables["limits"]
    figures = {measure: rows_of(evidence, FIGURE_OF[measure]) for measure in breaches["limit"].unique()}
    money = {name: amounts(breaches[name].tolist(), 4) for name in ("expected_excess", "expected_penalty")}
    rows = []
    for number, row in enumerate(breaches.to_dict("records")):
        measure = row["limit"]
        cells = {
            "Limit": capitalized(limit_name(measure, row["level"])),
            "Year": capitalized(evidence.year(row["year"])),
        }
        for heading, column in {"5th percentile": "p05", "Median": "p50", "95th percentile": "p95"}.items():
            figure = figures[measure][column].get(row["year"])
            cells[heading] = "" if figure is None else _in_its_unit(figure, measure)
        cells["Chance of a breach"] = chance(row["breach_probability"])
        cells["Expected excess"] = money["expected_excess"][number]
        cells["Expected penalty"] = money["expected_penalty"][number]
        rows.append(cells)
    if rows:
        yield Section("limits", "Limits", tables=[_breaches(evidence, breaches)], note=evidence.basis)
        yield Section("limits_by_year", "Limits by year", tables=[filled_table(rows)])
