import re
import shutil
from pathlib import Path

import pytest

from alm_ph import InputError
from alm_ph.case import bundled_folder
from alm_ph.studies.study import load_study
from tests.studies.support import EXPERIMENTS
from tests.support import case_file

TABLE_CASE = str(case_file("uneven"))
TWINS = [{"name": "A", "leverage_penalties": [0, 0, 0]}] * 2


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("frontier", {"format": 2}, "format: 2 is newer"),
        ("frontier", {"kind": "frontiers"}, "kind: unknown kind 'frontiers'; did you mean 'frontier'?"),
        ("frontier", {"kind": None}, "kind: this key is required"),
        ("frontier", {"tree": 3}, "tree: unknown key; did you mean 'trees'?"),
        ("frontier", {"trees": 0}, "trees: expected at least 1"),
        ("frontier", {"trees": True}, "trees: expected a whole number"),
        ("frontier", {"penalties": [0.5]}, "penalties[0]: expected at least 1"),
        ("frontier", {"penalties": [5, 5]}, "penalties: 5.0 is listed twice"),
        ("frontier", {"case": "oyl"}, "case: oyl: no such case file"),
        ("frontier", {"case": TABLE_CASE}, "trees: needs generated trees or paths"),
        ("frontier", {"changes.firm.wacc": 8.8}, "firm.wacc: 8.8 looks like a percentage"),
        ("frontier", {"changes.bond.x.max_issue": 1}, "changes.bond.x.max_issue: no bond is named 'x'"),
        ("leverage", {"variant": TWINS}, "variant: two are named 'A'"),
        (
            "leverage",
            {"variant": [{"name": "A", "leverage_penalties": [1]}]},
            "variant.A: objective.leverage_penalties",
        ),
        ("stability", {"changes.scenarios.paths": 64}, "kind: a stability study needs a branching tree"),
        (
            "value",
            {"changes.scenarios.branching": None, "changes.scenarios.paths": 10**6},
            "kind: a value study needs a branching tree",
        ),
        ("delivery", {"changes.scenarios.paths": 64}, "branching: this key is required"),
        ("delivery", {"case": TABLE_CASE}, "kind: needs generated trees or paths"),
        ("delivery", {"histories": 1}, "histories: an interval needs at least 2"),
        ("delivery", {"paths": [10**12]}, "paths: scenarios.paths"),
        ("stability", {"test_trees": 1}, "test_trees: expected at least 2"),
        ("stability", {"branchings": [[1000, 1000, 1000]]}, "branchings: scenarios.branching"),
        (
            "compare",
            {"sweep": [{"methods": ["hp"]}]},
            "sweep[0].methods[0]: expected 'ph', 'ef', 'lshaped', 'mpisppy-ph'",
        ),
        ("compare", {"case": TABLE_CASE}, "sweep[0].branchings: needs generated trees or paths"),
        (
            "test-set",
            {"only": ["oil-1042"]},
            "only: no instance is named 'oil-1042'; did you mean 'oil-1024'?",
        ),
        ("test-set", {"baseline": "EF"}, "baseline: no solver is named 'EF'"),
        ("test-set", {"instance": [{"name": "a"}] * 2}, "instance: two are named 'a'"),
        ("test-set", {"instance": [{"name": "../a"}]}, ".name: expected letters, digits"),
        ("test-set", {"instance": [{"name": "a", "case": "oyl"}]}, "instance.a: oyl: no such case file"),
        (
            "test-set",
            {"instance": [{"name": "a", "changes": {"scenarios": {"cash_return": 0.5}}}]},
            "instance.a: the tree generated",
        ),
        (
            "test-set",
            {"solver": [{"name": "ef", "options": {"polished": False}}]},
            "solver.ef.options: polished: unknown option; did you mean 'polish'?",
        ),
        (
            "test-set",
            {"solver": [{"name": "ef", "options": {"gap": 0.1}}]},
            "solver.ef.options.gap: is not for",
        ),
    ],
)
def test_a_fault_names_file_key_and_cause(name, changes, message):
    file = EXPERIMENTS / f"{name}.toml"
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        load_study(file, changes)
    assert str(refusal.value).startswith(f"{file}: ")


def test_a_case_is_found_beside_the_study_and_changed_by_either_spelling(tmp_path):
    shutil.copy(bundled_folder() / "oil.toml", tmp_path / "firm.toml")
    file = tmp_path / "study.toml"
    file.write_text(
        'format = 1\nkind = "value"\ncase = "firm.toml"\n[changes]\nfirm.wacc = 0.1\n"scenarios.seed" = 4\n'
    )
    study = load_study(file)
    assert (study.case.firm.wacc, study.case.scenarios.seed, list(study.runs)) == (0.1, 4, ["tree-4"])
    assert load_study(file, {"changes.scenarios.seed": 5}).case.scenarios.seed == 5
    assert load_study(file, {"title": "Another", "case": "oil"}).fingerprint == study.fingerprint
    assert load_study(file, {"gap": 1e-3}).fingerprint != study.fingerprint


def test_a_case_whose_trees_cannot_be_made_is_refused_before_any_run():
    with pytest.raises(InputError, match="cash_return"):
        load_study(EXPERIMENTS / "frontier.toml", {"changes.scenarios.cash_return": 0.5})


def test_a_bundled_study_is_found_by_name_unless_the_user_has_such_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "frontier").mkdir()
    assert load_study(Path("frontier")).fingerprint == load_study(EXPERIMENTS / "frontier.toml").fingerprint
    (tmp_path / "value").write_text('format = 1\nkind = "value"\ncase = "oil"\ntitle = "Mine"\n')
    assert load_study(Path("value")).title == "Mine"
    with pytest.raises(
        InputError, match=r"fronteer: no such file.* those are: .*compare, .*frontier, .*test-set"
    ):
        load_study(Path("fronteer"))
