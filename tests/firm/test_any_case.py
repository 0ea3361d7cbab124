"""The words of a bond or a limit may be written in any capitals."""

import pytest

from alm_ph import InputError
from tests.support import reference


def test_capitals_change_nothing():
    plain = reference("two-currencies")
    bonds, limits = (plain.model_dump(exclude_none=True)[key] for key in ("bond", "limit"))
    for entry in [*bonds, *limits]:
        words = entry.keys() & {"rate", "amortization", "currency", "measure"}
        entry |= {key: entry[key].swapcase() for key in words if isinstance(entry[key], str)}
    assert reference("two-currencies", {"bond": bonds, "limit": limits}) == plain


def test_a_fault_elsewhere_does_not_hide_what_capitals_mean():
    changes = {"firm.wacc": 8.8, "bond.short.rate": "FIXED", "limit": [{"measure": "Short_Debt", "max": 5}]}
    with pytest.raises(InputError) as refusal:
        reference("two-currencies", changes)
    assert [fault for fault in refusal.value.faults if "firm.wacc" not in fault] == []
