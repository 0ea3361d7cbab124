"""The parts of a result's objective, under the labels that a finance reader expects."""

from alm_ph.case import Case
from alm_ph.report.words import year_name
from alm_ph.results.result import Result


def objective_parts(result: Result, case: Case) -> dict[str, float | None]:
    """Expected net worth, each penalty that the case has, and the objective that is left."""
    deficit = result.expected_shortfall or 0.0
    parts = {
        f"Expected net worth in {year_name(case, case.horizon.years)}": (result.expected_terminal_cash or 0)
        - deficit,
        "  less the penalty for deficits": (case.objective.insolvency_penalty - 1) * deficit,
    }
    if case.objective.leverage_targets:
        parts["  less the penalty for leverage"] = result.expected_leverage_penalty or 0.0
    if case.limit:
        parts["  less the penalty for policy limits"] = result.expected_limit_penalty or 0.0
    if result.options.get("customize") and result.objective is not None:
        worth, *penalties = parts.values()
        parts["  plus what the customization adds"] = result.objective - worth + sum(penalties)
    return {**parts, "Objective": result.objective}
