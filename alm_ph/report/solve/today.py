"""The sections on today: what to issue, and the curve that it is priced on."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from alm_ph.case import Case
from alm_ph.report.charts import FEWEST_POINTS
from alm_ph.report.page import Numeral, Section, Table, Total, amounts, filled_table, percent
from alm_ph.report.recommendation import Issue, issues_today
from alm_ph.report.solve.evidence import Evidence
from alm_ph.report.style import BLUE, GREY, LINE_COLOURS, ORANGE, labelled, legend, panels, whole_axis
from alm_ph.report.words import counted, rounded

# An issue this close to its cap or its minimum size is held there.
AT_A_BOUND = 1e-4


def issues(evidence: Evidence) -> Iterator[Section]:
    made = issues_today(evidence.result, evidence.case)
    if not made:
        return
    borrowed = [issue.amount for issue in made if issue.instrument.is_borrowed]
    *cells, total = amounts([*(issue.amount for issue in made), sum(borrowed)], digits=4)
    rows = [
        {
            "Issue": issue.instrument.name,
            "Amount": cell,
            "In its own currency": _in_own_currency(issue, evidence.result.today),
            "Coupon": Numeral(issue.coupon, issue.rate) or None,
            "Fee": percent(issue.instrument.fee, 3) if issue.instrument.fee else None,
            "Term": Numeral(counted(issue.instrument.maturity, "year"), issue.instrument.maturity),
            "Repaid": issue.instrument.repayment_in_words(),
            "Size": _size(issue),
        }
        for issue, cell in zip(made, cells, strict=True)
    ]
    table = filled_table(rows)
    if len(borrowed) > 1:
        label = "Total" if len(borrowed) == len(made) else "Total borrowed"
        blanks = ["" for _ in table.headings[2:]]
        table = Table(table.headings, [*table.rows, Total([label, total, *blanks])])
    text = "This is the only decision to act on now. Later issues depend on what happens."
    if len(borrowed) < len(made):
        text += " A swap's amount is its notional, and brings in no cash."
    yield Section("today", "What to issue today", text, tables=[table])


def _in_own_currency(issue: Issue, today: Mapping[str, Any] | None) -> Numeral | None:
    if today is None or (code := issue.instrument.currency) is None:
        return None
    amount = issue.amount * today["foreign"][code]["exchange_rate"]
    return Numeral(f"{rounded(amount, 4)} {code}", amount)


def _size(issue: Issue) -> str | None:
    instrument = issue.instrument
    bounds = {"the largest allowed": instrument.max_issue, "the smallest allowed": instrument.min_issue}
    held = (name for name, size in bounds.items() if size and abs(issue.amount / size - 1) < AT_A_BOUND)
    return next(held, None)


def curve(evidence: Evidence) -> Iterator[Section]:
    today = evidence.result.today
    case = evidence.case
    if today is None:
        return
    curves = {
        f"The firm's yield in {case.currency}" if today["foreign"] else "The firm's yield": today["yields"]
    }
    curves |= {f"The firm's yield in {code}": rates["yields"] for code, rates in today["foreign"].items()}
    if today["spreads"]:
        curves["Its credit spread"] = today["spreads"]
    maturities = sorted({years for rates in curves.values() for years in rates}, key=float)
    rows = [
        [
            f"{name} (%)",
            *(Numeral(f"{100 * rates[years]:.2f}") if years in rates else "" for years in maturities),
        ]
        for name, rates in curves.items()
    ]
    yield Section(
        "curve",
        "Today's curve",
        " ".join([_origin(today, case), *_other_rates(today, case)]),
        _chart(curves, today["coupons"], case) if len(today["yields"]) >= FEWEST_POINTS else None,
        [Table(["Maturity (years)", *maturities], rows)],
    )


def _origin(today: Mapping[str, Any], case: Case) -> str:
    if case.scenarios.file:
        return f"The curve is year 0 of {case.scenarios.file.name}, which gives no date."
    day = today["market_date"] and date.fromisoformat(today["market_date"])
    model = f"the market model, as of {_in_words(day)}" if day else "the market model's year 0"
    quotes = f"the quotes of {_in_words(case.today.date)}" if case.today.date else "the case's undated quotes"
    if case.today.government:
        longest = max(map(float, case.today.government))
        return f"The curve is from {quotes}. Beyond {longest:g} years it follows the market model's shape."
    if case.today.spread != {}:
        return f"The government curve is that of {model}. The spreads are from {quotes}."
    return f"The curve is that of {model}."


def _in_words(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def _other_rates(today: Mapping[str, Any], case: Case) -> Iterator[str]:
    yield "Yields are annual zero-coupon rates, and a fixed bond's coupon prices it at par."
    floating = {instrument.currency for instrument in case.menu.instruments if instrument.floating_weight}
    if None in floating:
        yield f"The floating index stands at {percent(today['floating_index'])}."
    for code, rates in today["foreign"].items():
        index = f", and the index in {code} is {percent(rates['floating_index'])}" if code in floating else ""
        yield f"One {case.currency} buys {rates['exchange_rate']:,.5g} {code}{index}."


def _chart(curves: Mapping[str, Mapping[str, float]], coupons: Mapping[str, float], case: Case) -> Figure:
    figure, (axes,) = panels(height=3.0, narrows=True)
    for number, (name, rates) in enumerate(curves.items()):
        colour = (BLUE, *LINE_COLOURS[2:])[number % (len(LINE_COLOURS) - 1)]
        style: Any = {"color": GREY, "linestyle": "--"} if name == "Its credit spread" else {"color": colour}
        axes.plot(list(map(float, rates)), 100 * np.array([*rates.values()]), label=name, **style)
    fixed = [bond for bond in case.bond if bond.rate == "fixed"]
    axes.plot(
        [bond.maturity for bond in fixed],
        [100 * coupons[bond.name] for bond in fixed],
        "o",
        color=ORANGE,
        markersize=5,
        label="Coupon of a fixed bond on offer",
    )
    axes.set(ylabel="Rate (%)", xlim=(0, None), ylim=(min(axes.get_ylim()[0], 0), None))
    whole_axis(axes, "Maturity (years)")
    legend(figure, labelled(axes), below=True)
    return figure
