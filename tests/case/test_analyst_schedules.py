"""Schedules as analysts write them: read right, or refused, or with what is left out named."""

import datetime
import pickle

import pytest

from alm_ph.case import Case, load_case, with_changes
from tests.tables.samples import GENERATED, refusal, rows_of, save, text_of, typed, workbook

PLANT = {"investment": [200, 100, 0], "cost": [0, 30, 40], "revenue": [0, 150, 300]}
CAPEX, OPEX, SALES = "200,100,0", "0,30,40", "0,150,300"


def across(*lines, head="USD m,2027,2028,2029"):
    return "\n".join([head, *lines]) + "\n"


def down(*lines, head="Year,2027,2028,2029"):
    return text_of(zip(*rows_of(across(*lines, head=head)), strict=True))


def plant(*more, layout=down, **keywords):
    return layout(f"Capex,{CAPEX}", f"Opex,{OPEX}", f"Revenue,{SALES}", *more, **keywords)


both_ways = pytest.mark.parametrize("layout", [down, across])


@pytest.fixture
def load(tmp_path):
    def load(content, debt=None, **changes):
        text = f"{GENERATED}\n[[project]]\nname = 'plant'\nfile = 'plant.csv'\n"
        save(tmp_path / "plant.csv", content)
        changes = {key.replace("__", "."): value for key, value in changes.items()}
        if debt:
            changes["existing_debt.file"] = save(tmp_path / "debt.csv", debt)
        changes = {"horizon.start_year": 2027, "firm.unit": "USD million"} | changes
        return load_case(save(tmp_path / "case.toml", text), changes)

    return load


def money(case):
    return {name: amounts for name, amounts in case.project[0].money.items() if any(amounts)}


def assert_plant(case, *named):
    assert (money(case), case.project[0].start) == (PLANT, 0)
    assert bool(case.left_out) == bool(named), case.left_out
    for name in named:
        assert name in " ".join(case.left_out)


@both_ways
@pytest.mark.parametrize(
    "headings",
    [
        ("Capex", "Opex", "Revenue"),
        ("Investments", "Costs", "Revenues"),
        ("Capital expenditure", "Operating costs", "Turnover"),
        ("CapEx (USD m)", "OpEx [$m]", "Net sales (US$ million)"),
        ("Total capex", "Total operating expenses", "Total revenue"),
        ("Less: capital spending", "Cost of sales", "Sales revenue"),
        ("capex_usd_m", "Operating costs excl. depreciation", "Revenue net of taxes"),
        ("Investment cost", "O&M", "Income"),
    ],
    ids=lambda headings: headings[0],
)
def test_the_usual_words(load, layout, headings):
    assert_plant(load(layout(*map(",".join, zip(headings, (CAPEX, OPEX, SALES), strict=True)))))


@both_ways
@pytest.mark.parametrize(
    "head",
    [
        "Year,FY2027,FY2028,FY2029",
        "Fiscal year,FY27,FY 28,FY29E",
        "Year,2027A,2028E,2029F",
        ",2027 Budget,2028 (F),2029e",
        "Year ending,2027-12-31,2028-12-31,2029-12-31",
        "Date,31/03/2027,31/03/2028,31/03/2029",
        "$m,Dec-27,Dec-28,Dec-29",
        "FY,2026/27,2027/28,FY2028-29",
        "Period,Year 0,Year 1,Year 2",
        "Year,0,1,2",
    ],
)
def test_years(load, layout, head):
    assert_plant(load(plant(layout=layout, head=head)))


@both_ways
def test_actual_years_before_the_start_are_named(load, layout):
    lines = f"Capex,7,{CAPEX}", f"Opex,7,{OPEX}", f"Sales,7,{SALES}"
    assert_plant(load(layout(*lines, head="Year,2026A,2027E,2028E,2029E")), "2026A")


@both_ways
def test_taxes_and_dividends_written_negative(load, layout):
    lines = "Capex,(200),-100,-", "Opex,0,(30),(40)", f"Sales,{SALES}", "Income tax,0,-10,-50"
    case = load(layout(*lines, "Dividends paid,,,-5"))
    assert money(case) == PLANT | {"taxes": [0, 10, 50], "dividends": [0, 0, 5]}


