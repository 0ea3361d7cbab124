"""What a written case says about its sections and keys, in the order in which it lists them."""

from typing import Any

COMMENTS = {
    "horizon.years": "The plan is judged by the cash left in this year, less the value of any later debt.",
    "horizon.detailed_years": "Long bonds can be issued in this many years, from year 0.",
    "horizon.start_year": "The calendar year of year 0. The years of tables count from this, or from 0.",
    "firm.unit": "Shown in reports. Production times price must come out in this unit too.",
    "firm.initial_cash": "",
    "firm.minimum_cash": "One number, or a list with one for each year but the last.",
    "firm.wacc": "Discounts future cash flows to value the firm's assets.",
    "firm.terminal_value": "What the business is worth in the last year, before debt.",
    "firm.tax_rate": """Interest, fees and swap payments save tax at this rate. A project's taxes are then
        those before interest.""",
    "firm.credit_line": "A committed facility. It is never drawn, and counts only in liquidity_cover.",
    "objective.insolvency_penalty": "How many times over a deficit in the last year counts; at least 1.",
    "objective.leverage_targets": "Each year, debt above target x assets costs that target's penalty.",
    "existing_debt.register": """A CSV file or workbook with a row for each bond or loan, and the columns
        name, principal, rate, coupon (the spread, if floating), maturity and amortization.""",
    "existing_debt.file": """Instead or as well, totals by year: the columns year, fixed_payments (interest
        and principal) and floating_amortization (principal alone).""",
    "existing_debt.floating_spread": "The spread on the floating debt in those totals.",
    "existing_debt.last_floating_index": "Floating interest due in year 0 is at last year's index.",
    "existing_debt.raised_at": "The exchange rates from which gains and losses on foreign debt are taxed.",
    "existing_debt.swap": 'Swaps that are already running. The firm pays the leg pay: "fixed" or "floating".',
    "scenarios.paths": "The number of sampled paths, on which decision nodes are grown.",
    "scenarios.branching": """The number of children of each node in years 0, 1, 2, ... Give at least as
        many entries as there are detailed years, or some decisions will see the future.""",
    "scenarios.market": "The model of rates and prices. Edit it, or fit your own with alm-ph calibrate.",
    "scenarios.view": """What rates are expected to do: "steady", "forwards", "history", or your own forecast
        of the 1-year rate by year. The default is "steady", but "history" in format 1.""",
    "scenarios.cash_return": "A constant return on cash, in place of the modelled one.",
    "scenarios.file": "A table of your own scenarios takes the place of the keys above and of all projects.",
    "today": """Year 0 matches any quotes given here, by maturity in years. The market model gives the rest.
        If your spreads are over mid-swaps, give the mid-swap rates as government.""",
    "bond": """Exactly one bond is fixed with maturity 1: the short bond, which keeps cash at its minimum.
        A rate is "fixed" or "floating". An amortization is "final", "constant", or a fraction for each year.
        A long bond may have a fee, as a fraction of face value, a max_issue, which caps any single issue,
        and a min_issue: today's issue is then 0 or at least that. A foreign bond also has a currency.""",
    "swap": """Swaps on offer. The firm pays the leg pay, "floating" or "fixed", and receives the other. A
        swap needs a max_issue, which caps each year's notional, and may have a fee and a min_issue.""",
    "limit": """Policy limits. Each unit of excess costs the penalty a year, so 0.02 is 200 basis points. The
        measure short_debt or maturing_amount (amounts), maturing_share, floating_share or net_debt_to_ebitda
        takes a max, and average_life, liquidity_cover or interest_cover a min. All but short_debt need the
        old fixed debt in a register.""",
    "project": """A project's file has the column year, and any of investment, cost, revenue, taxes,
        dividends, other and production_NAME, where NAME is a price in the market model. With a growth, it
        continues after its last year. To make revenue uncertain, give a volatility, the size of a year's
        shock, and a persistence, the share of it that is left a year later.""",
    "mix": "Funding mixes to compare the plan with: each year's need, in these shares by bond.",
    "proposal": "Issues for today that the report sets beside the plan's.",
}
# Written as comments where the case has no such key or entry.
EXAMPLES: dict[str, Any] = {
    "horizon.start_year": 2026,
    "firm.terminal_value": 0.0,
    "firm.tax_rate": 0.25,
    "firm.credit_line": 0.0,
    "objective.leverage_targets": [0.5],
    "objective.leverage_penalties": [0.02],
    "existing_debt.register": "register.csv",
    "existing_debt.file": "existing-debt.csv",
    "existing_debt.floating_spread": 0.0,
    "scenarios.view": "steady",
    "scenarios.cash_return": 0.0,
    "scenarios.file": "scenarios.csv",
    "today.government": {"1": 0.0364, "5": 0.0384, "10": 0.0426, "30": 0.0488},
    "today.spread": {"2": 0.009, "10": 0.015},
    "today.quote": "par",
    "today.compounding": "semiannual",
    "today.keep_spread": True,
    "swap": {"name": "to-floating-5", "pay": "floating", "maturity": 5, "max_issue": 100},
    "limit": {"measure": "short_debt", "max": 100, "penalty": 0.05},
    "mix": {"name": "house", "shares": {"short": 0.4, "NAME OF A BOND": 0.6}},
    "proposal": {"name": "the bank's", "issues": {"NAME OF A BOND": 100}},
}
