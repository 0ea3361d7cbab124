"""A page's content, and its HTML. The page has no script and loads nothing."""

import base64
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from alm_ph.report.style import image

MOST_ROWS = 200


class Precise(float):
    """A figure shown with enough digits to tell two methods' answers apart."""


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]
    # With a summary, the table stays folded until it is clicked.
    summary: str = ""

    @classmethod
    def of(cls, frame: pd.DataFrame, headings: Mapping[str, str], summary: str = "") -> "Table":
        """The columns that `headings` names, under those headings."""
        return cls(list(headings.values()), list(frame[list(headings)].itertuples(index=False)), summary)

    def is_numeric(self, column: int) -> bool:
        return bool(self.headings) and any(isinstance(row[column], numbers.Real) for row in self.rows)


@dataclass(frozen=True)
class Section:
    """`name` is the section's anchor, and the stem of its figure's files."""

    name: str
    title: str
    text: str = ""
    figure: Figure | None = None
    tables: Sequence[Table] = ()
    listings: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    warnings: Sequence[str]
    sections: Sequence[Section]

    def html(self) -> bytes:
        templates = Environment(
            loader=PackageLoader("alm_ph.report", ""),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
        )
        templates.filters |= {"shown": shown, "data_uri": _data_uri}
        return templates.get_template("page.html").render(page=self, most_rows=MOST_ROWS).encode()


def pairs(entries: Iterable[tuple[str, Any]], summary: str = "") -> Table:
    return Table([], [entry for entry in entries if entry[1] is not None], summary)


def shown(value: Any) -> str:
    """A cell's text. The CSV files have the full precision."""
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return "–"
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    if math.isinf(value):
        return "infinite"
    if isinstance(value, Precise):
        return f"{value:,.8g}".replace("-", "−")
    return (f"{value:,.2f}" if 1 <= abs(value) < 1e15 else f"{value + 0.0:.3g}").replace("-", "−")


def _data_uri(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(image(figure, "svg")).decode()
