"""A plan on decision nodes, as sentences that a person can act on."""

import numpy as np

from alm_ph.case import Case
from alm_ph.policies.nodes import ROOT, Node
from alm_ph.policies.observed import in_words, is_rate
from alm_ph.policies.strategies import Rules
from alm_ph.results.result import WORTH_SHOWING

NOTHING = "issue no long bond"
OTHERWISE = "Where no rule applies, issue no long bond. Short debt covers whatever is still needed."


def sentences(case: Case, rules: Rules) -> list[str]:
    least = WORTH_SHOWING * max(amounts.max(initial=0) for amounts in rules.issues)
    lines = []
    for year, (nodes, issues) in enumerate(zip(rules.nodes.by_year, rules.issues, strict=True)):
        when = str(case.horizon.start_year + year) if case.horizon.start_year else f"Year {year}"
        for node, amounts in zip(nodes, issues, strict=True):
            made = [
                f"{_amount(x)} of {b.name}"
                for b, x in zip(case.long_bonds, amounts, strict=True)
                if x > least
            ]
            if made or node.conditions or year == 0:
                where = "" if node.parent == ROOT else f", in branch {node.parent}"
                action = f"issue {_listed(made)}" if made else NOTHING
                if node.conditions:
                    action = f"if {_conditions(node)}, {action}, and go to branch {node.label}"
                lines.append(f"{when}{where}: {action}.")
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


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
