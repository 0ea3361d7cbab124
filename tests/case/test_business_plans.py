"""Business plans as firms lay them out: read right, or right after pasting what one message offers."""

import re
from pathlib import Path

import numpy as np
import pytest

from alm_ph.case import load_case
from alm_ph.case.project import project_warnings
from alm_ph.errors import InputError
from tests.tables.samples import GENERATED, refusal, rows_of, save, text_of, typed, workbook

PLANS = Path(__file__).parent / "plans"
CASE = GENERATED.replace("years = 2\n", "years = 6\nstart_year = 2026\n").replace("[3.0, 3.5]", "3")
FORMS = {
    "as it is": lambda text: text,
    "UTF-16 with tabs": lambda text: text_of(rows_of(text), "\t").encode("utf-16"),
    "semicolons and decimal commas": lambda text: re.sub(
        r"(?<=\d)[.,](?=\d)", lambda mark: ",."[mark[0] == ","], text_of(rows_of(text), ";")
    ).encode("cp1252"),
    "capitals": str.upper,
    "lower case": str.lower,
    "workbook": lambda text: workbook({"Plan": typed(rows_of(text))}),
}
both_formats = pytest.mark.parametrize("version", [1, 2])


@pytest.fixture
def load(tmp_path):
    def load(content, keys="", version=2):
        save(tmp_path / "plan.csv", content)
        text = CASE.replace("format = 1", f"format = {version}")
        text += f'\n[[project]]\nname = "p"\nfile = "plan.csv"\n{keys}\n'
        return load_case(save(tmp_path / "case.toml", text))

    return load


def offer_in(message):
    return "\n".join(re.findall(r'^rows = .*|(?:cells|sheet) = ".*"', message, re.M))


def after_pasting(load, content, version):
    """The case, and whether the line that its refusal offers had to be pasted."""
    try:
        return load(content, version=version), False
    except InputError as error:
        return load(content, offer_in(str(error)), version), True


def assert_flows(case, cash, ebitda):
    lists = case.project[0].by_year(6)
    operating = lists["revenue"] - lists["cost"]
    net = operating + lists["other"] - lists["investment"] - lists["taxes"] - lists["dividends"]
    np.testing.assert_allclose([net, operating], [(own + [0] * 7)[:7] for own in (cash, ebitda)], atol=1e-9)


def plan(*rows, head="USD m,2026,2027,2028"):
    return "\n".join([head, *rows]) + "\n"


# The net cash flow before financing, the EBITDA, and the formats in which the file asks.
FILES = {
    "group": ([-130, 155], [310, 330], (1, 2)),
    "pretax": ([30, 34], [40, 45], ()),
    "ratio": ([30, 34], [40, 45], ()),
    "section": ([30, 34], [40, 45], ()),
    "ebitda": ([30, 34], [40, 45], (2,)),
    "half-years": ([0, 40, 46], [0, 40, 46], ()),
    "quarters": ([40], [40], ()),
    "actuals": ([40, 45], [40, 45], ()),
    "two-statements": ([10, 14], [40, 45], ()),
    "ok": ([100, 100], [100, 100], ()),
    "manufacturer": ([39.5, -81.0, 92.4, 98.3, 94.8], [261.8, 279.9, 293.7, 309.1, 320.9], (1, 2)),
    "wind-farm": ([-129.4, -42.48, 29.77, 29.3, 29.06], [0, 13.72, 30.62, 30.95, 31.19], (1, 2)),
    "retailer": ([46, 62, 42, 123, 125], [260, 279, 303, 317, 341], (1, 2)),
}


@pytest.mark.parametrize(("form", "version"), [("as it is", 2), *((form, 1) for form in FORMS)])
@pytest.mark.parametrize("name", FILES)
def test_a_plan_however_it_is_saved(load, name, form, version):
    cash, ebitda, asks_in = FILES[name]
    case, asked = after_pasting(load, FORMS[form]((PLANS / f"{name}.csv").read_text()), version)
    assert_flows(case, cash, ebitda)
    assert asked == (version in asks_in)