SUMMED = {
    "two kinds": ["Fixed costs,0,10,10", "Variable costs,0,20,30"],
    "equal kinds": ["Labour costs,0,15,20", "Energy costs,0,15,20"],
    "total after": ["COGS,0,10,10", "SG&A,0,20,30", "Total costs,0,30,40"],
    "total before": ["Total opex,0,30,40", "Wages,0,10,10", "Maintenance,0,20,30"],
    "bare subtotal": ["Fixed costs,0,10,10", "Variable costs,0,20,30", "Subtotal,0,30,40"],
    "total of capex and opex": [f"Opex,{OPEX}", "Total costs,200,130,40"],
    "parts of any name": ["Labour,0,10,10", "Energy,0,20,30", "Total opex,0,30,40"],
    "with depreciation": ["Opex,0,30,40", "Depreciation,0,9,9", "Total operating costs,0,39,49"],
    **{
        heading: [f"Cost,{OPEX}", f"{heading},1,2,3"]
        for heading in (
            *(
                "Cumulative capex",
                "Unit cost",
                "Cost per tonne",
                "Opex (USD/bbl)",
                "Sales volume",
                "Tax rate",
            ),
            *("Profit before tax", "Net income", "of which opex", "Deferred tax", "Interest expense"),
        )
    },
    "nested": [
        *("Wages,0,4,4", "Salaries,0,6,6", "Total staff costs,0,10,10"),
        *("Other costs,0,20,30", "Total costs,0,30,40"),
    ],
}


@both_ways
@pytest.mark.parametrize("kind", SUMMED)
def test_costs_are_counted_once(load, layout, kind):
    assert_plant(load(layout(f"Capex,{CAPEX}", *SUMMED[kind], f"Sales,{SALES}")))


NAMED = {
    "Fixed cost": ["Cost,0,30,40", "Fixed cost,0,10,10", "Variable cost,0,20,30"],
    "Opex": ["Cost,0,30,40", "Opex,0,30,40"],
    "added up as cost": ["Cost,0,25,35", "Other costs,0,5,5"],
    "Total cost": ["Cost,0,30,40", "Total cost,0,30,70"],
    **{
        heading: [f"Cost,{OPEX}", f"{heading},1,2,3"]
        for heading in ("Working capital", "Cost of capital", "Gross sales", "Grants", "Accrued expenses")
    },
}


@both_ways
@pytest.mark.parametrize("name", NAMED)
def test_what_is_not_added_is_named(load, layout, name):
    assert_plant(load(layout(f"Investment,{CAPEX}", *NAMED[name], f"Revenue,{SALES}")), name)


@both_ways
def test_totals_over_the_years(load, layout):
    lines = "Capex,200,100,300,0,300", "Opex,0,30,30,40,70", "Sales,0,150,150,300,{}"
    content = layout(*lines, head="Year,2027,2028,Subtotal,2029,Total 2027-29")
    assert_plant(load(content.format(450)))
    assert_plant(load(content.format(900)), "is not the sum of the years")


def test_headings_to_the_right_of_the_years(load):
    assert_plant(load(text_of(row[::-1] for row in rows_of(plant(layout=across)))))


def test_two_kinds_of_capex(load):
    assert_plant(
        load(down("Growth capex,200,90,0", "Maintenance capex,0,10,0", f"Opex,{OPEX}", f"Sales,{SALES}"))
    )


def test_words_and_zeros_are_not_named(load):
    assert_plant(load(plant("Sales region,north,north,south", "Spare,0,0,", "Note,,see 3 below,")))


def test_a_model_with_sections(load):
    dates = [datetime.date(year, 12, 31) for year in (2027, 2028, 2029)]
    lines = """\
Revenue
Oil,$m,0,100,200,300
Gas,$m,0,50,100,150
Total,$m,0,150,300,450
Growth,%,,,1

Operating costs
Labour,$m,0,-10,-10,-20
Energy,$m,0,-20,-30,-50

Capex
Drilling,$m,-200,-90,0,-290
Maintenance,$m,0,-10,0,-10
Subtotal,$m,-200,-100,0,-300
Free cash flow,$m,-200,20,260,80"""
    head = [["A $2 billion plant"], ["Period", None, 1, 2, 3], [None, "Unit", *dates, "Total"]]
    case = load(workbook({"Notes": [["Read me"]], "Model": head + typed(rows_of(lines))}))
    assert_plant(case)


@both_ways
@pytest.mark.parametrize(
    "lines",
    [
        ["Fixed payments,20,20,120", "Floating principal,0,200,200"],
        ["Fixed-rate debt service,-20,-20,-120", "Floating amortisation,0,-200,-200"],
        ["Fixed interest,20,20,20", "Fixed principal,0,0,100", "Repayments (floating),0,200,200"],
        ["Fixed,20,20,120", "Variable-rate repayments,0,200,200", "Total,20,220,320"],
    ],
    ids=lambda lines: lines[0],
)
def test_debt(load, layout, lines):
    case = load(plant(), layout(*lines, "Floating rate,0.05,0.05,0.05", "Floating interest,9,9,4"))
    debt = case.existing_debt
    assert (debt.fixed_payments, debt.floating_amortization) == ([20, 20, 120], [0, 200, 200])
    assert case.left_out == []


