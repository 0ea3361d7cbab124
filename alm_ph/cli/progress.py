"""The progress of a solve: one live line on a terminal, a line an iteration elsewhere."""

import os
import sys

from alm_ph.parallel.world import ON_TERMINAL
from alm_ph.run.options import Iteration

CLEAR_LINE = "\r\x1b[K"


class ProgressLine:
    def __init__(self) -> None:
        self._live = sys.stdout.isatty() or ON_TERMINAL in os.environ

    def __call__(self, row: Iteration) -> None:
        plan = "none yet" if row.objective == -float("inf") else f"{row.objective:.7g}"
        bound = "none yet" if row.bound is None else f"{row.bound:.7g}"
        gap = "-" if row.gap is None else f"{row.gap:.1e}"
        line = (
            f"iteration {row.iteration:<4} plan {plan:<13} bound {bound:<13} gap {gap:<8} {row.seconds:.1f} s"
        )
        print(CLEAR_LINE + line if self._live else line, end="" if self._live else "\n", flush=True)

    def clear(self) -> None:
        if self._live:
            print(CLEAR_LINE, end="", flush=True)