def test_past_years_and_following_zeros_are_warned_of(load):
    assert "the past ('2024' to '2025') are left out" in load((PLANS / "actuals.csv").read_text()).left_out[0]
    case = load((PLANS / "ok.csv").read_text())
    assert "zeros follow" in next(project_warnings(case.project, case.horizon))
    assert "empty after year 2027" in load(plan("Revenue,5,5,")).left_out[0]


SALES, OPEX, MARGIN = "Revenue,100,110,120", "Opex,-60,-65,-70", [40, 45, 50]
LAYOUTS = {
    "only EBIT": (plan(SALES, "EBIT,30,34,37", "Depreciation,10,11,13", "Tax,7,8,9"), [33, 37, 41], MARGIN),
    "only a cash flow statement": (
        plan(
            "Net income,20,24,27",
            "Depreciation,10,11,13",
            "Inventories,-3,2,-4",
            "Capex,-12,-12,-14",
            "Free cash flow,15,25,22",
        ),
        [15, 25, 22],
        [30, 35, 40],
    ),
    "from EBITDA down": (
        plan("EBITDA,40,45,50", "Tax,-5,-6,-7", "Interest,-3,-3,-2", "Free cash flow,32,36,41"),
        [35, 39, 43],
        MARGIN,
    ),
    "depreciation within costs": (
        plan(SALES, "Cost of sales,70,76,83", "Operating profit,30,34,37", "Depreciation,10,11,13"),
        MARGIN,
        MARGIN,
    ),
    "interest within costs": (
        plan(SALES, "Wages,50,52,54", "Rent,10,13,16", "Interest,7,6,5", "Total expenses,67,71,75"),
        MARGIN,
        MARGIN,
    ),
    "some costs missing": (plan(SALES, "COGS,50,52,54", "EBITDA,40,45,50"), MARGIN, MARGIN),
    "another language": (
        plan(
            "Umsatz,100,110,120",
            "Material,-60,-65,-70",
            "EBITDA,40,45,50",
            "Steuern,-9,-8,-7",
            "Free Cashflow,31,37,43",
        ),
        [31, 37, 43],
        MARGIN,
    ),
    "all written positive": (
        plan(
            SALES,
            "Opex,60,65,70",
            "Acquisitions,0,25,0",
            "Disposals,4,0,0",
            "Leases,3,3,3",
            "Net cash flow,41,17,47",
        ),
        [41, 17, 47],
        MARGIN,
    ),
    "a tax refund": (plan(SALES, OPEX, "Tax,4,-5,-6"), [44, 40, 44], MARGIN),
    "a bare total": (
        plan(SALES, OPEX, "Grants,5,0,2", "Capex,-1,-2,-3", "Total,44,43,49"),
        [44, 43, 49],
        MARGIN,
    ),
    "one line under two names": (
        plan(SALES, OPEX, "Capex,-5,-6,-7", "Purchase of PP&E,-5,-6,-7"),
        [35, 39, 43],
        MARGIN,
    ),
    "profits and ratios": (
        plan(
            SALES,
            OPEX,
            "Pre-tax income,40,45,50",
            "Tax,-9,-9,-9",
            "Income after tax,31,36,41",
            "Revenue/Employee,2,3,3",
        ),
        [31, 36, 41],
        MARGIN,
    ),
    "a margin within a section": (
        plan(
            "Revenue",
            "Boxes,50,60,70",
            "Bags,50,50,50",
            "Costs",
            "Pulp,35,36,38",
            "Power,25,29,32",
            "Surplus,40,45,50",
        ),
        MARGIN,
        MARGIN,
    ),
    "two plants and their sum": (
        plan(
            "North",
            "Revenue,10,11,12",
            "EBITDA,5,6,7",
            "South",
            "Revenue,90,99,108",
            "EBITDA,35,39,43",
            "Group",
            SALES,
            OPEX,
            "EBITDA,40,45,50",
        ),
        MARGIN,
        MARGIN,
    ),
    "side by side": (
        plan(f"{SALES},,Capex,-9,-9,-9", OPEX, head="P&L,2026,2027,2028,,Cash flow,2026,2027,2028"),
        [31, 36, 41],
        MARGIN,
    ),
    "a further table of other years": (
        plan(SALES, OPEX, "USD m,2028,2029,2030", "Capex,1,2,3"),
        MARGIN,
        MARGIN,
    ),
    "a sheet for each statement": (
        workbook(
            {
                "P&L": typed(rows_of(plan(SALES, OPEX, "Tax,-1,-2,-3"))),
                "Balance sheet": typed(rows_of(plan("Investments,70,70,70"))),
                "Cash flow": typed(rows_of(plan("Tax,-1,-2,-3", "Capex,-9,-9,-9"))),
            }
        ),
        [30, 34, 38],
        MARGIN,
    ),
    "a summary sheet": (
        workbook({"Summary": typed(rows_of(plan(SALES))), "Model": typed(rows_of(plan(SALES, OPEX)))}),
        MARGIN,
        MARGIN,
    ),
    "years in merged cells": (
        plan(",Q1,Q2,Q3,Q4,Q1,Q2,Q3,Q4", "Sales,1,2,3,4,5,6,7,8", head=",2026,,,,2027,,,"),
        [10, 26],
        [10, 26],
    ),
    "quarters and their years": (
        plan("Sales,1,2,3,4,10,5,6,30", head=",Q1 26,Q2 26,Q3 26,Q4 26,FY26,1H27,H2 2027,FY28"),
        [10, 11, 30],
        [10, 11, 30],
    ),
    "a tax on a profit, and a currency in lower case": (
        "year,revenue_usd_m,opex_usd_m,tax_on_ebit_usd_m,fcff_usd_m\n2026,100,60,9,31\n2027,110,65,9,36\n",
        [31, 36],
        [40, 45],
    ),
    "no heading that is known": (plan("Kassenfluss,1,2,3"), [1, 2, 3], [0, 0, 0]),
    "only a net cash flow": (plan("Net cash flow,-5,2,9"), [-5, 2, 9], [0, 0, 0]),
    "a parent above its parts": (
        plan(SALES, "Staff costs,60,65,70", "Wages,50,54,58", "Payroll expenses,10,11,12"),
        MARGIN,
        MARGIN,
    ),
    "a row for each year and item": (
        "year,item,value,per month\n2026,Sales,120,10\n2026,Opex,60,5\n2027,Sales,132,11\n2027,Capex,12,1\n",
        [60, 120],
        [60, 132],
    ),
    "halves down the rows": ("Year,Half,Sales\n2026,1,1\n2026,2,2\n2027,1,3\n2027,2,4\n", [3, 7], [3, 7]),
}


