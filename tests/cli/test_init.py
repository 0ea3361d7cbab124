import numpy as np
import pytest

from alm_ph.case import load_case
from alm_ph.market.source import whole_tree
from tests.support import run_command


@pytest.mark.parametrize("example", ["oil", "illustrative"])
def test_the_written_case_is_the_bundled_one(tmp_path, example):
    assert run_command("init", tmp_path / "new", "--from", example).returncode == 0
    mine, bundled = (
        load_case(source, {"scenarios.branching": [3]}) for source in (tmp_path / "new", example)
    )
    assert mine.scenarios.market == tmp_path / "new" / "market.toml"
    assert (mine.horizon, mine.firm, mine.objective, mine.bond) == (
        bundled.horizon,
        bundled.firm,
        bundled.objective,
        bundled.bond,
    )
    for key, value in bundled.existing_debt:
        assert np.array_equal(
            *(np.trim_zeros(np.ravel(each), "b") for each in (value, getattr(mine.existing_debt, key)))
        )
    for series in ("cash_flow", "cash_return"):
        assert np.array_equal(*(getattr(whole_tree(case)[1], series) for case in (mine, bundled)))


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "market.toml").write_text("mine")
    run = run_command("init", tmp_path)
    assert run.returncode == 2
    assert "market.toml: already exists" in run.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"market.toml": "mine"}


def test_a_wrong_example_or_folder(tmp_path):
    (tmp_path / "file").touch()
    for arguments, cause in (
        ([tmp_path / "a", "--from", "oli"], "did you mean 'oil'"),
        ([tmp_path / "file"], "cannot write"),
    ):
        run = run_command("init", *arguments)
        assert run.returncode == 2
        assert cause in run.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
