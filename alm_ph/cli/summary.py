"""A result in a few lines."""

from collections.abc import Sequence

from alm_ph.cli.delivery import delivery_of
from alm_ph.cli.layout import aligned, amount
from alm_ph.results.result import WORTH_SHOWING, Result
from alm_ph.unseen.simulation import FITTED_TO_TREE, Simulation

UNBOUNDED = 4
HEADLINES = {
    "optimal": "Solved",
    "time_limit": "Stopped at the time limit",
    "iteration_limit": "Stopped at the iteration limit",
    "interrupted": "Interrupted",
}


def exit_status_of(result: Result) -> int:
    return {"optimal": 0, "unbounded": UNBOUNDED}.get(result.status, 3)


def summary_of(result: Result) -> str:
    headline = (
        f"{HEADLINES[result.status]}: {result.case['name']}, {_counted(result.scenarios, 'scenario')}, by "
        f"{result.method} on {_counted(result.ranks, 'rank')}, in {_counted(result.iterations, 'iteration')} "
        f"and {result.seconds:.1f} s"
    )
    figures = _figures([result], [""]) if result.first_stage else "No feasible plan was found yet."
    remarks = [*result.notes, *([result.validation["message"]] if result.validation else [])]
    if result.unseen:
        figures += f"\n\n{delivery_of(Simulation.from_dict(result.unseen))}"
    if result.rules:
        remarks.append("The rules for later years are in rules.txt.")
    elif result.first_stage and result.case["scenarios"]["branching"] is not None:
        remarks.append(FITTED_TO_TREE)
    return "\n".join([headline, "", figures, "", *remarks])


def comparison_of(proposal: Result, optimum: Result) -> str:
    """Both have a bound, so the loss lies in a proven range."""
    assert proposal.objective is not None and proposal.bound is not None
    assert optimum.objective is not None and optimum.bound is not None
    least, most = max(optimum.objective - proposal.bound, 0), max(optimum.bound - proposal.objective, 0)
    loss = max(optimum.objective - proposal.objective, 0)
    relative = f", {loss / abs(optimum.objective):.2%} of the optimum" if optimum.objective else ""
    return (
        f"{_figures([proposal, optimum], ['Proposal', 'Optimum'])}\n\n"
        f"The proposal loses {loss:.6g}{relative} (proven: between {least:.6g} and {most:.6g})."
    )


def _figures(results: Sequence[Result], headings: Sequence[str]) -> str:
    """A table with a column for each result."""
    unit, todays = results[0].case["firm"].get("unit"), [result.first_stage or {} for result in results]
    rows = [["Issue today" + (f" ({unit})" if unit else ""), *headings]]
    for bond in todays[0]:
        if any(today[bond] > WORTH_SHOWING * sum(today.values()) for today in todays):
            rows.append([f"  {bond}", *(amount(today[bond]) for today in todays)])
    if len(rows) == 1:
        rows.append(["  nothing", *[""] * len(results)])
    for label, name, shown in (
        ("Expected terminal cash", "expected_terminal_cash", amount),
        ("Expected shortfall", "expected_shortfall", amount),
        ("Probability of insolvency", "insolvency_probability", lambda share: f"{100 * share:.3g}%"),
        ("Expected leverage penalty", "expected_leverage_penalty", amount),
        *[("Expected penalty of limits", "expected_limit_penalty", amount)]
        * bool(results[0].case.get("limit")),
        ("Objective", "objective", amount),
        ("  with short debt only", "short_only_objective", amount),
        ("Proven upper bound", "bound", amount),
        ("Gap", "gap", "{:.1e}".format),
    ):
        values = [getattr(result, name) for result in results]
        if None not in values or name == "gap":
            rows.append([label, *("not proven" if value is None else shown(value) for value in values)])
    return aligned(rows)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
