"""The size of a case's LP, without building it."""

import numpy as np

from alm_ph.case import Case
from alm_ph.debt.bonds import Schedules
from alm_ph.debt.limits import limits_of, measures_in
from alm_ph.tree import Shape


def scenario_size(case: Case) -> tuple[int, int, int]:
    """Rows, columns and non-zeros of one scenario's LP, without the columns of the detailed years' issues."""
    years, detailed, bonds = case.horizon.years, case.horizon.detailed_years, case.long_bonds
    schedules, limits = Schedules.of(case), [limit for limit in limits_of(case) if limit.penalty > 0]
    valued = {"debt", *measures_in(limits)} & schedules.measures.keys()
    valued_years = min(schedules.years - 1, years)
    # A fixed bond has a debt value whenever it has a face value, which is the year before it earns interest.
    entries = {name: np.count_nonzero(schedules.measures[name][:years]) for name in valued}
    entries["debt"] = np.count_nonzero(schedules.earning[1 : years + 1])
    flows = np.count_nonzero(np.abs(schedules.principal_flow) + schedules.earning)
    in_limits = sum(
        years * (1 + bool(limit.short) + bool(limit.cash))
        + valued_years * sum(bool(limit.weights.get(name)) for name in valued)
        for limit in limits
    )
    valuation_rows = valued_years * len(valued) if bonds else 0
    rows = years + 1 + valuation_rows + years * len(limits)
    columns = (years - detailed) + years + 2 + valued_years * len(valued) + years * len(limits)
    return rows, columns, int(4 * years + 2 + valuation_rows + flows + sum(entries.values()) + in_limits)


def lp_size(case: Case, shape: Shape) -> tuple[int, int, int]:
    """Rows, columns and non-zeros of the extensive form as the solver gets it: one column a node's issue."""
    rows, columns, nonzeros = (count * shape.scenarios for count in scenario_size(case))
    nodes = sum(shape.node_count(year) for year in range(case.horizon.detailed_years))
    short_issues = shape.scenarios * case.horizon.detailed_years if shape.is_sampled else nodes
    return rows, columns + nodes * len(case.long_bonds) + short_issues, nonzeros
