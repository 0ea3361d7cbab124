"""Comparing the lists with a schedule's own EBITDA and net cash flow, and explaining a difference."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.tables.schedule.items import Certainty, Item, cash_sign, is_outflow, usual_sign
from alm_ph.tables.schedule.line_items import (
    DERIVED,
    EBITDA,
    FINANCING,
    IGNORED,
    NET_CASH,
    NON_CASH,
    OTHER,
    Vocabulary,
)
from alm_ph.tables.words import mentions, words_of

_OPERATING = ("revenue", "cost")
_EBIT = r"^(?:ebit|pbit|operating (?:profit|income|result))$"
# Rounding may explain at most this share of the largest amount.
_MOST_ROUNDING = 0.02
# The search for an explanation is a subset sum, so it is cut short.
_MOST_NODES = 200
_MOST_STEPS = 120


@dataclass(frozen=True)
class _Term:
    """How often a line counts in a sum: `expected` times, or from `least` to `most` at `price` a step."""

    expected: int
    least: int
    most: int
    price: float = 0.0


class Reconciliation:
    """A schedule's items beside its own totals. `differences` has a sentence for each total they miss."""

    def __init__(self, items: list[Item], years: list[int], words: Vocabulary, is_partial: bool) -> None:
        """With `is_partial`, the case adds money that the file cannot show, so only named totals count."""
        self._items = items
        self._years = years
        self._words = words
        self.differences: list[str] = []
        self._totals = {role: self._totals_of(role, is_partial) for role in (EBITDA, NET_CASH)}
        self._implied = self._implied_by_ebitda()
        items += self._implied
        # Cash first: a line that it counts may still be in the wrong list for EBITDA.
        agreed = [self._compare(self._totals[role]) for role in (NET_CASH, EBITDA)]
        if not any(agreed) and not self.differences and not is_partial:
            self._question_profit()
            self._question_depreciation()

    def improve_guesses(self) -> None:
        """Give the open lines the roles with which the totals are met, or else set those totals aside."""
        for role, totals in self._totals.items():
            if role == EBITDA and self._implied:
                # The EBITDA already holds every operating amount that is in doubt.
                for item in self._items:
                    if item.is_open and item.role == "cost":
                        item.role = IGNORED
                continue
            for total in reversed(totals):
                if self._explain(total):
                    break
            else:
                if totals and not (role == NET_CASH and self._question_profit()):
                    self._give_up(totals)

    def _totals_of(self, role: str, is_partial: bool) -> list[Item]:
        """The lines to compare with. Those that the case names are added up to one."""
        found = [item for item in self._items if item.role == role and np.isfinite(item.amounts).all()]
        if named := [item for item in found if item.is_named]:
            line = replace(named[0].line, heading=" + ".join(item.heading for item in named))
            amounts = sum((item.sign * item.amounts for item in named), np.zeros(len(self._years)))
            return [replace(named[0], line=line, amounts=amounts)]
        return [] if is_partial else found

    def _implied_by_ebitda(self) -> list[Item]:
        """A plan that has its EBITDA and no costs has the difference as its cost."""
        totals = self._totals[EBITDA]
        used = [item for item in self._items if item.list_name in _OPERATING]
        if not totals or any(item.role == "cost" for item in used):
            return []
        ebitda = totals[0]
        amounts = sum(item.sign * item.amounts for item in used) - ebitda.amounts if used else ebitda.amounts
        heading = f"revenue less {ebitda.heading}" if used else ebitda.heading
        implied = Item(replace(ebitda.line, heading=heading), amounts, "cost" if used else "revenue")
        if not (ebitda.is_named or np.allclose(amounts, 0)):
            ebitda.question(EBITDA, Certainty.LIKELY, f"gives the {implied.role}, since no other row does")
        return [] if np.allclose(amounts, 0) else [implied]

    def _compare(self, totals: list[Item]) -> bool:
        """Whether the lists meet one of `totals`. The lines that it counts are then sure."""
        missed = []
        for total in totals:
            terms = self._terms(total, is_guessing=False)
            counts = self._solve(total, terms)
            if counts is None:
                missed.append((total, self._difference(total, terms)))
                continue
            for item, count in counts.items():
                if item.list_name and count and item.is_open and not self._implied:
                    item.settle(item.role)
                elif item.list_name and not count and total.role == EBITDA and not item.is_named:
                    doubt = f"is read as {item.role}, but {total.line.name} leaves it out"
                    item.question(item.role, item.certainty if item.is_open else Certainty.LIKELY, doubt)
        if len(missed) == len(totals):
            self.differences += [f"{total.line.name} {difference}" for total, difference in missed]
            return False
        for total, difference in missed:
            total.question(IGNORED, Certainty.UNKNOWN, difference)
            totals.remove(total)
        return True

    def _question_profit(self) -> bool:
        """A profit beside no costs shows that money is missing. The guess works out the EBITDA from it."""
        profits = [
            item for item in self._items if self._words.unread_kind(item.heading) == item.role == DERIVED
        ]
        if not profits or self._totals[EBITDA] or any(item.role == "cost" for item in self._items):
            return False
        profit = self._ebit() or profits[0]
        terms = {
            item: _Term(0, -1, 1)
            for item in self._items
            if item.list_name or item.role in (NON_CASH, FINANCING)
        }
        if self._solve(profit, terms) is not None:
            return False
        profit.question(EBITDA, Certainty.DOUBTFUL, "implies revenue or costs that no row gives")
        heading = words_of(profit.heading)
        added_back = {NON_CASH: "depreciation|d a"}
        if mentions(r"cash\w*|cfads|cfo|ocf", heading):
            added_back = {}
        elif mentions("net|after|n?pat", heading):
            added_back |= {FINANCING: "interest", "taxes": "tax|taxes"}
        for role, pattern in added_back.items():
            # A net profit is after taxes, so they must not be paid a second time.
            if charge := self._first(role, pattern):
                charge.question(
                    IGNORED if role == "taxes" else EBITDA, Certainty.DOUBTFUL, "may be part of it"
                )
                charge.sign = int(np.sign(charge.amounts.sum()))
        return True

    def _question_depreciation(self) -> None:
        """If revenue less the costs is the operating profit, the costs hold the depreciation."""
        ebit = self._ebit()
        charge = self._first(NON_CASH, "depreciation|d a")
        operating = {item: self._fixed(item) for item in self._items if item.list_name in _OPERATING}
        if ebit and charge and self._solve(ebit, operating) is not None:
            charge.question("cost", Certainty.DOUBTFUL, "seems to be part of the costs, and is no cash")
            charge.sign = -usual_sign(charge, self._words)

    def _ebit(self) -> Item | None:
        return self._first(DERIVED, _EBIT)

    def _first(self, role: str, pattern: str) -> Item | None:
        found = (item for item in self._items if item.role == role and not item.is_named)
        return next((item for item in found if mentions(pattern, words_of(item.heading))), None)

    def _fixed(self, item: Item) -> _Term:
        """A line of a list, counted as the cash that it is."""
        count = cash_sign(item, self._words)
        return _Term(count, count, count)

    def _terms(self, total: Item, is_guessing: bool) -> dict[Item, _Term]:
        """The lines that may count in `total`. One that the case names is the sum of all its lists."""
        terms = {}
        above = self._items[: self._items.index(total)] if total in self._items else self._items
        for item in self._items:
            role = item.role if is_guessing and item.has_list else item.list_name
            counts = role in _OPERATING if total.role == EBITDA else role is not None and "." not in role
            term = self._fixed(item) if counts else _Term(0, 0, 0)
            is_optional = item not in [*above, *self._implied] or item.role in ("dividends", "taxes", OTHER)
            is_settled = total.role == NET_CASH and role in _OPERATING and self._totals[EBITDA]
            if is_guessing and item.is_open and item.role not in (EBITDA, NET_CASH) and not is_settled:
                price = 3 if item.certainty is Certainty.LIKELY else 1
                term = _Term(term.expected, -1, 1, price if item in above else price / 2)
            elif is_guessing and item.role == NON_CASH:
                term = _Term(0, -1, 1, 2)
            elif counts and is_optional and not total.is_named:
                term = _Term(term.expected, min(term.expected, 0), max(term.expected, 0), 0.25)
            if item.role == FINANCING and total.role == NET_CASH and not total.is_named:
                term = _Term(0, -1, 1, 0.01)
            if (term.least or term.most) and np.isfinite(item.amounts).all():
                terms[item] = term
        return terms

    def _solve(self, total: Item, terms: Mapping[Item, _Term]) -> dict[Item, int] | None:
        """The cheapest way to count the lines so that they add up to `total`, if there is one."""
        expected = np.array([term.expected for term in terms.values()])
        # A total is often blank in some years.
        stated = total.amounts != 0
        lines = np.array([item.amounts for item in terms]).reshape(len(terms), len(stated))[:, stated]
        target = total.amounts[stated]
        if not any(item.role in (*self._words.inflows, OTHER) for item in terms) and (target > 0).all():
            target = -target if total.role == NET_CASH else target
        missing = target - expected @ lines
        allowed = _rounding(target, lines[expected != 0], len(terms))
        steps = np.zeros(len(terms))
        if (abs(missing) > allowed).any():
            found = _cheapest_steps(lines, missing, allowed, list(terms.values()))
            if found is None:
                return None
            steps = found
        return dict(zip(terms, (expected + steps).astype(int).tolist(), strict=True))

    def _difference(self, total: Item, terms: Mapping[Item, _Term]) -> str:
        read = sum((term.expected * item.amounts for item, term in terms.items()), 0 * total.amounts)
        worst = int((abs(read - total.amounts) * (total.amounts != 0)).argmax())
        return (
            f"has {total.amounts[worst]:,.10g} in year {self._years[worst]}, "
            f"but the rows that were read give {read[worst]:,.10g}"
        )

    def _explain(self, total: Item) -> bool:
        """Change the guesses so that they meet `total`, if that can be done."""
        terms = self._terms(total, is_guessing=True)
        counts = self._solve(total, terms)
        for item, count in (counts or {}).items():
            if count == terms[item].expected or not (item.is_open or item.role == NON_CASH):
                continue
            is_below = total in self._items and self._items.index(item) > self._items.index(total)
            if item.role == FINANCING or (is_below and not count and total.role == NET_CASH):
                continue
            cash = count or terms[item].expected
            if not count:
                role = OTHER if is_below and item.statement == total.statement else IGNORED
            elif total.role == EBITDA:
                role = "revenue" if (count * item.amounts).sum() > 0 and item.role != NON_CASH else "cost"
            elif item.role == NON_CASH and not self._totals[EBITDA] and "tax" not in item.heading.casefold():
                role = "cost"
            else:
                role = OTHER
            item.question(role, Certainty.DOUBTFUL)
            item.sign = -cash if is_outflow(role, self._words) else cash
        return counts is not None

    def _give_up(self, totals: list[Item]) -> None:
        """Offer to trust the file's EBITDA in place of its costs, and to ignore a net cash flow."""
        costs = [item for item in self._items if item.role == "cost"]
        trusts_ebitda = totals[0].role == EBITDA and not any(item.is_named for item in costs)
        for item in costs if trusts_ebitda else []:
            item.question(IGNORED, Certainty.DOUBTFUL)
        for total in totals:
            if not total.is_named:
                total.question(
                    EBITDA if trusts_ebitda and total is totals[0] else IGNORED, Certainty.DOUBTFUL
                )


