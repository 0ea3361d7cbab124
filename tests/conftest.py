import gc
import os
import sys

import pytest

from alm_ph.parallel import THREAD_SETTINGS
from tests.warm import subprocess_with_forks

for setting in THREAD_SETTINGS:
    os.environ.setdefault(setting, "1")
os.environ["ALM_PH_PROGRESS_EVERY"] = "0"  # tests wait for the line of a given iteration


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
