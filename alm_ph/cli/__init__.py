"""The `alm-ph` command: arguments in, one library call, text out."""

import os
import sys

THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def main() -> None:
    # BLAS reads these when NumPy is imported, so they come before every other import.
    for setting in THREAD_SETTINGS:
        os.environ.setdefault(setting, "1")
    from alm_ph.cli.app import run

    sys.exit(run())
