"""The key `today` of a result: the market of year 0, and the date that it is from."""

from typing import Any

from alm_ph.case import Case
from alm_ph.debt import Coefficients
from alm_ph.errors import InputError
from alm_ph.market.source import market_file
from alm_ph.tables.toml import read_toml


def today_of(case: Case, numbers: Coefficients) -> dict[str, Any]:
    return {"market_date": _market_date(case), **numbers.quotes}


def _market_date(case: Case) -> str | None:
    """A scenario table has no date, and neither has a market model that was fitted to whole years."""
    if case.scenarios.file is not None:
        return None
    try:
        date = read_toml(market_file(case)).get("as_of")
    except InputError:
        return None  # The file has gone during the solve, which is no reason to lose the plan.
    return None if date is None else str(date)
