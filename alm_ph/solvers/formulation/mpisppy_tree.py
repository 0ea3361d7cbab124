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


class FewCommunicators:
    """A mixin for `SPBase` subclasses: nodes on the same ranks share one communicator.

    mpi-sppy makes one for every node and never frees it, while MPICH allows 2,046 a process.
    """

    mpicomm: Any
    local_scenarios: dict[str, Any]
    comms: dict[str, Any]

    def _create_communicators(self) -> None:
        paths = [[node.name for node in model._mpisppy_node_list] for model in self.local_scenarios.values()]
        # Subproblems are dealt in depth-first order, so only a rank's outer two can share nodes with others.
        outer = self.mpicomm.allgather({*paths[0], *paths[-1]})
        holders = {
            name: tuple(rank for rank, names in enumerate(outer) if name in names)
            for name in outer[self.mpicomm.rank] - {"ROOT"}
        }
        self._made_comms = {}
        everyone = self.mpicomm.Get_group()
        for ranks in sorted({ranks for ranks in holders.values() if len(ranks) > 1}):
            group = everyone.Incl(ranks)
            self._made_comms[ranks] = self.mpicomm.Create_group(group)
            group.Free()
        everyone.Free()
        for path in paths:
            self.comms |= {name: self._made_comms.get(holders.get(name, ()), MPI.COMM_SELF) for name in path}
        self.comms["ROOT"] = self.mpicomm

    def free_communicators(self) -> None:
        for comm in self._made_comms.values():
            comm.Free()


class DealtSubproblems(FewCommunicators):
    """Subproblems go to ranks as the layout says. Set `own_comm` and `rank_starts` before the constructor."""

    own_comm: Any
    rank_starts: Ints
    all_scenario_names: list[str]

    @property
    def mpicomm(self) -> Any:
        return self.own_comm

    @mpicomm.setter
    def mpicomm(self, _: Any) -> None:
        """`ExtensiveForm` offers no way to pass a communicator, and would take the whole world."""

    def _calculate_scenario_ranks(self) -> None:
        mine = slice(*self.rank_starts[self.own_comm.rank :][:2])
        self.local_scenario_names = self.all_scenario_names[mine]
