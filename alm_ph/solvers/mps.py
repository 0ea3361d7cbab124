"""The extensive form as an MPS file, in the case's own unit."""

from pathlib import Path

import highspy
import numpy as np

from alm_ph.case import Case
from alm_ph.errors import AlmError, InputError
from alm_ph.formulation.bundles import CompiledBundle, no_garbage_collection
from alm_ph.formulation.nodes import ScenarioModels
from alm_ph.parallel.ranks import Ranks
from alm_ph.solvers.ef import WholeTree
from alm_ph.solvers.engines import load_into_highs
from alm_ph.solvers.highs import indices
from alm_ph.solvers.methods import layout_for
from alm_ph.solvers.share import Share
from alm_ph.solvers.source import TreeSource
from alm_ph.tables.writing import drafting


def write_mps(case: Case, file: Path) -> tuple[int, int]:
    """Returns the numbers of rows and columns. Issues are named `issue_YEAR_NODE_BOND`, by their numbers."""
    if file.suffix != ".mps" or file.is_dir():
        raise InputError(f"{file}: expected the name of a .mps file")
    source, detailed = TreeSource(case, Ranks()), case.horizon.detailed_years
    layout = layout_for("ef", source.shape, detailed, 1, None)
    share = Share(case, source.shape, layout, Ranks(), source.coefficients(layout, Ranks()), unit=1.0)
    with no_garbage_collection():
        compiled = CompiledBundle.of(
            WholeTree(share, ScenarioModels(case, share.shape, share.data)).ef, share.unit
        )
    gain = compiled.program.gain
    highs = load_into_highs(compiled.program, weight=1.0)
    highs.changeColsCost(len(gain), indices(len(gain)), gain)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)

    names, bonds = [f"x{column}" for column in range(len(gain))], len(case.long_bonds)
    for year in range(detailed):
        first = source.shape.node_starts(year)[:-1]
        long = compiled.issues[first, year * bonds : (year + 1) * bonds]
        columns = np.insert(
            long, case.bond.index(case.short_bond), compiled.short_issues[first, year], axis=1
        )
        for (node, bond), column in np.ndenumerate(columns):
            names[column] = f"issue_{year}_{node}_{bond}"
    model = highs.getLp()
    model.col_names_ = names
    highs.passModel(model)

    with drafting(file) as draft:
        # HiGHS does not notice a full disk, so look for the file's last line.
        if highs.writeModel(str(draft)) == highspy.HighsStatus.kError or not _is_complete(draft):
            raise AlmError(f"{file}: cannot be written")
    return compiled.program.matrix.shape


def _is_complete(file: Path) -> bool:
    with file.open("rb") as stream:
        stream.seek(max(file.stat().st_size - 16, 0))
        return stream.read().split()[-1:] == [b"ENDATA"]
