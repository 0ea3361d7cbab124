"""A plan on decision nodes, as sentences that a person can act on."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from alm_ph.case import Case
from alm_ph.results.result import WORTH_SHOWING
from alm_ph.sampled_paths.nodes import ROOT, Node
from alm_ph.sampled_paths.observed import in_words, is_rate
from alm_ph.sampled_paths.strategies import Rules

NOTHING = "issue no long bond"
OTHERWISE = "Where no rule applies, issue no long bond. Short debt covers whatever is still needed."


@dataclass(frozen=True)
class Rule:
    """What to issue in a `year`, by bond. `branch`, `condition` and `next_branch` may each be empty."""

    year: int
    branch: str
    condition: str
    issues: dict[str, float]
    next_branch: str


def rules_in_words(case: Case, rules: Rules) -> Iterator[Rule]:
    """Without the solver's leftovers, and without the later nodes at which nothing happens."""
    names = case.menu.names
    least = WORTH_SHOWING * max(amounts.max(initial=0) for amounts in rules.issues)
    for year, (nodes, issues) in enumerate(zip(rules.nodes.by_year, rules.issues, strict=True)):
        for node, amounts in zip(nodes, issues.tolist(), strict=True):
            made = {name: x for name, x in zip(names, amounts, strict=True) if x > least}
            if made or node.conditions or year == 0:
                branch = "" if node.parent == ROOT else node.parent
                yield Rule(year, branch, _conditions(node), made, node.label if node.conditions else "")


def sentences(case: Case, rules: Rules) -> list[str]:
    verbs = {instrument.name: instrument.verb for instrument in case.menu.instruments}
    lines = []
    for rule in rules_in_words(case, rules):
        when = str(case.horizon.start_year + rule.year) if case.horizon.start_year else f"Year {rule.year}"
        made = [(verbs[name], f"{_amount(amount)} of {name}") for name, amount in rule.issues.items()]
        action = ", and ".join(actions(made)) or NOTHING
        if rule.condition:
            action = f"if {rule.condition}, {action}, and go to branch {rule.next_branch}"
        lines.append(f"{when}{f', in branch {rule.branch}' if rule.branch else ''}: {action}.")
    return [*lines, OTHERWISE]


def _conditions(node: Node) -> str:
    """A later split on the same series is the narrower one."""
    limits: dict[str, dict[bool, float]] = {}
    for split, above in node.conditions:
        limits.setdefault(split.series, {})[above] = split.threshold
    phrases = []
    for series, sides in limits.items():
        words = [
            f"{'above' if above else 'at most'} {_level(series, sides[above])}" for above in sorted(sides)
        ]
        phrases.append(f"{in_words(series)} is {' but '.join(reversed(words))}")
    return " and ".join(phrases)


def _level(series: str, threshold: float) -> str:
    return f"{100 * threshold:.10g} %" if is_rate(series) else f"{threshold:,.15g}"


def _amount(amount: float) -> str:
    return (
        f"{amount:,.0f}"
        if amount >= 10
        else np.format_float_positional(amount, 2, fractional=False, trim="-")
    )


def actions(steps: list[tuple[str, str]]) -> list[str]:
    """From pairs of a verb and its object to one phrase for each verb, such as "issue a and b"."""
    by_verb: dict[str, list[str]] = {}
    for verb, what in steps:
        by_verb.setdefault(verb, []).append(what)
    return [f"{verb} {listed(objects)}" for verb, objects in by_verb.items()]


def listed(items: list[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
