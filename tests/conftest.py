import gc
import os
import sys

import pytest

from alm_ph.parallel import THREAD_SETTINGS
from tests.warm import subprocess_with_forks

for setting in THREAD_SETTINGS:
    os.environ.setdefault(setting, "1")
os.environ["ALM_PH_PROGRESS_EVERY"] = "0"  # tests wait for the line of a given iteration

# The release tests are never edited, so the long ones are marked here, by the start of their names.
SLOW_RELEASE_TESTS = (
    "test_api.py::test_mpisppys_own_driver",
    "test_command.py::test_a_study_in_shards",
    "test_command.py::test_compare",
    "test_command.py::test_solve_stops_with_3_and_resumes",
    "test_stored.py::test_a_half_finished_study_resumes_and_keeps_its_runs[compare]",
    "test_stored.py::test_a_half_finished_study_resumes_and_keeps_its_runs[leverage]",
    "test_second_interface.py::test_a_result_in_a_notebook",
    "test_second_interface.py::test_compare_with_a_rule",
    "test_second_interface.py::test_simulate_on_new_ranks",
    "test_second_numbers.py::test_a_bundled_case_on_sampled_paths[oil]",
    "test_second_numbers.py::test_utility_on_a_tree",
    "test_second_stored.py::test_a_half_finished_study_resumes_and_keeps_its_runs[frontier]",
    "test_second_stored.py::test_a_half_finished_study_resumes_and_keeps_its_runs[leverage]",
    "test_second_stored.py::test_a_half_finished_study_resumes_and_keeps_its_runs[profiles]",
    "test_second_stored.py::test_a_stopped_solve_opens_simulates_and_resumes[utility-plan]",
    "test_second_stored.py::test_an_init_folder[oil-2026]",
    "test_second_stored.py::test_an_init_folder[utility]",
)


@pytest.hookimpl(tryfirst=True)  # before pytest selects by marker
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.removeprefix("tests/release/").startswith(SLOW_RELEASE_TESTS):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """The collector need not walk the libraries' objects again and again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def _fork_the_release_tests_commands():
    """Those tests are never edited, so their helper is given the quicker way to start a command."""
    with pytest.MonkeyPatch.context() as patch:
        if promises := sys.modules.get("tests.release.promises"):
            patch.setattr(promises, "subprocess", subprocess_with_forks)
        yield
