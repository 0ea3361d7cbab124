"""Minimum sizes: today's issue of a bond is 0, or at least its `min_issue`."""

from dataclasses import replace

import numpy as np

from alm_ph.arrays import Floats, Ints
from alm_ph.debt.coefficients import Coefficients

# The choices for a bond. A free one may take any size.
FREE, NOT_ISSUED, ISSUED = -1, 0, 1


def rounded_to_sizes(issues: Floats, min_issue: Floats) -> Floats:
    """`issues[..., decision]`, with each of today's moved to the nearest size that is allowed."""
    if not min_issue.any():
        return issues
    rounded = issues.copy()
    today = rounded[..., : len(min_issue)]
    today[...] = np.where(today < min_issue / 2, 0, np.maximum(today, min_issue))
    return rounded


def with_choices(numbers: Coefficients, choices: Ints | int = FREE) -> Coefficients:
    """The LP in which bounds on today's issues, by each bond's choice, take the place of minimum sizes."""
    today = numbers.menu.of_year(0)
    least, most = numbers.least_issue.copy(), numbers.most_issue.copy()
    least[today] = np.where(choices == ISSUED, numbers.min_issue, least[today])
    most[today] = np.where(choices == NOT_ISSUED, 0, most[today])
    return replace(numbers, least_issue=least, most_issue=most, min_issue=np.zeros_like(numbers.min_issue))
