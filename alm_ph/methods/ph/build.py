"""Building this rank's scenarios as Pyomo models, and compiling them into bundles."""

import gc
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from alm_ph.engines.subproblem import Solvers, Subproblem
from alm_ph.formulation.bundles import Bundle, CompiledScenario, no_garbage_collection
from alm_ph.formulation.matrix import CompiledModel
from alm_ph.formulation.nodes import ScenarioModels, ScenarioNode
from alm_ph.run.local import LocalProblem

# isort: split
from mpisppy.utils import sputils


@dataclass(frozen=True)
class HedgedBundle:
    """A bundle as PH holds it: the model that mpi-sppy sees, and the LP that is solved for it.

    `variables` are those of the scenarios' models, if `model` is their extensive form.
    """

    scenarios: range
    model: pyo.ConcreteModel
    variables: list[Any]
    compiled: Bundle
    subproblem: Subproblem


def bundle_name(number: int) -> str:
    return f"bundle{number}"


def build_bundle(
    problem: LocalProblem, number: int, models: ScenarioModels, solvers: Solvers, keep_models: bool
) -> HedgedBundle:
    """Each model is dropped once it is compiled, unless `keep_models`."""
    scenarios, stages = problem.layout.scenarios_in(number), problem.layout.shared_years
    kept, variables, parts = {}, [], []
    with no_garbage_collection():
        for name in map(models.name, scenarios):
            model = models.create(name)
            compiled = CompiledModel(model, model.objective)
            parts.append(CompiledScenario.of(model, compiled))
            if len(parts) == 1:
                nodes = model._mpisppy_node_list[:stages]
                hedged = compiled.columns_of(v for node in nodes for v in node.nonant_vardata_list)
            if keep_models:
                kept[name] = model
                variables += compiled.variables
            # A model refers to itself, so only the collector frees it. That is quickest while it is young.
            del model, compiled
            gc.collect(0)
        if keep_models:
            whole = sputils.create_EF(
                list(kept), kept.get, EF_name=bundle_name(number), suppress_warnings=True
            )
            whole._mpisppy_node_list = nodes
        else:
            whole = _hedged_issues_alone(nodes, sum(part.probability for part in parts))
    bundle = Bundle.of_scenarios(parts, problem.unit)
    subproblem = Subproblem(
        bundle_name(number), bundle.program, bundle.column_of[hedged], len(parts), solvers
    )
    return HedgedBundle(scenarios, whole, variables, bundle, subproblem)


def _hedged_issues_alone(nodes: list[Any], probability: float) -> pyo.ConcreteModel:
    """A model with only what mpi-sppy's averages and multipliers need: a bundle's issues at these nodes."""
    model, per_node = pyo.ConcreteModel(), len(nodes[0].nonant_vardata_list)
    model.hedged = pyo.Var(range(len(nodes) * per_node))
    model.objective = pyo.Objective(expr=0, sense=pyo.maximize)
    issues, model._mpisppy_probability = iter(model.hedged.values()), probability
    model._mpisppy_node_list = [
        ScenarioNode(
            node.name,
            node.cond_prob,
            node.stage,
            0,
            [next(issues) for _ in range(per_node)],
            model,
            parent_name=node.parent_name,
        )
        for node in nodes
    ]
    return model
