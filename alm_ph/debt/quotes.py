"""Year 0 of the market, and what each bond on offer would pay if it were issued then."""

from typing import Any

from alm_ph.arrays import Floats, Ints
from alm_ph.case import Case
from alm_ph.case.sections import foreign_debt
from alm_ph.debt.curves import interpolate
from alm_ph.debt.foreign import Bonds, BondsByCurrency
from alm_ph.tree import Paths
from alm_ph.tree.currencies import exchange_rate, in_currency


def quotes_of(case: Case, paths: Paths, bonds: Bonds) -> dict[str, Any]:
    """The key `today` of result.json, without its date. All scenarios share year 0."""
    foreign = {
        code: _rates(in_currency(paths, code)) | {"exchange_rate": float(exchange_rate(paths, code)[0, 0])}
        for code in foreign_debt(case)
    }
    return _rates(paths) | {
        "spreads": _curve(paths.spread_maturities, paths.spreads),
        "foreign": foreign,
        "coupons": _coupons(case, paths, bonds),
    }


def _rates(paths: Paths) -> dict[str, Any]:
    return {
        "yields": _curve(paths.yield_maturities, paths.yields),
        "floating_index": float(paths.floating_index[0, 0]),
    }


def _curve(maturities: Floats | Ints, values: Floats) -> dict[str, float]:
    return {f"{years:g}": float(rates[0, 0]) for years, rates in zip(maturities, values, strict=False)}


def _coupons(case: Case, paths: Paths, bonds: Bonds) -> dict[str, float]:
    """The par coupon of each fixed bond, and the spread of each floating one."""
    codes = list(dict.fromkeys(bond.currency for bond in case.long_bonds))
    books = bonds.books if isinstance(bonds, BondsByCurrency) else [bonds]
    short = interpolate(paths.yield_maturities, paths.yields[:, 0, 0], 1)
    return {case.short_bond.name: float(short)} | {
        bond.name: float(books[codes.index(bond.currency)].coupons[number, 0])
        for number, bond in enumerate(case.long_bonds)
    }
