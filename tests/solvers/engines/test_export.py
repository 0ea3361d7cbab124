"""`export --minimize`, solved by other programs."""

import re
import subprocess

import pytest

from tests.solvers.engines.programs import needs
from tests.support import EXPECTED, case_file, run_command


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    file = tmp_path_factory.mktemp("export") / "case.mps"
    done = run_command("export", case_file("simple-24"), file, "--minimize")
    assert "to be minimized" in done.stdout, done.stderr
    return file


@pytest.mark.parametrize(
    ("command", "pattern"),
    [
        pytest.param("cbc {} solve", r"Optimal objective (\S+)", marks=needs("cbc")),
        pytest.param("glpsol --freemps {}", r"obj = +(\S+) .*\nOPTIMAL", marks=needs("glpsol")),
    ],
)
def test_the_optimum_is_the_negative_of_the_cases(command, pattern, exported):
    words = command.format(exported.name).split()
    done = subprocess.run(words, cwd=exported.parent, capture_output=True, text=True, check=True)
    optimum = float(re.findall(pattern, done.stdout)[-1])
    assert -optimum == pytest.approx(EXPECTED["simple-24"]["objective"], rel=1e-6)
