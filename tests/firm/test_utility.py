import pytest

import alm_ph


@pytest.mark.slow
def test_the_bundled_going_concern_gets_a_plan_that_a_treasurer_could_defend():
    result = alm_ph.solve("utility", "lshaped")
    assert result.status == "optimal" and result.first_stage["fixed-30"] >= 300
    assert result.first_stage["short"] <= 400
    assert result.limits["breach_probability"].max() < 0.1
    for rival in ("short debt only", "the best fixed plan", "mix house"):
        lead = result.unseen["strategies"][rival]
        assert lead["gain"] > 2 * lead["gain_standard_error"]
