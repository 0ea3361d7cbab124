"""Today's minimum sizes in an exported model: a binary column and two rows for each such bond."""

import highspy
import numpy as np

from alm_ph.case import Case
from alm_ph.errors import InputError


def add_minimum_sizes(highs: highspy.Highs, case: Case) -> None:
    """min_issue × `issued_BOND` ≤ `issue_0_0_BOND` ≤ max_issue × `issued_BOND`"""
    sized = [(number, bond) for number, bond in enumerate(case.bond) if bond.min_issue]
    if uncapped := [bond.name for _, bond in sized if bond.max_issue is None]:
        raise InputError(
            *(
                f"bond.{name}.min_issue: an MPS file can state it only together with a max_issue; "
                f"set one, or export without the minimum by --set bond.{name}.min_issue=0"
                for name in uncapped
            )
        )
    for number, bond in sized:
        _, issue = highs.getColByName(f"issue_0_0_{number}")
        issued = highs.getNumCol()
        highs.addVar(0, 1)
        highs.changeColIntegrality(issued, highspy.HighsVarType.kInteger)
        highs.passColName(issued, f"issued_{number}")
        columns = np.array([issue, issued], dtype=np.int32)
        highs.addRow(0, np.inf, 2, columns, np.array([1, -bond.min_issue]))
        highs.addRow(-np.inf, 0, 2, columns, np.array([1, -(bond.max_issue or 0.0)]))
