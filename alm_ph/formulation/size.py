"""The size of a case's LP, and the memory to solve it, without building it."""

from alm_ph.case import Case
from alm_ph.tree import Shape

# Peak bytes, fitted to the benchmark: for the process, and for each column of the extensive form.
BASE_BYTES = {"ph": 170e6, "ef": 170e6, "lshaped": 70e6}
BYTES_PER_COLUMN = {"ph": 2800, "ef": 3800, "lshaped": 75}


def lp_size(case: Case, shape: Shape) -> tuple[int, int, int]:
    """Rows, columns and non-zeros of the extensive form as the solver gets it: one column a node's issue."""
    years, detailed, bonds = case.horizon.years, case.horizon.detailed_years, case.long_bonds
    pairs = zip(case.objective.leverage_targets, case.objective.leverage_penalties, strict=True)
    targets = [target for target, penalty in pairs if penalty > 0]
    valued_years = detailed - 1 + max((bond.maturity for bond in bonds), default=1)
    valuation_rows = valued_years if bonds else 0

    rows = years + 1 + valuation_rows + years * len(targets)
    columns = (years - detailed) + years + 2 + valued_years + years * len(targets)
    bond_entries = detailed * sum(2 * bond.maturity + 1 for bond in bonds)
    leverage_entries = sum(years * (2 + (target > 0)) + valued_years for target in targets)
    nonzeros = 4 * years + 2 + valuation_rows + bond_entries + leverage_entries
    issues = sum(shape.node_count(year) for year in range(detailed)) * len(case.bond)
    return rows * shape.scenarios, columns * shape.scenarios + issues, nonzeros * shape.scenarios


def memory_estimates(case: Case, shape: Shape) -> dict[str, float]:
    """Rough peak bytes by method, on one rank. More ranks divide all but the first term, except for `ef`."""
    _, columns, _ = lp_size(case, shape)
    detailed, bonds = case.horizon.detailed_years, case.long_bonds
    years_with_bonds = detailed + max((bond.maturity for bond in bonds), default=1)
    per_unit = 2 * 8 * shape.scenarios * years_with_bonds * detailed * len(bonds)
    return {
        method: base + per_unit + BYTES_PER_COLUMN[method] * columns for method, base in BASE_BYTES.items()
    }
