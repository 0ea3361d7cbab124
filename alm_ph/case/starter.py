"""A commented case to edit: a bundled one, or the tutorial's firm with its workbooks."""

import csv
import io
import json
import os
import re
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

from alm_ph.case.bundled import bundled_folder, market_path
from alm_ph.case.load import BUNDLED_CASES, load_case
from alm_ph.case.register import register_text
from alm_ph.case.schedules import DEBT_COLUMNS
from alm_ph.case.schema import Case, Project
from alm_ph.errors import InputError, did_you_mean

_CASE = """\
# Edit this file, then run: alm-ph check case.toml
# Rates are fractions a year, so 8.8% is 0.088. Amounts share one unit. Year 0 is today.
format = 1

[horizon]
# The plan is judged by the cash left in this year, less the value of any debt that matures later.
years = {years}
# Long bonds can be issued in this many years, from year 0. After them only the short bond is.
detailed_years = {detailed_years}
# The calendar year of year 0. The year columns of tables count from this, or from 0.
start_year = {start_year}

[firm]
# Shown in reports. Production times price must come out in this unit too.
unit = {unit}
initial_cash = {initial_cash}
# One number, or a list with one for each year but the last.
minimum_cash = {minimum_cash}
# Discounts future cash flows to value the firm's assets.
wacc = {wacc}
# What the business is worth in the last year, before debt. With 0 the firm ends there.
terminal_value = {terminal_value}

[objective]
# How many times over a deficit in the last year counts; at least 1.
insolvency_penalty = {insolvency_penalty}
# Each year, debt above target x assets costs that target's penalty. Targets ascend, from 0 to 1.
leverage_targets = {leverage_targets}
leverage_penalties = {leverage_penalties}

# Policy limits. Each unit of excess costs the penalty a year, so 0.02 is 200 basis points. The measure
# short_debt (an amount), maturing_share, floating_share or net_debt_to_ebitda takes a max, and average_life
# a min. All but short_debt need the old fixed debt in a register, not in fixed_payments.
{limits}
[existing_debt]
# A CSV file or workbook with a row for each bond or loan, and the columns name, principal, rate, coupon
# (the spread, if floating), maturity (a date or a calendar year) and amortization.
{register}
# Instead or as well, totals by year: the columns year, fixed_payments (interest and principal) and
# floating_amortization (principal alone), and the spread on that floating debt.
{totals}
floating_spread = {floating_spread}
# Floating interest due in year 0 is at last year's index plus the spread.
last_floating_index = {last_floating_index}

[scenarios]
{source}
seed = {seed}
# The model of rates and prices. Edit it, or fit your own with alm-ph calibrate.
market = "market.toml"
# A constant return on cash, in place of the modelled one.
{cash_return}
# To use scenarios of your own, remove the keys above and all projects, and name a table:
# file = "scenarios.csv"

# Year 0 matches any quotes given here, by maturity in years. The market model supplies the rest.
[today]
{today}
# Funding mixes to compare the plan with on unseen paths: each year's need, in these shares by bond.
{mixes}
# A project's file has the column year, and any of investment, cost, revenue, taxes, dividends and
# production_NAME, where NAME is a price in the market model. Money is in the project's currency.
# Taxes and dividends leave cash, but only taxes lower the asset value. To make revenue uncertain, give a
# volatility, the size of a year's shock, and a persistence, the share of it that is left a year later.
{projects}
# Exactly one bond is fixed with maturity 1: the short bond, which keeps cash at its minimum.
# rate is "fixed" or "floating". A bond may mature after the last year.
# amortization is "final", "constant", or a fraction for each year, such as [0, 0.5, 0.5].
# A long bond may have a fee, as a fraction of face value, a max_issue, which caps any single issue, and a
# min_issue: today's issue is then 0 or at least that. A foreign bond also has a currency.
{bonds}"""
_TREE = """\
# The number of children of each node in years 0, 1, 2, ... Their product is the number of scenarios.
# Give at least as many entries as there are detailed years, or some decisions will see the future.
branching = {branching}"""
_PATHS = """\
# The number of sampled paths, on which decision nodes are grown.
paths = {paths}"""
_LIMIT_EXAMPLE = '# [[limit]]\n# measure = "short_debt"\n# max = 100\n# penalty = 0.05\n'
_MIX_EXAMPLE = '# [[mix]]\n# name = "house"\n# shares = { short = 0.4, "NAME OF A BOND" = 0.6 }\n'
_TODAY_EXAMPLES = {
    "government": {"1": 0.0364, "5": 0.0384, "10": 0.0426, "30": 0.0488},
    "spread": {"2": 0.009, "10": 0.015},
    "quote": "par",
    "compounding": "semiannual",
    "keep_spread": True,
}
# With no example named: the paper's firm, on the latest dollar market.
_ON_LATEST_MARKET = {"scenarios.market": "usd-2026", "horizon.start_year": 2026}
REGISTER, TOTALS = "register.csv", "existing-debt.csv"
TUTORIAL = "tutorial"
EXAMPLES = (TUTORIAL, *BUNDLED_CASES)


