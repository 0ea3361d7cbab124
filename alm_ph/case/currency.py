"""Settling which currency a case is in, before its tables are read."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from alm_ph.case.bundled import market_path
from alm_ph.case.unchecked import projects_in, value_of
from alm_ph.case.values import DEFAULT_CURRENCY
from alm_ph.errors import InputError
from alm_ph.tables.toml import read_toml
from alm_ph.tables.units import unit_in


def settle_currencies(data: dict[str, Any], source: str) -> list[str]:
    """Give the firm its market model's currency, and the projects the firm's. Returns the faults.

    A case that names no currency and whose market is in USD stays as it is, whatever `firm.unit` says.
    """
    currency = value_of(data, "firm", "currency") or _market_currency(value_of(data, "scenarios", "market"))
    if not isinstance(currency, str) or not isinstance(firm := data.get("firm"), dict):
        return []
    firm["currency"] = currency = currency.strip().upper()
    if not re.fullmatch("[A-Z]{3}", currency):
        return []  # Validation reports it once, and not for each project too.
    for project in projects_in(data):
        project.setdefault("currency", currency)
    named = unit_in(str(firm.get("unit", ""))).currencies
    if named and currency not in named:
        return [
            f"{source}: firm.unit: {firm['unit']!r} is not in {currency}, the case's currency; that is "
            "firm.currency, or else the market model's"
        ]
    return []


def _market_currency(market: object) -> object:
    # Loading the model reports its faults.
    with suppress(InputError):
        if isinstance(market, Path):
            currency = read_toml(market_path(market)).get("currency")
            return None if currency == DEFAULT_CURRENCY else currency
    return None
