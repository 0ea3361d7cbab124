"""Building this rank's scenarios as Pyomo models, and compiling them into bundles."""

import gc
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from alm_ph.solvers.engines.subproblem import Solvers, Subproblem
from alm_ph.solvers.formulation.bundles import Bundle, CompiledScenario, no_garbage_collection
from alm_ph.solvers.formulation.matrix import CompiledModel
from alm_ph.solvers.formulation.nodes import ScenarioModels, ScenarioNode
from alm_ph.solvers.run.local import LocalProblem

# isort: split
from mpisppy.utils import sputils


@dataclass(frozen=True)
class HedgedBundle:
    """A bundle as PH holds it: the model that mpi-sppy sees, and the LP that is solved for it."""

    scenarios: range
    model: pyo.ConcreteModel
    variables: list[Any]  # of the scenarios' models, if those were kept
    compiled: Bundle
    subproblem: Subproblem


def bundle_name(number: int) -> str:
    return f"bundle{number}"


def build_bundle(
    problem: LocalProblem, number: int, models: ScenarioModels, solvers: Solvers, keep_models: bool
) -> HedgedBundle:
    """Each model is dropped once it is compiled, unless `keep_models`."""
    name = bundle_name(number)
    scenarios = problem.layout.scenarios_in(number)
    kept, variables, parts = {}, [], []
    with no_garbage_collection():
        for scenario in map(models.name, scenarios):
            model = models.create(scenario)
            compiled = CompiledModel(model, model.objective)
            parts.append(CompiledScenario.of(model, compiled))
            if len(parts) == 1:
                nodes = model._mpisppy_node_list[: problem.layout.shared_years]
                hedged = compiled.columns_of(v for node in nodes for v in node.nonant_vardata_list)
            if keep_models:
                kept[scenario] = model
                variables += compiled.variables
            # A model refers to itself, so only the collector frees it. That is quickest while it is young.
            del model, compiled
            gc.collect(0)
        if keep_models:
            whole = sputils.create_EF(list(kept), kept.get, EF_name=name, suppress_warnings=True)
            whole._mpisppy_node_list = nodes
        else:
            whole = _hedged_issues_alone(nodes, sum(part.probability for part in parts))
    bundle = Bundle.of_scenarios(parts, problem.unit)
    subproblem = Subproblem(name, bundle.program, bundle.column_of[hedged], len(parts), solvers)
    return HedgedBundle(scenarios, whole, variables, bundle, subproblem)


def _hedged_issues_alone(nodes: list[Any], probability: float) -> pyo.ConcreteModel:
    """A model with only what mpi-sppy's averages and multipliers need: a bundle's issues at these nodes."""
    model = pyo.ConcreteModel()
    per_node = len(nodes[0].nonant_vardata_list)
    model.hedged = pyo.Var(range(len(nodes) * per_node))
    model.objective = pyo.Objective(expr=0, sense=pyo.maximize)
    model._mpisppy_probability = probability
    model._mpisppy_node_list = []
    for year, node in enumerate(nodes):
        issues = [model.hedged[year * per_node + place] for place in range(per_node)]
        copy = ScenarioNode(
            node.name, node.cond_prob, node.stage, 0, issues, model, parent_name=node.parent_name
        )
        model._mpisppy_node_list.append(copy)
    return model
