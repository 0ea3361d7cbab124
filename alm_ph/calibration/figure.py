"""A figure that shows history beside the quantiles of the model that was fitted to it."""

import io
import math

import numpy as np
from matplotlib.figure import Figure

from alm_ph.arrays import Floats
from alm_ph.calibration.fit import Calibration
from alm_ph.errors import InputError
from alm_ph.market.parts import Curve, Price
from alm_ph.market.residuals import on_one_process, sample_residuals
from alm_ph.market.simulation import observe, states_by_year

YEARS, SCENARIOS = 48, 4096
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
COLUMNS = 3
FORMATS = ("png", "pdf", "svg")
BLUE = "#0072b2"


def history_figure(fit: Calibration, file_format: str) -> bytes:
    """A panel for each rate and price, as the contents of an image file."""
    if file_format not in FORMATS:
        raise InputError(f"--plot: expected a name that ends in one of .{', .'.join(FORMATS)}")
    panels = _panels(fit)
    rows = math.ceil(len(panels) / COLUMNS)
    figure = Figure(figsize=(4 * COLUMNS, 2.7 * rows + 0.4), layout="constrained")
    future = fit.start_year + np.arange(YEARS + 1)
    for number, (title, unit, past, (lowest, low, median, high, highest)) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, COLUMNS, number)
        axes.fill_between(future, lowest, highest, color=BLUE, alpha=0.15, lw=0, label="simulated, 5 to 95 %")
        axes.fill_between(future, low, high, color=BLUE, alpha=0.3, lw=0, label="simulated, 25 to 75 %")
        axes.plot(future, median, color=BLUE, label="simulated median")
        axes.plot(fit.observations.years, past, color="black", lw=1.2, label="history, yearly average")
        axes.set_title(title, loc="left", fontsize=11, parse_math=False)
        axes.set_ylabel(unit, parse_math=False)
        axes.set(
            xlim=(fit.observations.years[0], max(future[-1], fit.observations.years[-1])), ylim=(0, None)
        )
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format=file_format, dpi=110)
    return image.getvalue()


def _panels(fit: Calibration) -> list[tuple[str, str, Floats, Floats]]:
    """Each panel's title, unit, history and quantiles as [quantile, year]. A curve gets two panels."""
    model, observed = fit.model, fit.observations
    factors = model.state.factors
    residuals = sample_residuals([SCENARIOS], 0, YEARS, len(factors), range(SCENARIOS), on_one_process)
    states = list(states_by_year(model.state, residuals))
    panels = []
    for key, part in model.observed().items():
        simulated = np.stack([observe(part, factors, state) for state in states], axis=-2)
        unit, scale = (part.unit, 1) if isinstance(part, Price) else ("% a year", 100)
        title = key.replace("_", " ").replace(".", ": ")
        title = title[0].upper() + title[1:]
        views = {title: (observed.values[key], simulated)}
        if isinstance(part, Curve):
            views = {
                f"{title}, {model.maturities[row]}-year": (observed.values[key][row], simulated[row])
                for row in (0, observed.level_row(key))
            }
        for name, (past, paths) in views.items():
            panels.append((name, unit, scale * past, scale * np.quantile(paths, QUANTILES, axis=-1)))
    return panels
