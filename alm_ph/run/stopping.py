"""The rule that ends a run, and gives it its status."""

import math
from collections.abc import Sequence

from alm_ph.run.bracket import Bracket

# A run ends by itself if its gap does not shrink to this share of what it was within so many iterations.
PROGRESS, ITERATIONS_WITHOUT_PROGRESS = 0.99, 500
STALLED = (
    f"The gap hardly moved in {ITERATIONS_WITHOUT_PROGRESS} iterations. "
    "For an objective near 0, set --abs-gap."
)


class StoppingRule:
    def __init__(self, max_iterations: int | None) -> None:
        self._most = math.inf if max_iterations is None else max_iterations
        self._width_then, self._last_progress = math.inf, 0

    def reset_stall_count(self, iterations: int) -> None:
        self._last_progress = iterations

    def verdict(
        self, bracket: Bracket, iterations: int, reasons: Sequence[str]
    ) -> tuple[str | None, list[str]]:
        """The status after this run's `iterations`, or None to go on, and any notes on it.

        `reasons` are those of the ranks that want to stop.
        """
        if bracket.width < PROGRESS * self._width_then:
            self._width_then, self._last_progress = bracket.width, iterations
        if bracket.is_closed:
            return "optimal", []
        if reasons:
            return min(reasons), []
        if iterations >= self._most:
            return "iteration_limit", []
        if iterations - self._last_progress >= ITERATIONS_WITHOUT_PROGRESS:
            return "iteration_limit", [STALLED]
        return None, []
