import numpy as np
import pytest
from scipy import sparse

from alm_ph.solvers.engines.interior import PiqpEngine, padding_rows
from alm_ph.solvers.engines.program import LinearProgram, Terms


def test_a_long_column_in_a_large_lp_does_not_crash_the_ordering():
    """The places of the first column's entries add up to more than 2³¹, as in a large bundle of `oil`."""
    rows, idle, ones = 6000, 400_000, np.ones(6000)
    matrix = sparse.hstack([ones[:, None], sparse.csr_array((rows, idle)), sparse.eye_array(rows)], "csr")
    gain = np.concatenate([[rows + 1], np.zeros(idle), ones])
    program = LinearProgram(gain, 0.0, matrix, ones, ones, 0 * gain, 0 * gain + np.inf)
    assert padding_rows(matrix).shape[0] > 0 == padding_rows(matrix[:5000]).shape[0]

    none = np.zeros(0)
    x, duals = PiqpEngine(program, none.astype(int), 1.0).solve(Terms(*[none] * 5))
    assert (x[0], len(duals), duals.sum()) == pytest.approx((1, rows, rows + 1), rel=1e-6)
