"""What a result advises, in a few sentences. The report, the terminal and a notebook all open with them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from alm_ph.case import Bond, Case
from alm_ph.debt.limits import limits_of
from alm_ph.policies.sentences import listed
from alm_ph.report.words import counted, decimals_for, estimate, limit_name, rounded, strategy_name, year_name
from alm_ph.results.result import UNSEEN, WORTH_SHOWING, Result, columns_in
from alm_ph.unseen.simulation import FIXED_PLAN, PLAN, SHORT_ONLY, Z_95, Simulation

STOPS = {
    "time_limit": "reached its time limit",
    "iteration_limit": "reached its iteration limit",
    "interrupted": "was interrupted",
}
MOST_MIXES = 2
# Penalties get a sentence of their own once they are this share of a saving.
NOTABLE_SHARE = 0.05
# In basis points a year. A saving or a gap below this is no news.
NEGLIGIBLE = 0.01
# As a share of the average debt. A smaller excess over a limit may be only the solver's gap.
NOTABLE_EXCESS = 1e-3


@dataclass(frozen=True)
class Issue:
    """One of today's issues. `rate` is a floating bond's spread, and None if the result does not say."""

    bond: Bond
    amount: float
    rate: float | None

    @property
    def coupon(self) -> str:
        if self.rate is None:
            return ""
        floats, currency = self.bond.rate == "floating", self.bond.currency
        return "the index + " * floats + f"{100 * self.rate:.2f} %" + f" in {currency}" * bool(currency)


def issues_today(result: Result, case: Case) -> list[Issue]:
    """The long bonds, then the short one, without the solver's leftovers."""
    amounts, rates = result.first_stage or {}, (result.today or {}).get("coupons", {})
    return [
        Issue(bond, amounts[bond.name], rates.get(bond.name))
        for bond in (*case.long_bonds, case.short_bond)
        if amounts.get(bond.name, 0) > WORTH_SHOWING * sum(amounts.values())
    ]


def recommendation(result: Result, case: Case, unseen: Simulation | None) -> list[str]:
    """What to issue, what that saves, and how sure it is. Nothing for a result without a plan."""
    if result.objective is None:
        return []
    if not case.long_bonds:
        return [_advice(result, case), "The case offers no long bond, so there is nothing to choose."]
    evidence = _on_unseen(unseen, case) if unseen else _on_fitted(result, case)
    return [_advice(result, case), *evidence]


def warnings_of(result: Result, case: Case) -> Iterator[str]:
    """All that a reader must know before acting on the recommendation."""
    if result.cause:
        yield result.cause["message"]
    elif result.status in STOPS:
        found = "A better plan may exist."
        yield f"The solve {STOPS[result.status]}. {found if result.first_stage else 'It had found no plan.'}"
    if result.validation and not result.validation["agrees"]:
        yield result.validation["message"]
    if name := result.options.get("customize"):
        yield (
            f"The model was customized by {name}. The plan and its objective reflect that change, which the "
            "case does not describe. All other figures follow the standard accounts."
        )
    if result.fixed_first_stage:
        yield "Today's issues were fixed beforehand, and only the later ones were optimized."
    if likely := _likely_breaches(result, case):
        yield f"The plan is more likely than not to break {counted(len(likely), 'limit')}: {listed(likely)}."
    yield from result.notes


def _likely_breaches(result: Result, case: Case) -> list[str]:
    """Each with the first year in which that is so."""
    table = columns_in(result, UNSEEN + "limits") or columns_in(result, "limits")
    first, least = dict[str, int](), NOTABLE_EXCESS * (result.average_debt or 0)
    for year, measure, level, chance, excess, _ in zip(*table.values(), strict=True):
        if chance > 1 / 2 and excess > least:
            first.setdefault(limit_name(measure, level), year)
    return [
        f"{name} ({f'first in {year_name(case, year)}' if year else 'today'})" for name, year in first.items()
    ]


def _advice(result: Result, case: Case) -> str:
    long, short = [], []
    for issue in issues_today(result, case):
        amount, rate = rounded(issue.amount), f" at {issue.coupon}" * bool(issue.coupon)
        if issue.bond.is_short:
            short.append(f"borrow {amount} for one year{rate}")
        else:
            long.append(f"{amount} of {issue.bond.name}{rate}")
    opening = "Today," if result.status == "optimal" else "The best plan found so far says: today,"
    if not long and not short:
        return f"{opening} issue nothing."
    steps = ", and ".join([f"issue {listed(long) if long else 'no long bond'}", *short])
    return f"{opening} {steps}" + f" (amounts in {case.firm.unit})" * bool(case.firm.unit) + "."


