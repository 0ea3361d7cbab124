"""`[[proposal]]`: issues for today, and the conditions that any such issues must meet."""

import math
from collections.abc import Iterator, Mapping, Sequence

from alm_ph.case.instruments.interface import Instrument
from alm_ph.case.values import Amount, Name, Section
from alm_ph.errors import did_you_mean


class Proposal(Section):
    """Amounts by instrument name, which the report sets beside the plan's. They do not change the plan."""

    name: Name
    issues: dict[str, Amount]


def faulty_issues(
    issues: Mapping[str, float], instruments: Sequence[Instrument]
) -> Iterator[tuple[str, str]]:
    """The name and the cause, for each of today's `issues` that cannot be made."""
    offered = {instrument.name: instrument for instrument in instruments}
    for name, amount in issues.items():
        if name not in offered:
            yield name, f"no such bond; {did_you_mean(name, offered)}"
        elif not (math.isfinite(amount) and amount >= 0):
            yield name, f"expected an amount of 0 or more, got {amount}"
        elif (most := offered[name].max_issue) is not None and amount > most:
            yield name, f"{amount:g} is above its max_issue of {most:g}"
        elif 0 < amount < (least := offered[name].min_issue):
            yield name, f"{amount:.10g} is below its min_issue; expected 0, or {least:g} or more"
