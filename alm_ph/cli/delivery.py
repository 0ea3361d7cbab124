"""What a plan delivers on unseen paths, in a few lines."""

import textwrap
from collections.abc import Iterable

from alm_ph.cli.layout import aligned, amount
from alm_ph.debt.basis_points import in_basis_points
from alm_ph.report.words import strategy_name, tied
from alm_ph.unseen.simulation import PLAN, Z_95, Simulation

LINE = 100


def wrapped(sentences: Iterable[str]) -> str:
    """Each starts a line. A figure stays with its sign, and a name or a flag is never cut at a hyphen."""
    wrapper = textwrap.TextWrapper(LINE, break_on_hyphens=False, break_long_words=False)
    return "\n".join(map(wrapper.fill, map(tied, sentences))).replace("\N{NO-BREAK SPACE}", " ")


def delivery_of(found: Simulation) -> str:
    rows = [
        [f"On {found.paths:,} {found.source}", "Objective", "± 95 %", "Plan's gain", "± 95 %", "bp a year"]
    ]
    rows.append(["  the plan, as promised", amount(found.promised), "", "", "", ""])
    for name, row in found.strategies.items():
        figures = [
            row["objective"],
            Z_95 * row["standard_error"],
            row["gain"],
            Z_95 * row["gain_standard_error"],
        ]
        points = in_basis_points(row["gain"], found.basis_point_value)
        cells = [*map(amount, figures), "" if points is None else f"{points:,.1f}"]
        rows.append(
            ["  the plan, as delivered", *cells[:2], "", "", ""]
            if name == PLAN
            else [f"  {strategy_name(name)}", *cells]
        )
    return f"{aligned(rows)}\n{found.verdict()}"
