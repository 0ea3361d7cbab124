"""The measures that follow from a repayment schedule alone, for old and new debt alike."""

import numpy as np

from alm_ph.arrays import Floats


def sums_from(by_year: Floats) -> Floats:
    """For each year, the sum over that year and all later ones."""
    return np.cumsum(by_year[::-1], axis=0)[::-1]


def face_measures(repaid: Floats) -> dict[str, Floats]:
    """What is left after each year's repayment, from the principal `repaid[year, ...]`.

    `principal_years` is Σ principal × years until it is due, which over `face` is the average life.
    """
    due = np.concatenate([repaid[1:], np.zeros_like(repaid[:1])])
    face = sums_from(due)
    return {"face": face, "due_next_year": due, "principal_years": sums_from(face)}
