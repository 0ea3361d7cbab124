"""The tutorial runs as written, prints what it shows, and teaches what it says."""

import json
import re
from types import SimpleNamespace

import pytest

from tests.support import ROOT, read_summary
from tests.test_docs import run_shell

FIGURE = re.compile(r"(?<![\w-])-?\d[\d,]*(?:\.\d+)?")


def is_close(shown, printed, is_rate):
    """Plans within the gap differ by several percent in their amounts and gains, but not in their value."""
    last_digit = 10.0 ** -len(shown.partition(".")[2])
    shown, printed = (float(figure.replace(",", "")) for figure in (shown, printed))
    if is_rate:
        return printed == shown
    return printed == pytest.approx(shown, rel=0.005 if abs(shown) > 1000 else 0.1, abs=2 * last_digit)


def shows(excerpt, output):
    """Whether the output has the excerpt's words, with about its figures. `...` marks an omission."""
    output = " ".join(output.split())
    for piece in (" ".join(piece.split()) for piece in excerpt.split("...")):
        pattern = f"({FIGURE.pattern})".join(map(re.escape, FIGURE.split(piece)))
        if not (found := re.search(pattern, output)):
            return False
        for shown, printed in zip(FIGURE.finditer(piece), found.groups(), strict=True):
            if not is_close(shown[0], printed, piece[shown.end() :].lstrip().startswith("%")):
                return False
        output = output[found.end() :]
    return True


def test_the_comparison_allows_late_digits_only():
    output = "Issue 159 of fixed-10 at 4.86 %.\nObjective   1,686.83"
    assert shows("Issue 161 of fixed-10 at 4.86 % ... Objective 1,686.94", output)
    for wrong in (
        "Issue 120 of",
        "159 of fixed-11",
        "at 4.87 %",
        "Objective 1,650.00",
        "Objective ... Issue",
    ):
        assert not shows(wrong, output)


def walk(folder):
    """Run each step, and compare its output with the excerpt below it."""
    for text in re.split(r"^## \d+\. ", (ROOT / "docs" / "tutorial.md").read_text(), flags=re.MULTILINE)[1:]:
        blocks = dict(re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
        output = run_shell(folder / "my-firm" if (folder / "my-firm").exists() else folder, blocks["sh"])
        assert shows(blocks["text"], output), f"{blocks['text']}\nis not in\n{output}"
        step = SimpleNamespace(shown=blocks["text"], output=output)
        if "alm-ph solve" in blocks["sh"]:
            step.result = read_summary(folder / "my-firm" / "result")
            step.bonds = {bond for bond, amount in step.result["first_stage"].items() if amount > 20} - {
                "short"
            }
            step.house = step.result["unseen"]["strategies"]["mix house"]
        yield step


@pytest.mark.slow
def test_each_step_changes_the_answer(tmp_path):
    check, plain, policy, curve, sizes, _, _, _ = walk(tmp_path)
    assert check.shown in check.output
    assert [step.bonds for step in (plain, policy, curve, sizes)] == [
        set(),
        {"fixed-3"},
        {"fixed-3", "fixed-10"},
        {"fixed-10"},
    ]
    assert curve.result["first_stage"]["fixed-10"] < 150 <= sizes.result["first_stage"]["fixed-10"] + 1e-6
    assert sizes.house["gain"] == pytest.approx(curve.house["gain"], rel=0.05)
    stress = json.loads((tmp_path / "my-firm" / "stress" / "simulation.json").read_text())
    assert stress["strategies"]["mix house"]["cash_gain"] < 0 < sizes.house["cash_gain"]
    report = (tmp_path / "my-firm" / "result" / "report.html").read_text()
    assert "fixed-10" in report and "the quotes of 15 June 2026" in report
