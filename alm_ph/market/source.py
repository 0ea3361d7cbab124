"""A case's tree, whether it is read from a table or generated from the market model."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.case import Case, bundled_folder
from alm_ph.market.model import load_model
from alm_ph.market.projects import portfolio_of
from alm_ph.market.residuals import SumOverRanks, on_one_process, sample_residuals
from alm_ph.market.simulation import observe, states_by_year
from alm_ph.tree import Paths, Shape
from alm_ph.tree.checks import check_paths

# Scenarios simulated at once: few enough that a year's arrays stay in the processor's cache.
BATCH = 4096


def market_file(case: Case) -> Path:
    return case.scenarios.market or bundled_folder() / "market.toml"


def tree_shape(case: Case) -> Shape:
    if case.scenarios.file is not None:
        return whole_tree(case)[0]
    return Shape.from_branching(case.scenarios.branching or [])


def whole_tree(case: Case) -> tuple[Shape, Paths]:
    if case.scenarios.file is not None:
        # Imported here so that a generated tree does not pay for the table readers.
        from alm_ph.tree.table import read_scenario_table

        return read_scenario_table(case)
    shape = tree_shape(case)
    return shape, generate_paths(case, shape, range(shape.scenarios), on_one_process)


def mean_path(case: Case) -> tuple[Shape, Paths]:
    """A tree of one scenario, which holds the probability-weighted mean of each series of the case's tree."""
    shape, paths = whole_tree(case)

    def mean(values: Floats) -> Floats:
        # Every series is summed in the same order, so a yield that equals the cash return still does.
        return np.multiply(values, shape.probability, order="C").sum(axis=-1, keepdims=True)

    return Shape.from_branching([]), replace(
        paths,
        span=range(1),
        cash_flow=mean(paths.cash_flow),
        cash_return=mean(paths.cash_return),
        floating_index=mean(paths.floating_index),
        yields=mean(paths.yields),
        spreads=mean(paths.spreads),
    )


def generate_paths(case: Case, shape: Shape, span: range, sum_over_ranks: SumOverRanks) -> Paths:
    """The scenarios `span` of a generated tree. The ranks' spans must partition the tree.

    `sum_over_ranks` is called once, also for an empty span. The 1-year Treasury rate is the floating index
    and the cash return, and the firm's yield is the Treasury rate plus its spread (paper 4.3.1).
    """
    file, settings, years = market_file(case), case.scenarios, case.horizon.years
    model = load_model(file)
    portfolio = portfolio_of(case, model, str(file))
    factors = model.state.factors
    residuals = sample_residuals(
        settings.branching or [], settings.seed, years, len(factors), span, sum_over_ranks
    )
    cash_flow, index = (np.empty((years + 1, len(span))) for _ in range(2))
    yields, spreads = (np.empty((len(model.maturities), years + 1, len(span))) for _ in range(2))
    # An edited model may overflow; check_paths then names the place.
    with np.errstate(all="ignore"):
        for start in range(0, len(span), BATCH):
            batch = slice(start, start + BATCH)
            for year, states in enumerate(states_by_year(model.state, residuals[:, :, batch])):
                treasury = observe(model.treasury, factors, states)
                spreads[:, year, batch] = spread = observe(model.spread, factors, states)
                yields[:, year, batch] = treasury + spread
                index[year, batch] = treasury[0]
                cash_flow[year, batch] = portfolio.cash_flow(model, year, states)
    del residuals
    cash_return = index if settings.cash_return is None else np.full_like(index, settings.cash_return)
    maturities = np.array(model.maturities)
    paths = Paths(span, cash_flow, cash_return, index, maturities, yields, maturities, spreads)
    fixed_return = (
        "" if settings.cash_return is None else f" with scenarios.cash_return = {settings.cash_return}"
    )
    check_paths(shape, paths, f"the tree generated from {file}{fixed_return}")
    return paths
