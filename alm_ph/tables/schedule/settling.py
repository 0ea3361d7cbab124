"""Settling what each line of a schedule is, or asking with the setting that would settle it."""

from dataclasses import dataclass, replace

import numpy as np

from alm_ph.errors import InputError
from alm_ph.tables.names import in_words
from alm_ph.tables.options import inline_toml
from alm_ph.tables.schedule.grid import SideTable
from alm_ph.tables.schedule.items import Certainty, Item, is_outflow, usual_sign
from alm_ph.tables.schedule.line_items import EBITDA, IGNORED, NET_CASH, OTHER, Vocabulary
from alm_ph.tables.schedule.reconcile import Reconciliation
from alm_ph.tables.schedule.row_map import RowMap, apply_rows, rows_text, with_guesses
from alm_ph.tables.schedule.totals import settle_totals

# A guess can raise new questions, as when ignoring a total brings its parts back.
_MOST_ROUNDS = 4


@dataclass(frozen=True)
class Lines:
    """A schedule's lines as their headings were read, before `rows` and their amounts are considered.

    `is_partial` says that the case gives some of the lists itself.
    """

    items: list[Item]
    years: list[int]
    words: Vocabulary
    source: str
    is_partial: bool = False

    def with_rows(self, rows: RowMap) -> list[Item]:
        """A copy of the items, with the roles that `rows` gives."""
        items = [replace(item) for item in self.items]
        apply_rows(items, rows, self.words, self.source)
        return items

    def settled(self, rows: RowMap, is_strict: bool, side: SideTable | None) -> tuple[list[Item], list[str]]:
        """The items with amounts, in their final roles, and the remarks on them.

        With `is_strict`, no line may be left open. A `side` table is asked about in the same message.
        """
        items, remarks, reconciliation = self._examined(self.with_rows(rows))
        open_items = [item for item in items if item.is_open]
        is_empty = not any(item.list_name for item in [*items, *self.with_rows(rows)])
        must_ask = [item for item in open_items if is_strict or item.certainty is Certainty.DOUBTFUL]
        if not (must_ask or reconciliation.differences or is_empty or side):
            return items, remarks + _doubts(open_items, is_asking=False)
        causes = reconciliation.differences + _doubts(open_items, is_asking=True)
        if is_empty and not any(item.doubt for item in open_items):
            found = in_words([repr(item.heading) for item in self.items if item.heading][:12]) or "none"
            causes = [
                f"expected beside the years at least one of: {', '.join(self.words.wanted)}; found {found}"
            ]
        guess = self._best_guess(rows)
        offers = [rows_text(guess)] if guess != rows else []
        if side:
            causes.append(f"{side.name} is not read; if it holds cash flows, give them to another project")
            offers.insert(0, f"cells = {inline_toml(side.own_cells)}")
        message = "\n".join(f"{self.source}: {cause}" for cause in causes)
        ignored = {item.line.where for item in self.with_rows(guess) if item.role == IGNORED}
        dropped = {
            item.role for item in self.with_rows(rows) if item.line.where in ignored and not item.is_open
        }
        if reconciliation.differences and dropped & {NET_CASH, "cost"}:
            message += "\nNo reading of the rows meets that total. Find out why before you ignore any."
        if offers:
            place = (
                "in place of your rows" if rows and guess != rows else "beside the key that names this file"
            )
            message += "\n".join([f"\nCheck this guess, and paste it {place}:", *offers])
        raise InputError(message)

    def _examined(self, items: list[Item]) -> tuple[list[Item], list[str], Reconciliation]:
        items = [item for item in items if item.amounts.any()]
        remarks = settle_totals(items, self.words)
        _question_signs(items, self.words)
        is_partial = self.is_partial or any("." in item.role for item in items)
        return items, remarks, Reconciliation(items, self.years, self.words, is_partial)

    def _best_guess(self, rows: RowMap) -> RowMap:
        """`rows` with a role for every open line, chosen so that the file's own totals are met."""
        for _ in range(_MOST_ROUNDS):
            items = self.with_rows(rows)
            self._examined(items)[2].improve_guesses()
            # Where no heading is known, leaving every line out would settle nothing.
            if not any(item.has_list or item.role == EBITDA for item in items):
                totals = [item for item in items if item.role == NET_CASH and not item.is_named]
                role = OTHER if self.words.family else next(iter(self.words.lists))
                for item in totals[-1:] or [item for item in items if item.is_open]:
                    item.question(role, Certainty.DOUBTFUL)
                    item.sign = usual_sign(item, self.words)
            if not (guesses := [item for item in items if item.is_open and item.amounts.any()]):
                break
            rows = with_guesses(rows, guesses, items, self.words)
        return rows


def _question_signs(items: list[Item], words: Vocabulary) -> None:
    """Money paid out has one sign throughout a statement. A line with the other may be money received."""
    outflows = [item for item in items if item.list_name and is_outflow(item.role, words)]
    for item in (item for item in outflows if not item.is_named):
        beside = [other for other in outflows if other.statement == item.statement and not other.is_named]
        usual = np.sign(sum(other.sign for other in beside)) or beside[0].sign
        if item.sign != usual or (item.sign * item.amounts < 0).any():
            found = item.amounts[(usual * item.amounts).argmin()]
            doubt = f"has {found:g}, though money paid out is otherwise all positive or all negative"
            item.question(item.role, Certainty.DOUBTFUL, doubt)


def _doubts(items: list[Item], is_asking: bool) -> list[str]:
    """A sentence for each open line, in a refusal or a warning. Those of unknown meaning share one."""
    unknown = [item for item in items if item.certainty is Certainty.UNKNOWN and not item.doubt]
    sentences = []
    if names := in_words([item.line.name for item in unknown]):
        sentences.append(
            f"it is not certain what to do with {names}"
            if is_asking
            else f"the numbers in {names} are left out"
        )
    for item in items:
        if item not in unknown:
            guess = f"seems to be {item.role}" if is_asking else f"is read as {item.role}"
            sentences.append(f"{item.line.name} {item.doubt or guess}")
    return sentences
