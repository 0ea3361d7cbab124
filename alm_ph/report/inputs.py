"""The last section of every page: what is needed to repeat the work."""

from collections.abc import Mapping, Sequence
from typing import Any

import tomli_w

from alm_ph.case import Case
from alm_ph.case.sections import LIMIT_MEASURES, ExistingDebt, Scenarios
from alm_ph.report.page import Section, Table, pairs, shown


def inputs_section(
    case: Case,
    digest: str,
    versions: Mapping[str, str],
    listings: Mapping[str, Mapping[str, Any]],
    is_sampled: bool = False,
) -> Section:
    """`is_sampled` tells whether a table holds paths, which the case does not say."""
    horizon, firm, objective = case.horizon, case.firm, case.objective
    first = horizon.start_year
    terms = zip(objective.leverage_targets, objective.leverage_penalties, strict=True)
    facts = [
        ("Case", case.name),
        (
            "Years",
            f"{first} to {first + horizon.years}; long bonds until {first + horizon.detailed_years - 1}",
        ),
        ("Unit", firm.unit or None),
        ("Initial cash", firm.initial_cash),
        (
            "Minimum cash",
            _listed(firm.minimum_cash) if isinstance(firm.minimum_cash, list) else firm.minimum_cash,
        ),
        ("Cost of capital", f"{100 * firm.wacc:g} % a year"),
        ("Terminal value", firm.terminal_value or None),
        ("Insolvency penalty p", f"{objective.insolvency_penalty:g}"),
        (
            "Leverage penalties",
            ", ".join(f"{penalty:g} above {100 * target:g} %" for target, penalty in terms) or "none",
        ),
        *(
            ("Limit", f"{limit_name(limit.measure, limit.level)}, with a penalty of {limit.penalty:g}")
            for limit in case.limit
        ),
        ("Existing debt", _existing_debt(case.existing_debt)),
        ("Scenarios", _scenarios(case.scenarios, is_sampled)),
        ("Funding mixes", ", ".join(mix.name for mix in case.mix) or None),
        ("Projects", ", ".join(project.name for project in case.project) or None),
    ]
    tables = [
        pairs(facts),
        _bonds(case),
        _register(case.existing_debt),
        pairs([*versions.items(), ("SHA-256 of the table or market model", digest)], "Versions"),
    ]
    files = {**listings, "The full case": case.model_dump(mode="json", exclude_defaults=True)}
    return Section(
        "inputs",
        "Inputs",
        tables=tables,
        listings={name: tomli_w.dumps(keys) for name, keys in files.items()},
    )


def _scenarios(scenarios: Scenarios, is_sampled: bool) -> str:
    nodes = f"; at most {scenarios.max_nodes:,} decision nodes a year" if scenarios.max_nodes else ""
    if scenarios.file and is_sampled:
        return f"the independent paths of {scenarios.file}, some of them held back to price the plan{nodes}"
    if scenarios.file:
        return f"from {scenarios.file}"
    if scenarios.paths:
        return f"{scenarios.paths:,} sampled paths, generated with seed {scenarios.seed}{nodes}"
    return f"generated with branching {_listed(scenarios.branching or [1])} and seed {scenarios.seed}"


def limit_name(measure: str, level: float) -> str:
    """Such as "floating share at most 30 %"."""
    terms = LIMIT_MEASURES.get(measure)
    side = "at least" if terms and terms.key == "min" else "at most"
    amount = f"{100 * level:g} %" if terms is None or terms.most == 1 else f"{level:,.12g}"
    words = measure.replace("_", " ").replace("ebitda", "EBITDA")
    return f"{words} {side} {amount}" + " years" * (measure == "average_life")


def _existing_debt(debt: ExistingDebt) -> str | None:
    amounts = {
        "of principal in the register": sum(line.principal for line in debt.line),
        "of fixed payments, interest included": sum(debt.fixed_payments),
        "of floating principal": sum(debt.floating_amortization),
    }
    return "; ".join(f"{shown(amount)} {what}" for what, amount in amounts.items() if amount) or None


def _register(debt: ExistingDebt) -> Table:
    headings = ["Line", "Principal", "Rate", "Coupon or spread (%)", "Maturity", "Amortization"]
    rows = [
        (line.name, line.principal, line.rate, 100 * line.coupon, str(line.maturity), line.amortization)
        for line in debt.line
    ]
    return Table(headings, rows, "The debt register")


def _bonds(case: Case) -> Table:
    """Without the terms that no bond has."""
    terms: dict[str, list[Any]] = {
        "Bond": [bond.name for bond in case.bond],
        "Rate": [bond.rate for bond in case.bond],
        "Maturity (years)": [bond.maturity for bond in case.bond],
        "Amortization": [_listed(bond.amortization) for bond in case.bond],
        "Fee (%)": [100 * bond.fee or None for bond in case.bond],
        "Smallest issue today": [bond.min_issue or None for bond in case.bond],
        "Largest issue": [bond.max_issue for bond in case.bond],
    }
    used = {name: cells for name, cells in terms.items() if any(cell is not None for cell in cells)}
    return Table(list(used), list(zip(*used.values(), strict=True)))


def _listed(values: str | Sequence[float]) -> str:
    return values if isinstance(values, str) else ", ".join(f"{value:g}" for value in values)
