"""The module that mpi-sppy's driver gets in a comparison. Its hub reports each iteration, and never stops.

The ranks run in the mailbox's folder. The process that started them prices the iterates and ends the job.
"""

import os
import time
from pathlib import Path
from typing import Any

import numpy as np
from mpisppy.cylinders.spwindow import Field

from alm_ph.parallel.signals import stop_requested
from alm_ph.solvers.mpisppy_driver.job import Mailbox, Step
from alm_ph.solvers.mpisppy_driver.pyomo_solver import SOLVER_NAME
from alm_ph.solvers.mpisppy_driver.tree_module import TreeModule

MAILBOX = Mailbox(Path())
SECONDS_BETWEEN_POLLS = 0.002


def inparser_adder(cfg: Any) -> None:
    """The driver insists on this hook; the tree comes through the mailbox."""


def get_mpisppy_helper_object(cfg: Any) -> TreeModule:
    cfg.solver_name = SOLVER_NAME
    return ReportingModule(*MAILBOX.get("tree"))


class ReportingModule(TreeModule):
    def hub_and_spoke_dict_callback(
        self, hub: dict[str, Any], spokes: list[dict[str, Any]], cfg: Any
    ) -> None:
        super().hub_and_spoke_dict_callback(hub, spokes, cfg)
        hub["hub_class"] = _reporting(hub["hub_class"])
        for spoke in spokes:
            spoke["spoke_class"] = _patient(spoke["spoke_class"])


def _reporting(hub: Any) -> type:
    class Reporting(hub):
        receive_fields = tuple({*hub.receive_fields, Field.BEST_XHAT})
        steps = 0
        last_reported = None

        def is_converged(self, screen_trace: bool = True) -> bool:
            super().is_converged(False)
            if stop_requested():  # The starter was killed, so nothing else would end these ranks.
                os._exit(1)
            # FWPH asks twice in an iteration.
            if self.last_reported != self.current_iteration():
                step = Step(float(self.BestOuterBound), self.iterates())
                MAILBOX.put_step(self.steps, self.cylinder_rank, step)
                self.steps += 1
                self.last_reported = self.current_iteration()
            return False

        def iterates(self) -> list[Any]:
            """The scenarios' own issues, the hub's latest averages, and each spoke's best plan."""
            models = self.opt.local_scenarios.values()
            issues = [[issue.value for issue in m._mpisppy_data.nonant_indices.values()] for m in models]
            averages = [[mean.value for mean in m._mpisppy_model.xbars.values()] for m in models]
            found = [np.array(issues), np.array(averages)]
            for spoke, _, buffer in self.receive_field_spcomms[Field.BEST_XHAT]:
                self.get_receive_buffer(buffer, Field.BEST_XHAT, spoke)
                # Each scenario's issues are followed by its value.
                found.append(np.array(buffer.value_array()).reshape(len(models), -1)[:, :-1])
            return found

    return Reporting


def _patient(spoke: Any) -> type:
    def got_kill_signal(self: Any) -> bool:
        """Without this sleep, an idle spoke spins on a core that the hub may need."""
        time.sleep(SECONDS_BETWEEN_POLLS)
        return spoke.got_kill_signal(self)

    return type(spoke.__name__, (spoke,), {"got_kill_signal": got_kill_signal})
