import base64
import csv
import re
import zipfile
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from alm_ph import Case, InputError, load_case, solve
from alm_ph.parallel.ranks import Ranks
from alm_ph.report import solve_figures
from alm_ph.report.inputs import inputs_section, limit_name
from alm_ph.report.style import COLOURS, bond_style, drawing
from alm_ph.report.write import write_report
from alm_ph.results.balances import Balances
from alm_ph.results.distribution import BINS, distribution_tables
from alm_ph.studies.page import write_findings
from alm_ph.studies.study import Study
from alm_ph.unseen.simulation import FITTED_TO_TREE, Simulation
from tests.studies.support import findings_of, small_study
from tests.support import ROOT, case_file

NAMES = {"short": "_under", "fixed-5-final": "=cmd|$x$", "fixed-10-final": "<script>債券</script>"}


class Parsed(HTMLParser):
    """`figures` has each section's SVG."""

    def __init__(self, file):
        super().__init__()
        self.tags, self.links, self.text, self.figures, self._section = set(), [], "", {}, None
        self.feed(file.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        self.tags.add(tag)
        self.links += [given[name] for name in ("src", "href") if name in given]
        self._section = given.get("id", self._section)
        if tag == "img":
            self.figures[self._section] = base64.b64decode(given["src"].partition(",")[2]).decode()

    def handle_data(self, data):
        self.text += data

    def labels(self, section):
        return [text.text for text in ElementTree.fromstring(self.figures[section]).findall(".//{*}text")]


def with_awkward_names(case):
    data = case.model_dump()
    for bond in data["bond"]:
        bond["name"] = NAMES.get(bond["name"], bond["name"])
    data["name"], data["firm"]["unit"] = "</title><iframe>", r"$\frac$ <b>"
    return Case.model_validate(data)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solve")
    solve(with_awkward_names(load_case("illustrative")), "lshaped", out=folder)
    return Parsed(write_report(folder))


def test_a_solve_has_every_figure_with_its_units(page):
    assert list(page.figures) == [
        "today",
        "issues",
        "ladder",
        "fans",
        "debt_figures",
        "leverage",
        "terminal",
        "convergence",
    ]
    for section in page.figures:
        assert any(label.endswith((r"($\frac$ <b>)", "(%)")) for label in page.labels(section))
    assert "insolvency_penalty = 50.0" in page.text


def test_the_page_loads_nothing_and_names_stay_text(page):
    assert all(link.startswith(("#", "data:image/svg+xml;base64,")) for link in page.links)
    assert not page.tags & {"script", "iframe", "b", "link"}
    assert "Debt plan: </title><iframe>" in page.text
    for name in NAMES.values():
        assert name in page.text
        assert name in page.labels("issues")


def test_a_bond_keeps_its_colour_whichever_others_are_shown(page):
    # Today's figure lacks the short bond, which comes first in the case.
    assert re.findall("fill: (#[0-9a-f]{6}); stroke: #ffffff", page.figures["today"]) == list(COLOURS[1:3])
    for section in ("issues", "ladder"):
        legend = page.figures[section].partition('id="legend_1"')[2]
        shown = dict(re.findall(r"fill: (#[0-9a-f]{6}).*?<text[^>]*>(.*?)</text>", legend, re.DOTALL))
        assert (shown[COLOURS[0]], shown[COLOURS[1]]) == ("_under", "=cmd|$x$")


def test_bonds_beyond_the_colours_differ_by_hatching():
    bonds = [{"name": f"b{n}", "rate": "fixed", "maturity": n} for n in range(1, 41)]
    case = load_case("oil", {"bond": bonds})
    assert len({tuple(bond_style(case, bond["name"]).values()) for bond in bonds}) == 40


def test_names_stay_text_in_a_studys_files(tmp_path):
    plain = small_study("leverage", variant=[{"name": "@sum($a$)<i>", "leverage_penalties": [1, 1, 1]}])
    study = Study.checked(plain.settings, with_awkward_names(plain.case), "test")
    page = Parsed(write_findings(findings_of(study, tmp_path), tmp_path))
    assert "i" not in page.tags
    assert {"@sum($a$)<i>", "_under"} <= set(page.labels("issues"))
    cells = {cell for row in csv.reader((tmp_path / "issues.csv").read_text().splitlines()) for cell in row}
    assert {"'@sum($a$)<i>", "'=cmd|$x$"} <= cells


@pytest.mark.parametrize(
    ("name", "options", "said", "figures"),
    [
        ("unbounded", {}, "The case is unbounded", 0),
        ("one-path", {"callback": lambda _: True}, "was interrupted. This is its best plan", 9),
    ],
)
def test_a_solve_with_no_optimum_gets_a_page_that_says_so(tmp_path, name, options, said, figures):
    solve(load_case(case_file(name)), "lshaped", out=tmp_path, **options)
    page = Parsed(write_report(tmp_path))
    assert said in page.text
    assert len(page.figures) == figures


def test_a_firm_that_never_borrows(tmp_path):
    changes = {"project": [], "horizon.years": 1, "horizon.detailed_years": 1, "scenarios.branching": [2]}
    case = load_case("illustrative", changes | {"bond": [{"name": "short", "rate": "fixed", "maturity": 1}]})
    solve(case, "lshaped", out=tmp_path)
    assert "Nothing is issued today" in Parsed(write_report(tmp_path)).labels("today")


def test_the_histogram_keeps_all_probability_and_its_size():
    cash = np.random.default_rng(0).standard_cauchy((1, 65_536)) + 1
    case, balances = load_case("oil"), Balances(np.full(65_536, 1 / 65_536), np.tile(cash, (4, 2, 1)))
    tables = {
        name: pd.DataFrame(table) for name, table in distribution_tables(balances, case, Ranks()).items()
    }
    with drawing():
        figure = solve_figures.terminal_cash(tables["terminal"], tables["yearly"], case)
    bars = figure.axes[0].patches
    assert len(bars) <= BINS + 2
    assert sum(bar.get_height() for bar in bars) == pytest.approx(100)
    assert sum(bar.get_height() for bar in bars if bar.get_x() < 0) == pytest.approx(
        100 * (cash < 0).mean(), abs=0.05
    )


def test_a_damaged_table_is_refused(tmp_path):
    with zipfile.ZipFile(ROOT / "tests" / "stored" / "format-1-ph.zip") as archive:
        archive.extractall(tmp_path)
    lines = (tmp_path / "paths.csv").read_text().splitlines()
    (tmp_path / "paths.csv").write_text("\n".join(lines[:-2]))
    with pytest.raises(InputError, match=r"paths\.csv: no longer the table"):
        write_report(tmp_path)
    assert not (tmp_path / "report.html").exists()


def test_a_report_needs_no_paths(tmp_path):
    solve(case_file("uneven"), "lshaped", out=tmp_path, paths=False, ranks=2)
    assert "25 to 75 %" in Parsed(write_report(tmp_path)).labels("fans")


def test_a_generated_tree_is_said_to_flatter_its_plan(page):
    assert FITTED_TO_TREE in page.text


def test_sampled_paths_show_every_rule_and_what_the_plan_delivers(tmp_path):
    result = solve(load_case("illustrative", {"scenarios.paths": 512}), "lshaped", out=tmp_path)
    text, found = Parsed(write_report(tmp_path)).text, Simulation.from_dict(result.unseen)
    assert any("if the" in rule for rule in result.rules)
    for rule in result.rules:
        assert rule.rpartition(": ")[2][1:] in text
    assert f"{found.objective:.2f} ± {found.interval[1] - found.objective:.2f}" in text
    for said in (found.verdict(), "The best fixed plan", "2010: 1 rule", "512 sampled paths"):
        assert said in text
    assert FITTED_TO_TREE not in text


def test_a_going_concern_shows_its_terms_figures_and_limits(tmp_path):
    case = load_case(case_file("benchmark-size"))
    result = solve(case, "lshaped", out=tmp_path)
    page = Parsed(write_report(tmp_path))
    assert {"Interest paid", "Average life", "Net debt to EBITDA"} <= set(page.labels("debt_figures"))
    names = {limit_name(limit.measure, limit.level) for limit in case.limit}
    assert len(names) == 5 and names <= set(page.labels("limits"))
    for said in ("Fee (%)", "Smallest issue today", "line is the horizon", case.existing_debt.line[0].name):
        assert said in page.text
    assert f"Expected penalty on other limits{result.expected_limit_penalty:,.2f}" in page.text
    assert FITTED_TO_TREE not in page.text


def test_foreign_debt_is_not_added_to_the_rest():
    case = load_case(case_file("two-currencies"))
    facts, bonds, register, _ = inputs_section(case, "", {}, {}).tables
    total = sum(line.principal for line in case.existing_debt.line if line.currency is None)
    assert f"{total:,.2f} of principal in the register" in dict(facts.rows)["Existing debt"].split("; ")
    assert "Foreign currency" in bonds.headings and "Foreign currency" in register.headings


def test_a_limit_is_named_in_its_own_unit():
    assert limit_name("floating_share", 0.3) == "floating share at most 30 %"
    assert limit_name("average_life", 4) == "average life at least 4 years"
    assert limit_name("short_debt", 1500) == "short debt at most 1,500"
