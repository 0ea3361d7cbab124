"""Writing a tree as a scenario table that reads back bit for bit."""

import gzip
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from alm_ph.errors import InputError
from alm_ph.tables import spreadsheet_safe
from alm_ph.tree.checks import named_series
from alm_ph.tree.paths import Paths
from alm_ph.tree.shape import Shape


def check_destination(file: Path, own_table: Path | None) -> None:
    """Refuse a name that the table must not take, before any work is done."""
    if not file.name.lower().endswith((".csv", ".csv.gz")):
        raise InputError(f"{file}: expected a name that ends in .csv or .csv.gz")
    if Path(os.path.realpath(file)) == own_table:
        raise InputError(f"{file}: is the case's own scenario table; choose another name")


def write_scenario_table(shape: Shape, paths: Paths, file: Path) -> int:
    """Write the table, gzipped if the name says so, and return its size unpacked.

    `file` appears whole or not at all.
    """
    unfinished = file.with_name(f".alm-ph-{os.getpid()}.partial")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            with unfinished.open("wb") as raw:
                # With no name or time in its header, one tree always gives the same bytes.
                packed = file.suffix.lower() == ".gz"
                with gzip.GzipFile("", "wb", 1, raw, mtime=0) if packed else raw as stream:
                    size = sum(stream.write(text.encode()) for text in _texts(shape, paths))
            unfinished.replace(file)
        finally:
            unfinished.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from None
    return size


def _texts(shape: Shape, paths: Paths) -> Iterator[str]:
    """The headings, then the rows of one scenario at a time."""
    series = named_series(paths)
    yield ",".join(["scenario", "year", "node", "probability", *series]) + "\n"
    years = range(len(paths.cash_flow))
    for offset, scenario in enumerate(paths.span):
        name, probability = _cell(shape.scenario_label(scenario)), float(shape.probability[scenario])
        nodes = shape.nodes[:, scenario].tolist() + [scenario] * len(years)
        values = np.array([column[:, offset] for column in series.values()]).T.tolist()
        yield "".join(
            f"{name},{year},{_cell(shape.node_label(year, nodes[year]))},{probability},"
            f"{','.join(map(repr, values[year]))}\n"
            for year in years
        )


def _cell(label: str) -> str:
    text = spreadsheet_safe(label)
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\t\r\n') else text
