"""The words of a bond or a limit may be written in any capitals."""

from tests.support import reference


def test_capitals_change_nothing():
    plain = reference("two-currencies")
    bonds, limits = (plain.model_dump(exclude_none=True)[key] for key in ("bond", "limit"))
    for entry in [*bonds, *limits]:
        words = entry.keys() & {"rate", "amortization", "currency", "measure"}
        entry |= {key: entry[key].swapcase() for key in words if isinstance(entry[key], str)}
    assert reference("two-currencies", {"bond": bonds, "limit": limits}) == plain
