"""Runs of scenarios as one model: mpi-sppy's extensive form of them, compiled."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from alm_ph.arrays import Floats, Ints
from alm_ph.formulation.matrix import Columns, LinearProgram, compile_extensive_form
from alm_ph.formulation.nodes import ScenarioModels

# isort: split
from mpisppy.utils import sputils


@dataclass(frozen=True)
class CompiledBundle:
    """`program` is in the solvers' unit. The arrays are its columns, by [scenario, decision or year]."""

    program: LinearProgram
    columns: Columns
    issues: Ints
    short_issues: Ints

    @classmethod
    def of(cls, model: pyo.ConcreteModel, unit: float) -> "CompiledBundle":
        program, columns = compile_extensive_form(model)
        members = scenarios_in(model)
        issues = np.array([columns.of(scenario.issue.values()) for scenario in members])
        short_issues = np.array([columns.of(scenario.short_issue.values()) for scenario in members])
        return cls(program.in_units_of(unit), columns, issues, short_issues)

    def far_field(self) -> LinearProgram:
        """The unbounded directions, with issues up to 1: a positive optimum is a gain without limit."""
        far = self.program.far_field()
        upper = far.upper.copy()
        upper[self.issues] = np.minimum(upper[self.issues], 1)
        return replace(far, upper=upper)

    def plan(self, solution: Floats) -> Floats:
        return np.maximum(solution[self.issues], 0)


def scenarios_in(model: pyo.ConcreteModel) -> Sequence[pyo.ConcreteModel]:
    """mpi-sppy's extensive form of a single scenario may be that scenario itself."""
    return [model] if hasattr(model, "issue") else [scenario for _, scenario in sputils.ef_scenarios(model)]


def create_bundle(models: ScenarioModels, scenarios: range, stages: int) -> pyo.ConcreteModel:
    """The scenarios' extensive form, which exposes the issues of its first `stages` years for hedging."""
    names = [models.name(scenario) for scenario in scenarios]
    bundle = sputils.create_EF(names, models.create, EF_name=f"from-{names[0]}", suppress_warnings=True)
    bundle._mpisppy_node_list = scenarios_in(bundle)[0]._mpisppy_node_list[:stages]
    return bundle


@contextmanager
def no_garbage_collection() -> Iterator[None]:
    """Models are millions of long-lived objects, which the collector would walk again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
