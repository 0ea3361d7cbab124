"""What a plan delivers on unseen paths, in a few lines."""

from alm_ph.cli.layout import aligned, amount
from alm_ph.unseen.simulation import PLAN, Z_95, Simulation


def delivery_of(found: Simulation) -> str:
    rows = [[f"On {found.paths:,} {found.source}", "Objective", "± 95 %", "Plan's gain", "± 95 %"]]
    rows.append(["  the plan, as promised", amount(found.promised), "", "", ""])
    for name, row in found.strategies.items():
        figures = [
            row["objective"],
            Z_95 * row["standard_error"],
            row["gain"],
            Z_95 * row["gain_standard_error"],
        ]
        cells = list(map(amount, figures))
        rows.append(
            ["  the plan, as delivered", *cells[:2], "", ""] if name == PLAN else [f"  {name}", *cells]
        )
    return f"{aligned(rows)}\n{found.verdict()}"
