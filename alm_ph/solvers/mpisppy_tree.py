"""mpi-sppy's bookkeeping of the tree, made fit for large ones. This file overrides its private methods."""

from typing import Any

from mpi4py import MPI

from alm_ph.arrays import Ints


class NodeNames(list):
    """mpi-sppy tests membership of its list of node names once a node, which is quadratic on a plain list."""

    def __init__(self, names: list[str]) -> None:
        super().__init__(names)
        self._members = frozenset(names)

    def __contains__(self, name: object) -> bool:
        return name in self._members


class DealtSubproblems:
    """A mixin for `SPBase` subclasses, which set `own_comm` and `rank_starts` before calling its constructor.

    mpi-sppy deals subproblems by count, and makes a communicator for every node that it never frees, while
    MPICH allows 2,046. Here the layout deals them, and nodes on the same ranks share one communicator.
    """

    own_comm: Any
    rank_starts: Ints
    all_scenario_names: list[str]
    local_scenarios: dict[str, Any]
    comms: dict[str, Any]

    def _calculate_scenario_ranks(self) -> None:
        rank = self.cylinder_rank = self.own_comm.rank
        self.mpicomm, self.n_proc = self.own_comm, self.own_comm.size
        self.local_scenario_names = self.all_scenario_names[
            self.rank_starts[rank] : self.rank_starts[rank + 1]
        ]

    def _create_communicators(self) -> None:
        paths = [[node.name for node in model._mpisppy_node_list] for model in self.local_scenarios.values()]
        # Subproblems are dealt in depth-first order, so only a rank's outer two can share nodes with others.
        outer = self.own_comm.allgather({*paths[0], *paths[-1]})
        holders = {
            name: tuple(r for r, names in enumerate(outer) if name in names)
            for name in outer[self.cylinder_rank]
        }
        self._made_comms = {}
        everyone = self.own_comm.Get_group()
        for ranks in sorted({ranks for ranks in holders.values() if len(ranks) > 1}):
            group = everyone.Incl(ranks)
            self._made_comms[ranks] = self.own_comm.Create_group(group)
            group.Free()
        everyone.Free()
        for path in paths:
            self.comms |= {name: self._made_comms.get(holders.get(name, ()), MPI.COMM_SELF) for name in path}

    def free_communicators(self) -> None:
        for comm in self._made_comms.values():
            comm.Free()
