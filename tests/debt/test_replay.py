import numpy as np
import pytest

from alm_ph.debt import build_coefficients, replay
from alm_ph.debt.curves import interpolate
from alm_ph.market.source import whole_tree
from tests.support import EXPECTED, reference


def coefficients(name):
    case = reference(name)
    return case, build_coefficients(case, *whole_tree(case))


@pytest.mark.parametrize("name", EXPECTED)
def test_short_only_value_is_the_known_one(name):
    _, data = coefficients(name)
    value = data.probability @ replay(data, data.least_plan()).values()
    assert value == pytest.approx(EXPECTED[name]["short_only_objective"], rel=1e-9)


def test_curves_are_linear_between_points_and_flat_outside():
    values = np.array([[0.01], [0.04]])
    found = [interpolate(np.array([2, 5]), values, k)[0] for k in (1, 2, 3, 5, 30)]
    assert found == pytest.approx([0.01, 0.01, 0.02, 0.04, 0.04])


def test_floating_bond_pays_last_years_index_plus_its_spread_at_issue():
    case, data = coefficients("uneven")
    _, paths = whole_tree(case)
    decision = data.long_bonds + [bond.name for bond in case.long_bonds].index("frn-3")
    spread = (paths.spreads[0, 1, 0] + paths.spreads[1, 1, 0]) / 2
    interest = (paths.floating_index[1:4, 0] + spread) * [1, 0.5, 0.25]
    cash, value = data.per_unit[0, :, :6, decision]
    assert cash == pytest.approx([0, 1, *-(interest + np.array([0.5, 0.25, 0.25])), 0])
    assert value == pytest.approx([0, 1, 0.5, 0.25, 0, 0])


@pytest.mark.parametrize("name", ["uneven", "oil-64", "simple-24"])
def test_supergradient_is_the_slope_and_its_plane_lies_above(name):
    _, data = coefficients(name)
    rng = np.random.default_rng(0)
    here, there = rng.exponential(3, (2, *data.least_plan().shape))
    run = replay(data, here)
    rise = np.einsum("sd,sd->s", run.supergradients(), there - here)
    assert (replay(data, there).values() <= run.values() + rise + 1e-8).all()
    nearby = replay(data, here + 1e-7 * (there - here)).values()
    assert (nearby - run.values()) / 1e-7 == pytest.approx(rise, rel=1e-4, abs=1e-3)


def test_far_field_is_the_growth_rate_at_huge_issues():
    _, data = coefficients("oil-64")
    direction = np.random.default_rng(1).random(data.least_plan().shape)
    huge = replay(data, 1e12 * direction).values() / 1e12
    assert replay(data.far_field(), direction).values() == pytest.approx(huge, rel=1e-6)