def write_starter(folder: Path, example: str | None = None) -> list[Path]:
    """Write a case, its schedules and its market model into `folder`. No file is overwritten."""
    if example is not None and example not in EXAMPLES:
        raise InputError(f"--from {example}: no such bundled case; {did_you_mean(example, EXAMPLES)}")
    files = {folder / name: content for name, content in _contents(example).items()}
    if taken := [path for path in files if os.path.lexists(path)]:
        raise InputError(
            *(f"{path}: already exists, so nothing was written; choose another folder" for path in taken)
        )
    written: list[Path] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            with path.open("xb") as file:
                written.append(path)
                file.write(content)
    except OSError as error:
        for path in written:
            path.unlink()
        raise InputError(f"{folder}: cannot write a case there: {error.strerror}") from None
    return written


def _contents(example: str | None) -> dict[str, bytes]:
    """Each file by its name, with the case file first."""
    if example == TUTORIAL:
        names = ("case.toml", "debt-register.xlsx", "business-plan.xlsx")
        copies = {name: (bundled_folder() / TUTORIAL / name).read_bytes() for name in names}
        return copies | {"market.toml": market_path("usd-2026").read_bytes()}
    case = load_case(bundled_folder() / f"{example or 'oil'}.toml", {} if example else _ON_LATEST_MARKET)
    return {name: text.encode() for name, text in _files(case).items()}


def _files(case: Case) -> dict[str, str]:
    market = market_path(case.scenarios.market).read_text(encoding="utf-8")
    files = {"case.toml": _case_text(case), "market.toml": market}
    if case.existing_debt.line:
        files[REGISTER] = register_text(case.existing_debt.line, case.currency)
    if _has_totals(case):
        debt = {name: getattr(case.existing_debt, name) or [0.0] for name in DEBT_COLUMNS}
        files[TOTALS] = _schedule_text(0, debt)
    for project in case.project:
        columns = project.money
        columns |= {f"production_{product}": volumes for product, volumes in project.production.items()}
        files[_file_name(project)] = _schedule_text(project.start, columns)
    return files


def _case_text(case: Case) -> str:
    data = case.model_dump(mode="json")
    sections = ("horizon", "firm", "objective", "existing_debt", "scenarios")
    values = {key: json.dumps(value) for section in sections for key, value in data[section].items()}
    cash_return = case.scenarios.cash_return
    values["cash_return"] = "# cash_return = 0.0" if cash_return is None else f"cash_return = {cash_return}"
    values["source"] = (_PATHS if case.scenarios.paths else _TREE).format(**values)
    if case.scenarios.max_nodes:
        values["source"] += f"\nmax_nodes = {case.scenarios.max_nodes}"
    values["register"] = "# " * (not case.existing_debt.line) + f'register = "{REGISTER}"'
    values["totals"] = "# " * (not _has_totals(case)) + f'file = "{TOTALS}"'
    projects = [
        project.model_dump(include={"name", "currency", "volatility", "persistence"})
        | {"file": _file_name(project)}
        for project in case.project
    ]
    return _CASE.format(
        **values,
        today=_today_text(case.today.model_dump(mode="json", exclude_defaults=True)),
        mixes=_entries("mix", data["mix"]) or _MIX_EXAMPLE,
        limits=_entries("limit", data["limit"]) or _LIMIT_EXAMPLE,
        projects=_entries("project", projects, ("volatility", "persistence")),
        bonds=_entries("bond", data["bond"], ("min_issue", "fee")),
    )


def _today_text(quotes: dict[str, Any]) -> str:
    return "".join(
        f"{'# ' * (key not in quotes)}{key} = {_toml(value)}\n"
        for key, value in (_TODAY_EXAMPLES | quotes).items()
    )


def _toml(value: Any) -> str:
    if not isinstance(value, dict):
        return json.dumps(value)
    keys = [key if re.fullmatch(r"[\w-]+", key, re.ASCII) else json.dumps(key) for key in value]
    return "{ " + ", ".join(f"{k} = {_toml(v)}" for k, v in zip(keys, value.values(), strict=True)) + " }"


def _has_totals(case: Case) -> bool:
    """A case with no old debt at all gets an empty table of totals to fill in."""
    debt = case.existing_debt
    return not debt.line or any(getattr(debt, name) for name in DEBT_COLUMNS)


def _entries(kind: str, entries: list[dict[str, Any]], unless_zero: Sequence[str] = ()) -> str:
    def lines(entry: dict[str, Any]) -> str:
        shown = [
            key for key, value in entry.items() if value or (value is not None and key not in unless_zero)
        ]
        return "".join(f"{key} = {_toml(entry[key])}\n" for key in shown)

    return "\n".join(f"[[{kind}]]\n{lines(entry)}" for entry in entries)


def _file_name(project: Project) -> str:
    return "project-" + re.sub(r"\W+", "-", project.name.lower()) + ".csv"


def _schedule_text(start: int, columns: dict[str, list[float]]) -> str:
    rows = enumerate(zip_longest(*columns.values(), fillvalue=0.0), start)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([["year", *columns], *([t, *row] for t, row in rows)])
    return text.getvalue()