def _rounding(total: Floats, parts: Floats, count: int) -> float:
    """How far a total can be from the sum of `count` parts only because they were rounded."""

    def step(figures: Floats) -> float:
        return next((10.0**-n for n in range(7) if np.allclose(figures, figures.round(n), 0, 1e-9)), 1e-7)

    largest = max(abs(total).max(initial=0), abs(parts).max(initial=0))
    # Errors of rounding partly cancel, so that many of them grow as a root.
    allowed = step(total) / 2 + step(parts) * min(count / 2, sqrt(count) * 0.75)
    return min(allowed, _MOST_ROUNDING * largest) + 1e-9 * largest


def _cheapest_steps(lines: Floats, missing: Floats, allowed: float, terms: list[_Term]) -> Floats | None:
    """Whole steps from the expected counts that make up for `missing`, at the least price."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    room = [term.most - term.expected for term in terms] + [term.expected - term.least for term in terms]
    if not 0 < sum(room) <= _MOST_STEPS:
        return None
    # The steps up, then the steps down, in units of the allowed error.
    changes = np.hstack([lines.T, -lines.T])
    scale = max(allowed, 1e-6 * abs(changes).max())
    result = milp(
        [term.price for term in terms] * 2,
        integrality=np.ones(len(room)),
        bounds=Bounds(0, room),
        constraints=LinearConstraint(changes / scale, missing / scale - 1, missing / scale + 1),
        options={"node_limit": _MOST_NODES},
    )
    if result.x is None:
        return None
    up, down = np.split(result.x.round(), 2)
    return np.asarray(up - down)
