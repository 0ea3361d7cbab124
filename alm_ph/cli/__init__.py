"""The `alm-ph` command: arguments in, one library call, text out."""

import gc
import io
import os
import signal
import sys

from alm_ph.parallel import THREAD_SETTINGS


def main() -> None:
    # BLAS reads these when NumPy is imported, so they come before every other import.
    for setting in THREAD_SETTINGS:
        os.environ.setdefault(setting, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    from alm_ph.cli.app import run

    status = run()
    # The work is saved. A late signal must not change the status, and the models need no collecting.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, signal.SIG_IGN)
    gc.freeze()
    sys.exit(status)