@both_formats
@pytest.mark.parametrize("name", LAYOUTS)
def test_other_layouts(load, name, version):
    content, cash, ebitda = LAYOUTS[name]
    assert_flows(after_pasting(load, content, version)[0], cash, ebitda)


def test_an_unknown_row_is_a_warning_in_format_1_and_refused_in_format_2(load):
    content = plan(SALES, "Grants,1,2,3")
    assert "'Grants' are left out" in load(content, version=1).left_out[0]
    assert offer_in(refusal(load, content)) == 'rows = { other = ["Grants"] }'
    assert load(content, 'rows.ignore = ["grants"]').left_out == []


def test_a_side_table_of_money_is_asked_about_in_format_2(load):
    content = plan(f"{SALES},,Capex,40", f"{OPEX},,Tax rate,25%", "Grants,1,2,3", head=",2026,2027,2028,,,")
    assert "from column F on" in load(content, version=1).left_out[0]
    offer = offer_in(refusal(load, content))
    assert offer == 'cells = "A:E"\nrows = { other = ["Grants"] }'
    assert load(content, offer).left_out == []


def test_a_code_that_is_also_a_word_is_a_currency_after_an_underscore(load):
    assert "mixed units or currencies" in refusal(load, "year,revenue_rub\n0,5\n")


