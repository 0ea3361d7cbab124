"""Building this rank's bundles for PH, and compiling each into a solver."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from alm_ph.formulation.bundles import CompiledBundle, create_bundle
from alm_ph.formulation.nodes import ScenarioModels
from alm_ph.solvers.subproblem import Subproblem
from alm_ph.solvers.tracker import Stopped, Tracker


@dataclass(frozen=True)
class Built:
    all_nodenames: list[str]
    models: dict[str, Any] = field(default_factory=dict)
    bundles: list[CompiledBundle] = field(default_factory=list)
    subproblems: list[Subproblem] = field(default_factory=list)


def bundle_name(number: int) -> str:
    return f"bundle{number}"


def build_subproblems(tracker: Tracker) -> Built | None:
    """None if a signal or the time limit came first. Compiling precedes mpi-sppy's terms in the objective."""
    share, layout, options = tracker.share, tracker.share.layout, tracker.options
    scenarios = ScenarioModels(share.case, share.shape, share.data, options.customize, tracker.check_clock)
    built = Built(scenarios.all_nodenames(layout.starts[:-1], layout.shared_years))
    with suppress(Stopped):
        for number in share.subtrees:
            name = bundle_name(number)
            model = built.models[name] = create_bundle(
                scenarios, layout.scenarios_in(number), layout.shared_years
            )
            compiled = CompiledBundle.of(model, share.unit)
            hedged = compiled.columns.of(
                v for node in model._mpisppy_node_list for v in node.nonant_vardata_list
            )
            problem = compiled.program, hedged, len(compiled.issues)
            built.bundles.append(compiled)
            built.subproblems.append(Subproblem(name, *problem, options.solver, share.failure_folder))
    return None if tracker.must_stop() else built
