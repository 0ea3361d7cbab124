"""What a user must be told about inputs that are sound, but not used as they may expect."""

import re
from collections.abc import Iterator
from pathlib import Path

from alm_ph.case import Case
from alm_ph.errors import InputError
from alm_ph.market.source import market_file
from alm_ph.tables.files import read_bytes
from alm_ph.tables.toml import MAX_TOML_BYTES, read_toml
from alm_ph.tree import Shape

# A model without the key start_year, such as the bundled one, gives its year in these comments.
_YEAR_COMMENT = re.compile(rb"#\s*(?:Year 0 is|The factors in) (\d{4})\b")


def input_warnings(case: Case, shape: Shape) -> list[str]:
    """A sentence for all that was left out of the case's files, and for a market model of another year."""
    return [*case_warnings(case), *shape.left_out, *_market_of_another_year(case)]


def case_warnings(case: Case) -> list[str]:
    """The part of `input_warnings` that needs neither the scenario table nor the market model."""
    return [*case.left_out, *_years_past_the_horizon(case)]


def _years_past_the_horizon(case: Case) -> Iterator[str]:
    years, start_year = case.horizon.years, case.horizon.start_year
    last = f"year {years} ({start_year + years})" if start_year else f"year {years}"
    for project in case.project:
        lists = project.money | {f"production.{name}": rest for name, rest in project.production.items()}
        late = {name: amounts[years + 1 - project.start :] for name, amounts in lists.items()}
        if lost := [f"{name} {sum(amounts):,.10g}" for name, amounts in late.items() if any(amounts)]:
            yield f"Project {project.name!r} runs past {last}; later years are left out: {', '.join(lost)}."


def _market_of_another_year(case: Case) -> Iterator[str]:
    own = case.horizon.start_year
    if not own or case.scenarios.file is not None:
        return
    year = _year_zero(market_file(case))
    if year and year != own:
        file = case.scenarios.market
        model = f"the market model {file.name}" if file else "the bundled market model"
        yield (
            f"The case starts in {own} (horizon.start_year), but year 0 of {model} is {year}, so the plan "
            f"starts from the rates and prices of {year}. Fit a current model with alm-ph calibrate, and "
            "name it in scenarios.market."
        )


def _year_zero(file: Path) -> int | None:
    """The calendar year of a market model's year 0, if the file says."""
    try:
        if type(year := read_toml(file).get("start_year")) is int:
            return year
        # Without its zero bytes, UTF-16 or UTF-32 text reads as ASCII.
        comment = _YEAR_COMMENT.search(read_bytes(file, MAX_TOML_BYTES).replace(b"\0", b""))
    except InputError:
        return None  # Loading the model reports the fault.
    return int(comment[1]) if comment else None
