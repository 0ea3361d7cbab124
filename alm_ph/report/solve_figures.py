"""The figures that only the page of a solve has."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from alm_ph.case import Case
from alm_ph.report.charts import fan
from alm_ph.report.page import shown
from alm_ph.report.style import (
    BLUE,
    ORANGE,
    bond_style,
    labelled,
    legend,
    logarithmic,
    money,
    panels,
    shortened,
    whole_axis,
)
from alm_ph.results.result import WORTH_SHOWING


def today(issues: Mapping[str, float], case: Case) -> Figure:
    made = {name: amount for name, amount in issues.items() if amount > WORTH_SHOWING * sum(issues.values())}
    figure, (axes,) = panels(height=0.9 + 0.4 * max(len(made), 1))
    for place, (name, amount) in enumerate(made.items()):
        axes.bar_label(axes.barh(place, amount, 0.7, **bond_style(case, name)), [shown(amount)], padding=4)
    if not made:
        axes.text(0.5, 0.5, "Nothing is issued today", ha="center", va="center", transform=axes.transAxes)
    axes.set_yticks(range(len(made)), [shortened(name) for name in made])
    axes.set(xlabel=money("Amount", case), xmargin=0.15, ylim=(len(made) - 0.4, -0.6))
    axes.grid(visible=False)
    return figure


def fans(yearly: pd.DataFrame, case: Case) -> Figure:
    figure, all_axes = panels(1, 2)
    for axes, name in zip(all_axes, ("Cash", "Debt"), strict=True):
        fan(axes, yearly[(yearly["figure"] == name.lower()) & (yearly["year"] < case.horizon.years)], case)
        axes.set(ylabel=money(name, case), ylim=(0, None))
        whole_axis(axes)
    legend(figure, labelled(all_axes[0]), below=True)
    return figure


def terminal_cash(bins: pd.DataFrame, yearly: pd.DataFrame, case: Case) -> Figure:
    mean, least, most = yearly[yearly["figure"] == "cash"][["mean", "min", "max"]].to_numpy()[-1]
    figure, (axes,) = panels(height=3.4)
    for label, colour, bars in (
        ("solvent", BLUE, bins[bins["low"] >= 0]),
        ("shortfall", ORANGE, bins[bins["low"] < 0]),
    ):
        if len(bars):
            middle, width = (bars["low"] + bars["high"]) / 2, bars["high"] - bars["low"]
            axes.bar(middle, 100 * bars["probability"], 0.92 * width, color=colour, label=label)
    axes.axvline(mean, color="black", linestyle="--", linewidth=1, label=f"mean, {shown(mean)}")
    axes.set(xlabel=money("Net terminal cash", case), ylabel="Probability (%)")
    margin = 0.01 * (bins["high"] - bins["low"]).max()
    if least < bins["low"].min() - margin or most > bins["high"].max() + margin:
        axes.set_title(
            f"The outer bars include the tails, which reach {shown(least)} and {shown(most)}",
            fontsize=9,
        )
    legend(figure, labelled(axes), below=True)
    return figure


def convergence(history: pd.DataFrame, case: Case) -> Figure:
    figure, (values, gaps) = panels(1, 2, height=3.4, sharex=True)
    values.plot(history["iteration"], history["objective"], ".-", color=BLUE, label="best plan")
    values.plot(history["iteration"], history["bound"], ".--", color=ORANGE, label="proven bound")
    values.set_ylabel(money("Objective", case))
    open_gap = history[history["gap"] > 0]
    if len(open_gap):
        gaps.plot(open_gap["iteration"], open_gap["gap"], ".-", color="black")
        logarithmic(gaps, "y")
    else:
        closed = "The gap is 0" if history["gap"].notna().any() else "No gap is proven"
        gaps.text(0.5, 0.5, closed, ha="center", transform=gaps.transAxes)
        gaps.set_yticks([])
    gaps.set_ylabel("Gap (share of the objective)")
    for axes in (values, gaps):
        whole_axis(axes, "Iteration")
    legend(figure, labelled(values), below=True)
    return figure