def test_a_row_whose_heading_quotes_a_rate_holds_money(load):
    assert_flows(after_pasting(load, plan(SALES, OPEX, "Tax (25%),-5,-6,-7"), 2)[0], [35, 39, 43], MARGIN)


def test_a_cost_below_ebitda_is_not_silently_part_of_it(load):
    content = plan(SALES, OPEX, "EBITDA,40,45,50", "Other costs,-5,-2,0", "Net cash flow,35,43,50")
    assert "'EBITDA' leaves it out" in load(content, version=1).left_out[0]
    assert_flows(after_pasting(load, content, 2)[0], [35, 43, 50], MARGIN)


@both_formats
def test_a_total_that_nothing_explains_is_refused_but_rounding_is_not(load, version):
    message = refusal(load, plan(SALES, OPEX, "Net cash flow,40,48,50"), version=version)
    assert "has 48 in year 2027, but the rows that were read give 45" in message
    assert "No reading of the rows meets that total" in message
    assert load(plan(SALES, OPEX, "Net cash flow,40,46,49"), version=version).left_out == []


def test_the_lists_must_add_up_to_a_named_total(load):
    content = plan(SALES, OPEX, "Left over,40,45,50", "Dividends,-5,-5,-5")
    assert "'Left over' has 40 in year 2026" in refusal(load, content, 'rows.total = ["Left over"]')
    assert_flows(load(content, 'rows = { total = ["Left over"], ignore = ["Dividends"] }'), MARGIN, MARGIN)


def test_rows_overrule_the_headings(load):
    content = plan("Sales,9,9,9", "Oil,1,2,3", "Interest on leases,4,4,4", "Rebate,1,1,1", "Rebate,2,2,2")
    keys = """\
rows.production.crude = ["Oil"]
rows.cost = ["interest on leases", "-row 5"]
rows.other = ["-Sales"]
rows.ignore = ["row 6"]"""
    project = load(content, keys).project[0]
    assert (project.production, project.cost, project.other) == ({"crude": [1, 2, 3]}, [3] * 3, [-9] * 3)
    assert not any(project.revenue)


def test_a_named_row_that_two_statements_repeat_counts_once(load):
    case = load((PLANS / "two-statements.csv").read_text(), 'rows.taxes = ["Tax expense"]')
    assert case.project[0].taxes == [10, 11]


def test_a_table_in_the_lists_own_names_has_other(load):
    assert load("year,revenue,other\n0,5,-2\n1,5,3\n").project[0].other == [-2, 3]


WRONG_ROWS = {
    "rows.costs: unknown key; did you mean 'cost'?": 'rows.costs = ["Opex"]',
    "rows.cost: expected a list of headings": "rows.cost = [3]",
    "rows: expected a table": 'rows = "Opex"',
    "no row is called so; did you mean 'Opex'?": 'rows.cost = ["Opexx"]',
    "is in both rows.cost and rows.other": 'rows = { cost = ["Opex"], other = ["Opex"] }',
    'name one or all of "row 4" and "row 5"': 'rows.other = ["Grants"]',
}


@pytest.mark.parametrize("cause", WRONG_ROWS)
def test_wrong_rows(load, cause):
    assert cause in refusal(load, plan(SALES, OPEX, "Grants,1,1,1", "Grants,2,2,2"), WRONG_ROWS[cause])


WRONG_PERIODS = {
    "duplicate column for year 2026": ",Base,Low\n,2026,2026\nSales,1,2\n",
    "year 2027 has only 1 of its 2 half-years": ",H1 26,H2 26,H1 27,H1 28,H2 28\nSales,1,1,1,1,1\n",
    "'Quarter' shows that these periods are": "Quarter,1,2,3,4\nSales,1,1,1,1\n",
    "'Months in period' shows": "Period,1,2,3,4\nMonths in period,6,6,6,6\nSales,1,1,1,1\n",
}