REFUSED = {
    "'Capex (USD 000)' against 'Sales (USD m)'": ["Capex (USD 000),1,1,1", "Sales (USD m),1,1,1"],
    "'Capex (USD)' against 'Sales ($m)'": ["Capex (USD),1,1,1", "Sales ($m),1,1,1"],
    "firm.unit = 'USD million' against \"Capex $'000\"": ["Capex $'000,1,1,1"],
    "firm.unit = 'USD million' against 'Capex (bn)'": ["Capex (bn),1,1,1"],
    "'Capex (USD)' against firm.unit": ["Capex (USD),200000000,1,1"],
    "'Capex (EUR m)' against firm.unit": ["Capex (EUR m),1,1,1"],
    "'R$ 200' against firm.unit": ["Capex,R$ 200,,"],
    "'€2' against '$1'": ["Capex,$1,€2,"],
    "'1m' against '500k'": ["Capex,1m,500k,"],
    "all positive or all negative": ["Capex,-1,-1,0", "Opex,1,1,1"],
    "has -1, though money paid out": ["Capex,5,-1,0"],
    "'Opex' may be the same money as": ["Opex,1,1,1", "Total costs,5,5,5"],
    "'Fuel costs' may be the same money as": ["Cost,5,5,5", "Fuel costs,1,1,1"],
    "'Gross sales' may be the same money as": ["Gross sales,5,5,5", "Net sales,4,4,4"],
    "'Capex (real)' stands twice": ["Capex (nominal),5,5,5", "Capex (real),4,4,4"],
    "found 'TBD'": ["Capex,5,5,TBD"],
    "#REF!": ["Capex,5,5,5", "Opex,#REF!,#REF!,#REF!"],
}


@both_ways
@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(load, layout, cause):
    assert cause in refusal(load, layout(*REFUSED[cause], head="Year,2027,2028,2029"))


@both_ways
@pytest.mark.parametrize("last", ["Thereafter", "2029-33", "Q1 2029"])
def test_a_period_that_is_not_one_year(load, layout, last):
    assert f"found '{last}'" in refusal(load, plant(layout=layout, head=f"Year,2027,2028,{last}"))


@pytest.mark.parametrize(
    "content",
    [
        plant(layout=across, head="USD 000,2027,2028,2029"),
        "All amounts in thousands of dollars\n" + plant(),
        plant() + "Figures in kEUR\n",
        "Capex in USD thousands and sales in USD millions\n" + plant(),
        plant().replace("\n", "\n,$m,'000,$m\n", 1),
        plant("Currency,USD,BRL,USD"),
        "Item,Unit,2027,2028\nCapex,USD k,1,1\nOpex,USD m,1,1\n",
    ],
    ids=[
        "corner",
        "title",
        "footnote",
        "two in a title",
        "row of units",
        "column of currencies",
        "column of units",
    ],
)
def test_a_unit_counts_wherever_it_stands(load, content):
    assert "mixed units or currencies" in refusal(load, content)


def test_units_that_fit(load):
    reais = down("Capex,R$ 200,R$ 100,R$ -", "Opex,R$ 0,R$ 30,R$ 40", "Sales,0,BRL 150,R$ 300")
    assert_plant(load(reais, project__plant__currency="BRL"))
    assert_plant(load(plant(head="€m,2027,2028,2029"), firm__unit="EUR million"))
    assert_plant(load(plant(head="Year (USD),2027,2028,2029")), "names no scale")


@pytest.mark.parametrize("shown", ['"R$" #,##0', "[$R$-416] #,##0.00;[Red]-#,##0", "_-* #,##0\\ [$BRL]"])
def test_a_currency_in_a_number_format(load, shown):
    content = workbook({"Plan": typed(rows_of(plant()))}, {"B": shown, "C": "[$-409]#,##0"})
    assert "cells formatted as" in refusal(load, content)
    assert_plant(load(content, project__plant__currency="BRL"))


def test_equal_totals_of_two_lists_are_both_read(load):
    assert money(load(down("Total capex,5,5,5", "Total opex,5,5,5"))).keys() == {"investment", "cost"}


def test_other_figures_around_the_years_are_named(load):
    assert_plant(load("WACC,8%\n" + plant() + "Total,300,70,450\nPayback,,,2.5\n"), "row 1", "'Payback'")
    assert "row 5: expected a whole year" in refusal(load, plant() + ",1,2,3\n")


def test_files_must_agree_with_each_other(load):
    message = refusal(load, down("Capex ($m),1,1,1"), down("Fixed payments ($k),1,1,1"), firm__unit="")
    assert "'Fixed payments ($k)' against 'Capex ($m)'" in message


def test_what_was_left_out_travels_with_the_case(load):
    case = load(plant("Grants,1,2,3"))
    assert case.left_out == [
        "Project 'plant': in plant.csv, the numbers in the column 'Grants' are left out."
    ]
    assert Case.model_validate(case.model_dump(mode="json")) == case == pickle.loads(pickle.dumps(case))
    assert with_changes(case, {"firm.wacc": 0.1}).left_out == case.left_out
    assert with_changes(case, {"scenarios.file": "table.csv"}).left_out == []
