"""The page of one solve."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from pydantic import ValidationError

from alm_ph.case import Case
from alm_ph.errors import InputError
from alm_ph.parallel.ranks import Ranks
from alm_ph.report import debt_figures, solve_figures
from alm_ph.report.charts import BANDS_EXPLAINED, bands_by_year, bonds_by_year
from alm_ph.report.inputs import inputs_section
from alm_ph.report.page import Page, Section, Table, Tables, pairs
from alm_ph.report.sampled import delivery_section, rules_section
from alm_ph.results.balances import SERIES, Balances
from alm_ph.results.distribution import distribution_tables
from alm_ph.results.files import read_result
from alm_ph.results.issues import expected_issues, maturity_ladder
from alm_ph.results.result import Result
from alm_ph.unseen.simulation import FITTED_TO_TREE, Simulation

STOPS = {
    "time_limit": "reached its time limit",
    "iteration_limit": "reached its iteration limit",
    "interrupted": "was interrupted",
}


def solve_page(folder: Path) -> Page:
    result = read_result(folder, skip=["paths"])
    try:
        case = Case.model_validate(result.case)
    except ValidationError:
        raise InputError(f"{folder / 'result.json'}: case: no longer the case that alm-ph wrote") from None
    sections = (
        []
        if result.objective is None
        else list(_plan_sections(result, case, _distribution(folder, result, case)))
    )
    options = {name: value for name, value in result.options.items() if value not in (None, [])}
    listings, is_sampled = {"The solver's options": options}, result.policy is not None
    inputs = inputs_section(case, result.input_sha256, result.versions, listings, is_sampled)
    subtitle = (
        f"{'Sampled paths' if is_sampled else 'Scenarios'}: {result.scenarios:,}. Method: {result.method}. "
        f"Ranks: {result.ranks}. Iterations: {result.iterations:,}. Time: {result.seconds:.1f} s."
    )
    return Page(f"Debt plan: {case.name}", subtitle, list(_warnings(result)), [*sections, inputs])


def _distribution(folder: Path, result: Result, case: Case) -> Tables:
    """The tables that the fans and histograms are drawn from. The first release's results have only paths."""
    if len(result.table("yearly")):
        return {name: result.table(name) for name in ("yearly", "leverage", "terminal")}
    file = folder / "paths.csv"
    try:
        paths = pd.read_csv(file, usecols=["year", "probability", *SERIES], dtype=float)
    except (OSError, ValueError) as error:
        raise InputError(f"{file}: no longer the table that alm-ph wrote ({error})") from None
    if len(paths) != result.scenarios * (case.horizon.years + 1) or paths.isna().any(axis=None):
        raise InputError(
            f"{file}: no longer the table that alm-ph wrote (rows or cells are missing or added)"
        )
    tables = distribution_tables(Balances.of_table(paths, case.horizon.years), case, Ranks())
    return {name: pd.DataFrame(columns) for name, columns in tables.items()}


def _warnings(result: Result) -> Iterator[str]:
    if result.cause:
        yield result.cause["message"]
    elif result.status in STOPS:
        found = (
            "It had found no plan."
            if result.objective is None
            else "This is its best plan, not a proven optimum."
        )
        yield f"The solve {STOPS[result.status]}. {found}"
    if result.validation and not result.validation["agrees"]:
        yield result.validation["message"]
    if result.objective is not None and result.case["scenarios"].get("branching") is not None:
        yield FITTED_TO_TREE
    if result.fixed_first_stage:
        yield "Today's issues were fixed beforehand, and only the later ones were optimized."
    yield from result.notes


def _plan_sections(result: Result, case: Case, tables: Tables) -> Iterator[Section]:
    issues, today = expected_issues(result.plan, case), result.first_stage or {}
    bands = tables["leverage"]
    yield Section(
        "today",
        "Today's issues",
        "The only decision to act on now. Later issues depend on what happens.",
        solve_figures.today(today, case),
        [_outcome(result)],
    )
    if result.unseen:
        yield delivery_section(Simulation.from_dict(result.unseen))
    if result.rules:
        yield rules_section(result.rules)
    yield Section(
        "issues",
        "Expected issues by year",
        "The mean over all scenarios, in the years when long bonds can be issued.",
        bonds_by_year({"": issues}, case, "Expected issues"),
        [_by_year(issues, "bond", "amount", case)],
    )
    yield _ladder(maturity_ladder(issues, case), case)
    yield Section(
        "fans",
        "Cash and debt",
        "The range over the scenarios, up to the year before the horizon. Debt is at its value, existing "
        "debt included.",
        solve_figures.fans(tables["yearly"], case),
    )
    yield from debt_figures.sections(tables["yearly"], result.limits, case)
    yield Section(
        "leverage",
        "Leverage",
        BANDS_EXPLAINED,
        bands_by_year({"": bands}, case),
        [_by_year(bands, "band", "probability", case)],
    )
    yield Section(
        "terminal",
        "Terminal cash",
        "Cash at the horizon, with any terminal value, less the value of any debt that is left. Below 0 it "
        "is a shortfall.",
        solve_figures.terminal_cash(tables["terminal"], tables["yearly"], case),
    )
    yield Section(
        "convergence",
        "Convergence",
        "The optimum lies between the best plan's value and the proven bound.",
        solve_figures.convergence(result.convergence, case),
    )


def _ladder(ladder: pd.DataFrame, case: Case) -> Section:
    figure, horizon = bonds_by_year({"": ladder}, case, "Principal due"), case.horizon
    text = (
        "When the principal of those issues falls due, on average. Existing debt and later short debt come "
        "on top."
    )
    if ladder["year"].max() > horizon.years:
        figure.axes[0].axvline(horizon.start_year + horizon.years + 0.5, color="black", linestyle="--", lw=1)
        text += " The dashed line is the horizon. Terminal cash pays for what is due after it, at its value."
    return Section("ladder", "Maturity ladder", text, figure, [_by_year(ladder, "bond", "amount", case)])


def _outcome(result: Result) -> Table:
    return pairs(
        [
            ("Objective", result.objective),
            ("Proven upper bound", "none yet" if result.bound is None else result.bound),
            ("Relative gap", result.gap),
            ("Objective with short debt only", result.short_only_objective),
            ("Expected terminal cash", result.expected_terminal_cash),
            ("Expected shortfall", result.expected_shortfall),
            ("Expected leverage penalty", result.expected_leverage_penalty),
            ("Expected penalty on other limits", result.expected_limit_penalty or None),
            ("Probability of a shortfall", f"{100 * (result.insolvency_probability or 0):.3g} %"),
        ]
    )


def _by_year(table: pd.DataFrame, key: str, value: str, case: Case) -> Table:
    wide = table.pivot(index="year", columns=key, values=value).fillna(0.0)
    used = [name for name in table[key].unique() if wide[name].any()]
    rows = [(str(case.horizon.start_year + year), *row) for year, *row in wide[used].itertuples()]
    return Table(["Year", *used], rows, "The numbers")