@pytest.mark.parametrize("cause", WRONG_PERIODS)
def test_periods_that_cannot_be_added_up(load, cause):
    assert cause in refusal(load, WRONG_PERIODS[cause])


def test_a_first_year_that_lacks_quarters_is_named(load):
    assert "2026 has only 2 of its 4 quarters" in load(",Q3 26,Q4 26,2027\nSales,1,1,4\n").left_out[0]


ONE_FAULT = {
    "a table that cannot be read": ("year,revenue\n0,much\n", "", {}),
    "a misspelled key": (None, "revenu = [1]", {}),
    "a faulty list": (None, 'revenue = ["1"]', {}),
    "a misspelled file key": (None, 'fiel = "plan.csv"', {}),
    "a faulty first year": (plan(SALES), "", {"horizon.start_year": "2026"}),
    "a faulty currency": (plan(SALES), "", {"firm.currency": "dollar"}),
    "a faulty currency of the project": (plan(SALES), 'currency = "euro"', {}),
    "a faulty setting": (plan(SALES), 'decimal = ";"\nrows.ignore = []', {}),
}


@pytest.mark.parametrize("name", ONE_FAULT)
def test_one_fault_causes_no_other(tmp_path, name):
    content, keys, changes = ONE_FAULT[name]
    if content:
        keys += f'\nfile = "{save(tmp_path / "plan.csv", content).name}"'
    text = f'{CASE}\n[[project]]\nname = "p"\nvolatility = 0.1\n{keys}\n'
    message = refusal(load_case, save(tmp_path / "case.toml", text), changes)
    assert len(message.splitlines()) == 1, message


def test_an_unread_table_hides_no_true_fault(load):
    message = refusal(load, "year,revenue\n0,much\n", "persistence = 0.5")
    assert "found 'much'" in message and "has no effect without a volatility" in message


@pytest.mark.parametrize(
    "heading",
    [
        *("Volume rebates", "Closing costs", "Balance of plant", "Growth projects", "Finance department"),
        *("Principal contractor", "Profit share", "Cash flow from subsidiary", "Cash from asset sales"),
        *("Lease interest", "Bad debt", "Accrued expenses", "Sales tax", "Sale of investments", "Staff"),
        *("Decommissioning", "Business rates", "Tax refunds", "Deferred revenue", "Purchase price"),
        *(
            "Bonus on EBITDA",
            "Levy on volume",
            "Unit 2 overhaul",
            "Other operating result",
            "Capex (5% of sales)",
        ),
    ],
)
def test_a_row_that_may_be_money_is_asked_about(load, heading):
    assert f"'{heading}'" in refusal(load, plan(SALES, OPEX, f"{heading},-1,-2,-4"))


@pytest.mark.parametrize(
    "heading",
    [
        *(
            "Profit for the year",
            "Net income attributable to owners",
            "Earnings before taxes",
            "Gross margin",
        ),
        *("Net cash provided by operating activities", "Cash flow from investing", "Operating cash flow"),
        *("Units sold", "Number of stores", "Closing cash", "Net debt", "Interest cover", "Capex to sales"),
        *("Depreciation expense", "Finance costs", "Proceeds from borrowings", "Repayment of term loan"),
        *("Income before income taxes", "Loss before tax", "Pretax income", "Cash flow before capex"),
    ],
)
def test_a_row_that_is_known_to_be_no_list_is_left_out(load, heading):
    assert_flows(load(plan(SALES, OPEX, f"{heading},-1,-2,-4")), MARGIN, MARGIN)


def test_a_heading_that_begins_like_a_month(load):
    assert load(plan("Marketing,1,2,3")).project[0].cost == [1, 2, 3]
