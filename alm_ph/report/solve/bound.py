"""The bound on every strategy, if `alm-ph bound` has been run for this plan."""

from collections.abc import Iterator

from alm_ph.report.bound_words import bound_in_words
from alm_ph.report.page import Section
from alm_ph.report.solve.evidence import Evidence

METHOD = (
    "Each path is solved with hindsight, but pays a charge for what it could not have known. A strategy that "
    "does not see the future pays nothing on average, so it cannot do better than those solutions."
)


def room_for_better(evidence: Evidence) -> Iterator[Section]:
    if (found := evidence.bound) is not None:
        headline, meaning, *basis = bound_in_words(found)
        yield Section(
            "bound",
            "How much better any strategy could do",
            f"{headline} {meaning}",
            note=" ".join([METHOD, *basis]),
        )
