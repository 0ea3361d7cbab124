"""Following strategies through blocks of paths. Only a few sums are kept of each block."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.case import Case
from alm_ph.debt import Coefficients, Replay
from alm_ph.debt.basis_points import debt_and_basis_point
from alm_ph.debt.proposal import with_first_stage
from alm_ph.market.generator import PathGenerator
from alm_ph.parallel.ranks import Ranks
from alm_ph.policies.strategies import Strategy, fixed_plan, funding_mix, short_only
from alm_ph.sampling.samples import TableSample, coefficients_of, unseen_block
from alm_ph.sampling.shocks import BLOCK
from alm_ph.tree import Paths
from alm_ph.unseen.simulation import FIXED_PLAN, PLAN, SHORT_ONLY, Simulation

# Blocks of paths with their weights, each under a number that orders it among all ranks' blocks.
Blocks = Iterable[tuple[int, Paths, Floats]]
# As a share of the largest terminal cash in a block: a shortfall this small is rounding.
SOLVENT_WITHIN = 1e-9
FRESH, HELD_BACK = "fresh paths", "held-back paths"


def generated_blocks(case: Case, market: Path, count: int, seed: int, ranks: Ranks) -> Blocks:
    """This rank's share of `count` fresh paths."""
    generator = PathGenerator(case, market, valued=True)
    for number in range(ranks.index, math.ceil(count / BLOCK), ranks.count):
        paths = unseen_block(generator, seed, count, number)
        yield number, paths, np.ones(len(paths.span))


def table_blocks(sample: TableSample | None) -> Blocks:
    """A table's paths. Only the first rank has them."""
    if sample is not None:
        for number, paths in enumerate(sample.blocks(np.arange(sample.shape.scenarios))):
            yield number, paths, sample.shape.probability[paths.span.start : paths.span.stop]


def competitors(
    case: Case, plan: Strategy, first_stage: Mapping[str, float] | None, best_fixed: Floats | None
) -> dict[str, Strategy]:
    """The plan, then all that it is compared with. `first_stage` holds any issues that the user fixed."""

    def as_proposed(paths: Paths, numbers: Coefficients) -> Replay:
        return plan(paths, with_first_stage(numbers, case, first_stage or {}))

    fixed = {} if best_fixed is None else {FIXED_PLAN: fixed_plan(best_fixed)}
    mixes = {f"mix {mix.name}": funding_mix(case, mix.shares) for mix in case.mix}
    return {PLAN: as_proposed, SHORT_ONLY: short_only} | fixed | mixes


def price(
    case: Case, strategies: Mapping[str, Strategy], blocks: Blocks, ranks: Ranks, **fields: Any
) -> Simulation:
    """Collective. `fields` are those of `Simulation` that the paths do not tell."""
    mine = [
        (number, len(weights), _sums(case, strategies, paths, weights)) for number, paths, weights in blocks
    ]
    # Added in the blocks' own order, so that the number of ranks changes no digit.
    ordered = sorted((entry for part in ranks.gather_all(mine) for entry in part), key=lambda entry: entry[0])
    count, sums = sum(size for _, size, _ in ordered), np.sum([block for *_, (block, _) in ordered], axis=0)
    weight, weighted, square_weight, linear, square = sums
    means = weighted / weight
    scatter = np.maximum(square - 2 * means * linear + means**2 * square_weight, 0)
    errors = np.sqrt(scatter * count / max(count - 1, 1)) / weight
    basis_point = sum(worth for *_, (_, worth) in ordered) / weight[0, 0]
    rows: dict[str, dict[str, float]] = {
        name: {
            "objective": mean[0],
            "standard_error": error[0],
            "gain": mean[1],
            "gain_standard_error": error[1],
            "insolvency_probability": mean[2],
            "expected_terminal_cash": mean[3],
            "expected_shortfall": mean[4],
        }
        for name, mean, error in zip(strategies, means.tolist(), errors.tolist(), strict=True)
    }
    objective, error, short = float(means[0, 0]), float(errors[0, 0]), float(means[1, 0])
    return Simulation(
        paths=count,
        objective=objective,
        standard_error=error,
        short_only_objective=short,
        strategies=rows,
        basis_point_value=float(basis_point),
        **fields,
    )


def _sums(
    case: Case, strategies: Mapping[str, Strategy], paths: Paths, weights: Floats
) -> tuple[Floats, float]:
    """Σw, Σwx, Σw², Σw²x and Σw²x², as [sum, strategy, figure x], and Σw × the plan's basis point."""
    numbers, figures = replace(coefficients_of(case, paths), probability=weights), list[list[Any]]()
    for strategy in strategies.values():
        replay = strategy(paths, numbers)
        if not figures:
            _, basis_point = debt_and_basis_point(replay)
        values, cash = replay.values(), replay.terminal_cash
        lead = figures[0][0] - values if figures else 0 * values
        figures.append(
            [values, lead, cash < -SOLVENT_WITHIN * np.abs(cash).max(), cash.clip(0), (-cash).clip(0)]
        )
    x, one = np.array(figures, dtype=float), np.ones((len(figures), len(figures[0])))
    sums = weights.sum() * one, x @ weights, weights @ weights * one, x @ weights**2, x**2 @ weights**2
    return np.array(sums), basis_point
