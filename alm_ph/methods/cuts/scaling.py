"""Fitting a master into HiGHS's absolute tolerances, when a huge penalty makes some cuts very steep."""

import numpy as np

from alm_ph.arrays import Floats

# A steeper cut's row is scaled down, or its tiny dual would pass for 0 and HiGHS would stop short.
STEEP = 1e3
# Where the tolerances are out of reach, values get these larger units in turn.
VALUE_UNITS = (1.0, 1e2, 1e4, 1e6, 1e8, 1e10)
# An issue may pass its limit by HiGHS's tolerance. Where a steep cut makes that worth this share of the
# value, the LP is solved again in a unit that is finer by the second figure.
MOST_BLUR, FINER = 1e-6, 1e-4


def row_scale(entries: Floats) -> Floats | None:
    """None if no cut is steep. The square root shares the loss of accuracy between a row and its dual."""
    if max(entries.max(), -entries.min()) <= STEEP:
        return None
    return np.sqrt(STEEP / np.maximum(np.abs(entries).max(axis=1), STEEP))
