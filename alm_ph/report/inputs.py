"""The last section of every page: what is needed to repeat the work."""

from collections.abc import Mapping, Sequence
from typing import Any

import tomli_w

from alm_ph.case import Case
from alm_ph.report.page import Section, Table, pairs


def inputs_section(
    case: Case, digest: str, versions: Mapping[str, str], listings: Mapping[str, Mapping[str, Any]]
) -> Section:
    horizon, firm, objective, scenarios = case.horizon, case.firm, case.objective, case.scenarios
    first = horizon.start_year
    terms = zip(objective.leverage_targets, objective.leverage_penalties, strict=True)
    generated = f"generated with branching {_listed(scenarios.branching or [1])} and seed {scenarios.seed}"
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
        ("Insolvency penalty p", f"{objective.insolvency_penalty:g}"),
        (
            "Leverage penalties",
            ", ".join(f"{penalty:g} above {100 * target:g} %" for target, penalty in terms) or "none",
        ),
        ("Scenarios", f"from {scenarios.file}" if scenarios.file else generated),
        ("Projects", ", ".join(project.name for project in case.project) or None),
    ]
    bonds = [
        (bond.name, bond.rate, bond.maturity, _listed(bond.amortization), bond.max_issue)
        for bond in case.bond
    ]
    tables = [
        pairs(facts),
        Table(["Bond", "Rate", "Maturity (years)", "Amortization", "Largest issue"], bonds),
        pairs([*versions.items(), ("SHA-256 of the table or market model", digest)], "Versions"),
    ]
    files = {**listings, "The full case": case.model_dump(mode="json", exclude_defaults=True)}
    return Section(
        "inputs",
        "Inputs",
        tables=tables,
        listings={name: tomli_w.dumps(keys) for name, keys in files.items()},
    )


def _listed(values: str | Sequence[float]) -> str:
    return values if isinstance(values, str) else ", ".join(f"{value:g}" for value in values)
