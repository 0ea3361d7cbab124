"""What a plan saves against the other strategies, and how sure that is, in sentences."""

import math
from collections.abc import Iterator, Sequence

from alm_ph.case import Case
from alm_ph.debt.limits import limits_of
from alm_ph.report.words import (
    capitalized,
    counted,
    counted_paths,
    decimals_for,
    estimate,
    probability,
    strategy_name,
)
from alm_ph.results.result import Result
from alm_ph.sampled_paths.sentences import listed
from alm_ph.sampled_paths.simulation import FIXED_PLAN, PLAN, SHORT_ONLY, Simulation

MOST_MIXES = 2
# Penalties get a sentence of their own once they are this share of a saving.
NOTABLE_SHARE = 0.05
# In basis points a year. A saving or a gap below this is no news.
NEGLIGIBLE = 0.01
# A strategy that breaks a limit in this share of years, and twice as often as the plan, is no alternative.
# Its penalties would give a huge saving that nobody could bank.
HABITUAL = 0.5


def savings_on_unseen(found: Simulation, case: Case) -> Iterator[str]:
    """Of many mixes, only those that come closest to the plan are named."""
    rows = found.strategies
    mixes = sorted(rows.keys() - {PLAN, FIXED_PLAN, SHORT_ONLY}, key=lambda name: (rows[name]["gain"], name))
    rivals = [name for name in (*mixes[:MOST_MIXES], FIXED_PLAN, SHORT_ONLY) if name in rows]
    habit = max(HABITUAL, 2 * rows[PLAN].get("breach_share", 0))
    reckless = [name for name in rivals if rows[name].get("breach_share", 0) >= habit]
    if len(reckless) == len(rivals):
        reckless = []
    rivals = [name for name in rivals if name not in reckless]

    def compared(figure: str, names: Sequence[str] = rivals) -> str:
        gains = {
            name: (rows[name][figure], found.margin(rows[name][f"{figure}_standard_error"])) for name in names
        }
        return _comparison(gains, found.basis_point)

    is_split = "cash_gain" in rows[PLAN]
    subject = "The plan" if found.has_intervals else f"On only {counted(found.paths, 'path')}, the plan"
    yield f"{subject} {compared('gain')}{'' if is_split else ', penalties included'}."
    if is_split and any(
        abs(rows[name]["gain"] - rows[name]["cash_gain"]) > NOTABLE_SHARE * abs(rows[name]["gain"])
        for name in rivals
    ):
        risks = "broken limits and deficits" if limits_of(case) else "deficits"
        yield (
            f"This comparison counts the case's penalties for {risks}. In cash alone, the plan "
            f"{compared('cash_gain')}."
        )
    for name in reckless:
        theirs, ours = (probability(rows[key]["breach_share"]) for key in (name, PLAN))
        yield (
            f"With {strategy_name(name)}, a limit is broken in {theirs} of years, against {ours} with the "
            f"plan. In cash, the plan {compared('cash_gain', [name])}."
        )
    negligible = NEGLIGIBLE * found.basis_point_value
    leads = [(-row["gain"], found.margin(row["gain_standard_error"])) for row in rows.values()]
    if found.has_intervals and any(lead > max(margin, negligible) for lead, margin in leads):
        yield "By the case's own measure, a simpler strategy beats this plan."
    source = counted_paths(found)
    # Only a table that the user names may be the one that the plan was fitted to.
    if not found.source.startswith("paths of"):
        source += ", which are simulated futures that the plan was not fitted to"
    definitions = "".join(_definition(name, case) for name in (*rivals, *reckless))
    yield f"{definitions}These figures are from {source}. {found.about_intervals()}"


def _definition(name: str, case: Case) -> str:
    """What a strategy is, with a space after it, unless its name says so."""
    if name == FIXED_PLAN:
        return "The best fixed plan settles every year's issues today. "
    for mix in case.mix:
        if name == f"mix {mix.name}":
            shares = listed([f"{100 * share:.3g} % {bond}" for bond, share in mix.shares.items()])
            return f"{capitalized(strategy_name(name))} issues {shares}. "
    return ""


def savings_on_fitted(result: Result, case: Case) -> Iterator[str]:
    assert result.objective is not None
    is_tree = result.policy is None
    basis_point = result.basis_point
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
        sampled = ", or solve with --set scenarios.paths=32768" if is_tree else ""
        yield f"{flattered}. To price it on unseen paths, run alm-ph simulate{sampled}."


def _comparison(gains: dict[str, tuple[float, float]], basis_point: float | None) -> str:
    """What the plan does against each rival, from its gain and the half-width of that gain's interval."""
    unit = " basis points a year on its debt" if basis_point else " at the horizon"
    gains = {
        name: (gain / (basis_point or 1), half / (basis_point or 1)) for name, (gain, half) in gains.items()
    }
    least = NEGLIGIBLE if basis_point else 0
    level = [name for name, (gain, half) in gains.items() if abs(gain) <= half or abs(gain) <= least]
    clauses = []
    for sign, verb, link in ((1, "saves", "against"), (-1, "costs", "more than")):
        parts = []
        for name, (gain, half) in gains.items():
            if name not in level and sign * gain > 0:
                parts.append(f"{estimate(abs(gain), half)}{unit} {link} {strategy_name(name)}")
                unit = ""
        if parts:
            clauses.append(f"{verb} {listed(parts)}")
    if level:
        clauses.append(f"cannot be told apart from {' or '.join(map(strategy_name, level))}")
    return ", and ".join(clauses)
