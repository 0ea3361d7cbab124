"""Deciding whether a case has an optimum, and naming the issue that grows without limit if it has none."""

from dataclasses import dataclass, replace

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.debt import replay
from alm_ph.errors import AlmError, InputError, SolverError
from alm_ph.solvers.cutting_planes import CuttingPlanes
from alm_ph.solvers.share import Share

# Expected gain per unit issued. Below it, a gain cannot be told from the rounding of the masters.
LEAST_GAIN = 1e-9
MOST_STEPS = 200


@dataclass
class Unbounded(Exception):
    """Not an error: it ends a method early, and becomes a result with the status `unbounded`."""

    node: str
    year: int
    bond: str
    alone: bool

    def cause(self) -> dict[str, str | int]:
        company = "" if self.alone else ", together with other issues,"
        message = (
            f"The case is unbounded: issuing more of '{self.bond}' at node '{self.node}' in year {self.year}"
            f"{company} raises the objective without limit. Add or raise a leverage penalty "
            f"(objective.leverage_penalties), cap the bond (bond.{self.bond}.max_issue), or use more "
            "branching, so that no node of a detailed year sees its own future."
        )
        return {"node": self.node, "year": self.year, "bond": self.bond, "message": message}


def require_bounded(share: Share) -> None:
    if (ray := find_ray(share)) is not None:
        raise blame(share, ray)


def find_ray(share: Share) -> Floats | None:
    """A plan along which the objective grows without limit, found by solving the far-field problem."""
    if not np.isinf(share.data.most_issue).any():
        return None
    far = replace(share, data=share.data.far_field(), unit=1.0)
    planes = CuttingPlanes(far, far.data.least_plan())
    for _ in range(MOST_STEPS):
        planes.step(LEAST_GAIN)
        if planes.objective > LEAST_GAIN:
            return planes.issues
        if planes.bound <= LEAST_GAIN:
            break
    return None


def blame(share: Share, ray: Floats, customized: bool = False) -> Unbounded:
    """The single issue that gains most without limit; if only a mix does, the largest issue in `ray`."""
    far, shape, bonds = share.data.far_field(), share.shape, share.data.long_bonds

    def best_node(decision: int, values: Floats) -> tuple[float, int, int]:
        node = shape.node_of(decision // bonds)
        part = np.bincount(node[far.span.start : far.span.stop], far.probability * values, node[-1] + 1)
        by_node = share.ranks.sum(part)
        return float(by_node.max()), decision, int(by_node.argmax())

    def gain_alone(decision: int) -> Floats:
        single = far.least_plan()
        single[:, decision] = 1
        return replay(far, single).values()

    uncapped = np.flatnonzero(far.most_issue).tolist()
    # The replay does not know what a customization forbids.
    gain, decision, node = (0, 0, 0) if customized else max(best_node(d, gain_alone(d)) for d in uncapped)
    if gain <= LEAST_GAIN:
        _, decision, node = max(best_node(d, ray[:, d]) for d in uncapped)
    year, bond = divmod(decision, bonds)
    return Unbounded(shape.node_label(year, node), year, share.case.long_bonds[bond].name, gain > LEAST_GAIN)


def no_optimum(name: str, verdict: str | None, customized: bool) -> AlmError:
    """For a solver's verdict that no long issue explains. The model as shipped is always feasible."""
    if customized:
        return InputError(f"customize: the change makes {name} {verdict}")
    return SolverError(f"the solver calls {name} {verdict}, which it cannot be; try another --scale")
