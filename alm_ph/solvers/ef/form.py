"""mpi-sppy's extensive form of a whole tree, on one process."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from alm_ph.scenarios import Shape
from alm_ph.solvers.formulation.mpisppy_tree import DealtSubproblems, NodeNames
from alm_ph.solvers.formulation.nodes import ScenarioModels
from alm_ph.solvers.formulation.quiet import silence_mpisppy

# isort: split
from mpisppy.extensions.extension import EFExtension as EFExtension
from mpisppy.extensions.extension import EFMultiExtension
from mpisppy.opt.ef import ExtensiveForm


class WholeTree(DealtSubproblems, ExtensiveForm):
    def __init__(
        self, shape: Shape, detailed_years: int, models: ScenarioModels, extensions: Sequence[type] = ()
    ) -> None:
        silence_mpisppy()
        self.own_comm = MPI.COMM_SELF
        self.rank_starts = np.array([0, shape.scenarios])
        super().__init__(
            {"solver": "highs", "turn_off_names_check": True},
            [models.name(scenario) for scenario in range(shape.scenarios)],
            models.create,
            all_nodenames=NodeNames(models.all_nodenames(np.arange(shape.scenarios), detailed_years)),
            extensions=EFMultiExtension,
            extension_kwargs={"ext_classes": extensions},
        )