def _on_unseen(found: Simulation, case: Case) -> Iterator[str]:
    rows = found.strategies
    mixes = sorted(rows.keys() - {PLAN, FIXED_PLAN, SHORT_ONLY}, key=lambda name: (rows[name]["gain"], name))
    rivals = [name for name in (*mixes[:MOST_MIXES], FIXED_PLAN, SHORT_ONLY) if name in rows]

    def compared(figure: str) -> str:
        gains = {name: (rows[name][figure], Z_95 * rows[name][f"{figure}_standard_error"]) for name in rivals}
        return _comparison(gains, found.basis_point_value)

    is_split = "cash_gain" in rows[PLAN]
    yield f"The plan {compared('gain')}{'' if is_split else ', penalties included'}."
    if is_split and any(
        abs(rows[name]["gain"] - rows[name]["cash_gain"]) > NOTABLE_SHARE * abs(rows[name]["gain"])
        for name in rivals
    ):
        risks = "broken limits and deficits" if limits_of(case) else "deficits"
        yield (
            f"That counts the case's penalties for {risks}. In cash alone, the plan {compared('cash_gain')}."
        )
    negligible = NEGLIGIBLE * found.basis_point_value
    if any(-row["gain"] > max(Z_95 * row["gain_standard_error"], negligible) for row in rows.values()):
        yield "By the case's own measure, a simpler strategy beats this plan."
    # Only a table that the user names may be the one that the plan was fitted to.
    is_unseen = not found.source.startswith("paths of")
    yield (
        f"These figures are from {found.paths:,} {found.source}"
        + ", which are simulated futures that the plan was not fitted to" * is_unseen
        + ". Each ± is a 95 % interval, and does not cover an error in the simulation's assumptions."
    )


def _on_fitted(result: Result, case: Case) -> Iterator[str]:
    assert result.objective is not None
    is_tree, basis_point = result.policy is None, result.basis_point_value
    fitted = counted(result.scenarios, "scenario" if is_tree else "path")
    if result.short_only_objective is not None:
        saving = _comparison({SHORT_ONLY: (result.objective - result.short_only_objective, 0.0)}, basis_point)
        yield f"On its own {fitted}, the plan {saving}, penalties included."
    if result.bound is not None and basis_point:
        gap = max((result.bound - result.objective) / basis_point, NEGLIGIBLE)
        # Rounded up, since it is a proof.
        scale = 10 ** decimals_for(gap, 1)
        most = f"{math.ceil(gap * scale) / scale:,.10g}"
        yield f"It is proven that on the same {fitted} no plan does better by more than {most} basis points."
    sample = "this tree" if is_tree else "these paths"
    flattered = f"These figures are fitted to {sample} and tend to flatter the plan"
    if result.options.get("customize") or (is_tree and case.scenarios.file):
        yield f"{flattered}, which has not been priced on unseen paths."
    else:
        sampled = ", or solve with --set scenarios.paths=32768" * is_tree
        yield f"{flattered}. To price it on unseen paths, run alm-ph simulate{sampled}."


def _comparison(gains: dict[str, tuple[float, float]], basis_point: float | None) -> str:
    """What the plan does against each rival, from its gain and the half-width of that gain's interval."""
    unit = " basis points a year on its debt" if basis_point else " at the horizon"
    gains = {
        name: (gain / (basis_point or 1), half / (basis_point or 1)) for name, (gain, half) in gains.items()
    }
    least = NEGLIGIBLE if basis_point else 0
    level = [name for name, (gain, half) in gains.items() if abs(gain) <= max(half, least)]
    clauses = []
    for sign, verb, link in ((1, "saves", "against"), (-1, "costs", "more than")):
        parts = []
        for name, (gain, half) in gains.items():
            if name not in level and sign * gain > 0:
                parts.append(f"{estimate(abs(gain), half)}{unit} {link} {strategy_name(name)}")
                unit = ""
        clauses += [f"{verb} {listed(parts)}"] if parts else []
    if level:
        clauses.append(f"cannot be told apart from {' or '.join(map(strategy_name, level))}")
    return ", and ".join(clauses)
