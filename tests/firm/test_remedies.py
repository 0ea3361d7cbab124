from dataclasses import replace

import numpy as np
import pytest

from alm_ph import load_case
from alm_ph.scenarios import Shape
from alm_ph.solvers.cuts.unbounded import remedies

GROWN = replace(Shape.from_branching([2, 2]), path_numbers=np.arange(4))


@pytest.mark.parametrize(
    ("shape", "year", "named"),
    [
        (Shape.from_branching([2, 2]), 1, []),
        (Shape.from_branching([2, 2]), 2, ["branching in year 3"]),
        (Shape.from_branching([2, 1, 2]), 1, ["branching in year 2"]),
        (GROWN, 0, ["scenarios.paths"]),
        (GROWN, 1, ["scenarios.paths", "scenarios.max_nodes"]),
    ],
)
def test_only_remedies_that_apply_are_named(shape, year, named):
    text = remedies(load_case("oil"), shape, year, 0, "fixed-5-final")
    assert all(words in text for words in ["bond.fixed-5-final.max_issue", *named])
    assert sum(word in text for word in ("branching", "scenarios.paths", "max_nodes")) == len(named)


@pytest.mark.parametrize(
    ("target", "penalty", "verb"), [(0.5, 0.1, "raise"), (0.5, 0, "add"), (1, 0.1, "add")]
)
def test_a_leverage_penalty_is_raised_only_if_it_can_bite(target, penalty, verb):
    case = load_case(
        "oil", {"objective.leverage_targets": [target], "objective.leverage_penalties": [penalty]}
    )
    assert f", or {verb} " in remedies(case, Shape.from_branching([2]), 0, 0, "fixed-5-final")
