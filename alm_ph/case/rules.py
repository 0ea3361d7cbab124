"""The conditions that tie one key of a case to another."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise

from alm_ph.case.draft import FaultyKeyError
from alm_ph.case.instruments.bonds import Bond
from alm_ph.case.instruments.interface import Instrument
from alm_ph.case.instruments.swaps import Swap
from alm_ph.case.limits import LIMITS, MEASURES
from alm_ph.case.old_debt import OLD_DEBT_RULES
from alm_ph.case.project import PROJECT_RULES
from alm_ph.case.proposals import faulty_issues
from alm_ph.case.scenarios import GENERATOR_KEYS, SCENARIO_RULES
from alm_ph.case.sections import INSTRUMENT_KEYS, CaseSections, PolicyLimit
from alm_ph.case.today import Today
from alm_ph.case.values import DEFAULT_CURRENCY
from alm_ph.errors import did_you_mean
from alm_ph.tables import TableOptions

SCHEDULE_TOLERANCE = 1e-8
# Three shares of 0.333 pass.
MIX_TOLERANCE = 2e-3
# What a limit's level must be, by its unit.
EXPECTED_LEVELS = {
    "": "an amount of {0:g} or more",
    "%": "a fraction from {0:g} to {1:g}, so that 30% is 0.3",
    "years": "{0:g} to {1:g} years",
    "times": "a multiple from {0:g} to {1:g}",
}
LUMPED = (
    "existing_debt.fixed_payments lumps interest and principal together; "
    "list that debt in existing_debt.register instead"
)


def broken_rules(case: CaseSections) -> list[str]:
    """Each fault as `dotted.key: cause`. On a `Draft`, a rule that needs a faulty key is passed over."""
    rules: list[Callable[[], Iterator[str]]] = [partial(rule, case) for rule in _CASE_RULES]
    with suppress(FaultyKeyError):
        rules += [partial(rule, case.existing_debt, case.horizon) for rule in OLD_DEBT_RULES]
    with suppress(FaultyKeyError):
        rules += [partial(rule, case.scenarios, case.horizon) for rule in SCENARIO_RULES]
    with suppress(FaultyKeyError):
        rules += [partial(rule, case.project, case.horizon) for rule in PROJECT_RULES]
    with suppress(FaultyKeyError):
        rules += [partial(rule, case, bond) for bond in case.bond for rule in _BOND_RULES]
    with suppress(FaultyKeyError):
        rules += [partial(_swap_terms, case, swap) for swap in case.swap]
    for key in INSTRUMENT_KEYS:
        with suppress(FaultyKeyError):
            rules += [partial(_issue_sizes, key, instrument) for instrument in getattr(case, key)]
    with suppress(FaultyKeyError):
        rules += [partial(rule, case, limit) for limit in case.limit for rule in _LIMIT_RULES]
    faults: list[str] = []
    for rule in rules:
        with suppress(FaultyKeyError):
            faults.extend(rule())
    return faults


def _detailed_years(case: CaseSections) -> Iterator[str]:
    years = case.horizon.years
    detailed = case.horizon.detailed_years
    if detailed > years:
        yield f"horizon.detailed_years: expected at most horizon.years = {years}, found {detailed}"


def _minimum_cash(case: CaseSections) -> Iterator[str]:
    floor = case.firm.minimum_cash
    years = case.horizon.years
    if isinstance(floor, list) and len(floor) != years:
        yield (
            f"firm.minimum_cash: expected one number, or {years} of them for the years 0..{years - 1}; "
            f"found {len(floor)}"
        )


def _leverage(case: CaseSections) -> Iterator[str]:
    targets = case.objective.leverage_targets
    if any(later < earlier for earlier, later in pairwise(targets)):
        yield f"objective.leverage_targets: out of order; expected them ascending, found {targets}"
    if (count := len(case.objective.leverage_penalties)) != len(targets):
        yield f"objective.leverage_penalties: expected {len(targets)}, one for each target; found {count}"


def _one_source(case: CaseSections) -> Iterator[str]:
    scenarios = case.scenarios
    if scenarios.file is None:
        if scenarios.branching is None and scenarios.paths is None:
            yield (
                "scenarios: expected either file, for a scenario table, or branching, for a generated tree, "
                "or paths, for sampled paths"
            )
        if scenarios.branching is not None and scenarios.paths is not None:
            yield "scenarios.paths: excludes scenarios.branching; keep one"
        elif scenarios.branching is not None and scenarios.max_nodes is not None:
            yield "scenarios.max_nodes: is for sampled paths, but scenarios.branching gives a tree"
        for key in TableOptions.model_fields:
            if getattr(scenarios, key) is not None:
                yield f"scenarios.{key}: is a setting for scenarios.file, and there is none"
        return
    for key in GENERATOR_KEYS:
        if getattr(scenarios, key) != (0 if key == "seed" else None):
            yield f"scenarios.{key}: is for a generated tree, but scenarios.file names a table; keep one"
    if any(getattr(case.today, key) != field.default for key, field in Today.model_fields.items()):
        yield "today: is for generated scenarios, but scenarios.file gives year 0 too; keep one"
    if case.project:
        yield "project: scenarios.file gives the cash flows, so projects would be ignored; remove them"


def _unique_names(case: CaseSections, keys: Sequence[str]) -> Iterator[str]:
    """No two entries under these keys share a name."""
    keys_by_name: dict[str, list[str]] = {}
    for key in keys:
        for entry in getattr(case, key):
            with suppress(FaultyKeyError):
                keys_by_name.setdefault(entry.name, []).append(key)
    for name, found in keys_by_name.items():
        if len(found) > 1:
            kinds = " and ".join(f"{key}s" for key in dict.fromkeys(found))
            yield f"{found[-1]}.{name}: duplicate name; {len(found)} {kinds} are called {name!r}"


def _is_short(case: CaseSections, bond: Bond) -> bool:
    """As `Bond.is_short`, which a `Draft` does not have."""
    is_own = bond.currency is None or bond.currency == (case.firm.currency or DEFAULT_CURRENCY)
    return bond.maturity == 1 and bond.rate == "fixed" and is_own


def _one_short_bond(case: CaseSections) -> Iterator[str]:
    short = [bond.name for bond in case.bond if _is_short(case, bond)]
    if len(short) != 1:
        found = f"{len(short)} short bonds ({', '.join(short)})" if short else "no short bond"
        yield f'bond: found {found}; expected exactly one bond with rate = "fixed" and maturity = 1'


def _mixes(case: CaseSections) -> Iterator[str]:
    bonds = [bond.name for bond in case.bond]
    for mix in case.mix:
        for name in (name for name in mix.shares if name not in bonds):
            yield f"mix.{mix.name}.shares: no bond is named {name!r}; {did_you_mean(name, bonds)}"
        if abs((total := math.fsum(mix.shares.values())) - 1) > MIX_TOLERANCE:
            yield f"mix.{mix.name}.shares: the shares must sum to 1, and sum to {total:.10g}"


def _proposals(case: CaseSections) -> Iterator[str]:
    instruments = [instrument for key in INSTRUMENT_KEYS for instrument in getattr(case, key)]
    for proposal in case.proposal:
        for name, cause in faulty_issues(proposal.issues, instruments):
            yield f"proposal.{proposal.name}.issues.{name}: {cause}"


def _tax(case: CaseSections) -> Iterator[str]:
    if case.firm.tax_rate and any(case.existing_debt.fixed_payments):
        yield f"firm.tax_rate: needs the interest on all debt, but {LUMPED}"


def _limit_level(_: CaseSections, limit: PolicyLimit) -> Iterator[str]:
    kind = LIMITS[limit.measure]
    place = f"limit.{limit.measure}"
    other = "min" if kind.key == "max" else "max"
    least, most = kind.allowed
    if getattr(limit, other) is not None:
        yield f"{place}.{other}: this limit takes a {kind.key}, and no {other}"
    elif (level := getattr(limit, kind.key)) is None:
        yield f"{place}.{kind.key}: this key is required"
    elif not least <= level <= most:
        expected = EXPECTED_LEVELS[kind.unit].format(least, most)
        yield f"{place}.{kind.key}: expected {expected}; found {level:g}"


def _limit_face_values(case: CaseSections, limit: PolicyLimit) -> Iterator[str]:
    needs_face_values = any(MEASURES[name].needs_face_values for name in LIMITS[limit.measure].measures)
    if needs_face_values and any(case.existing_debt.fixed_payments):
        yield f"limit.{limit.measure}: needs the face value of all debt, but {LUMPED}"


def _limit_after_horizon(_: CaseSections, limit: PolicyLimit) -> Iterator[str]:
    rule = LIMITS[limit.measure].after_horizon
    key = f"limit.{limit.measure}.after_horizon"
    if limit.after_horizon is not None and rule == "never":
        yield f"{key}: only a limit on maturities applies after the horizon; remove the key"
    elif limit.after_horizon is False and rule == "always":
        yield f"{key}: this limit always applies after the horizon; remove the key"


def _amortization(_: CaseSections, bond: Bond) -> Iterator[str]:
    if isinstance(fractions := bond.amortization, list):
        key = f"bond.{bond.name}.amortization"
        if abs(math.fsum(fractions) - 1) > SCHEDULE_TOLERANCE:
            hint = '; for equal parts, write "constant"' if len(set(fractions)) == 1 else ""
            yield f"{key}: the fractions must sum to 1, and sum to {math.fsum(fractions):.10g}{hint}"
        if len(fractions) != bond.maturity:
            yield f"{key}: expected {bond.maturity} fractions, one a year to maturity; found {len(fractions)}"


def _issue_sizes(key: str, instrument: Instrument) -> Iterator[str]:
    """A `max_issue` of 0 takes an instrument off the menu, whatever its minimum."""
    least, most = instrument.min_issue, instrument.max_issue
    if most and least > most:
        yield f"{key}.{instrument.name}.min_issue: {least:g} is above its max_issue of {most:g}"


def _short_bond_terms(case: CaseSections, bond: Bond) -> Iterator[str]:
    if _is_short(case, bond) and bond.max_issue is not None:
        yield f"bond.{bond.name}.max_issue: the short bond takes no cap, as it must restore minimum cash"
    if _is_short(case, bond) and bond.min_issue:
        yield f"bond.{bond.name}.min_issue: the short bond takes no minimum, as it only restores minimum cash"
    if _is_short(case, bond) and bond.fee:
        yield f"bond.{bond.name}.fee: only long bonds take a fee; count the short bond's in the 1-year yield"


def _swap_terms(case: CaseSections, swap: Swap) -> Iterator[str]:
    if swap.max_issue is None:
        yield (
            f"swap.{swap.name}.max_issue: a swap needs a cap on each year's notional, since it takes no "
            "cash and nothing else would bound a bet on rates"
        )
    if swap.currency not in (None, case.currency):
        yield f"swap.{swap.name}.currency: a swap must be in the case's own currency, {case.currency}"


_CASE_RULES: tuple[Callable[[CaseSections], Iterator[str]], ...] = (
    _detailed_years,
    _minimum_cash,
    _leverage,
    _one_source,
    partial(_unique_names, keys=INSTRUMENT_KEYS),
    partial(_unique_names, keys=["project"]),
    _one_short_bond,
    partial(_unique_names, keys=["mix"]),
    _mixes,
    partial(_unique_names, keys=["proposal"]),
    _proposals,
    _tax,
)
_BOND_RULES = (_amortization, _short_bond_terms)
_LIMIT_RULES = (_limit_level, _limit_face_values, _limit_after_horizon)
