"""What every method shares: the best plan, the best bound, the history, and the decision to stop."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.errors import SolverError
from alm_ph.parallel.signals import stop_requested
from alm_ph.solvers.checkpoint import ANY_LAYOUT, Arrays, Checkpoint
from alm_ph.solvers.options import Iteration, Options
from alm_ph.solvers.share import Share

# As a share of a typical yearly amount: a difference this small is the solvers' rounding.
ROUNDING = 1e-8
# A bound this far below a plan's value, relatively, is no rounding: one of the two is wrong.
CONTRADICTION = 1e-6
# A run ends by itself if its gap does not shrink to this share of what it was within so many iterations.
PROGRESS, ITERATIONS_WITHOUT_PROGRESS = 0.99, 500


class Stopped(Exception):
    """A signal or the time limit came in the middle of a long step."""


class Tracker:
    """All ranks hold the same figures here, and each holds its own scenarios' rows of the best plan."""

    def __init__(
        self, share: Share, options: Options, started: float, fingerprint: str, save: Callable[[bytes], None]
    ) -> None:
        self.share, self.options = share, options
        self._started, self._fingerprint, self._save = started, fingerprint, save
        self.objective, self.bound = -math.inf, math.inf
        self.issues = share.data.least_plan()
        self.short_issues: Floats | None = None
        self.history: list[Iteration] = []
        self.status: str | None = None
        self.notes: list[str] = []
        self.facts: dict[str, float] = {}
        self.resumed: Arrays = {}
        self.method_state: Callable[[], Arrays] = dict
        self._earlier_seconds, self._first_iteration, self._last_progress = 0.0, 0, 0
        self._gap_then, self._last_saved = math.inf, time.perf_counter()

    @property
    def seconds(self) -> float:
        return self._earlier_seconds + time.perf_counter() - self._started

    @property
    def iterations(self) -> int:
        return self.history[-1].iteration if self.history else 0

    @property
    def tolerance(self) -> float:
        """The difference between bound and objective at which the run may stop."""
        absolute = ROUNDING * self.share.unit if self.options.abs_gap is None else self.options.abs_gap
        return max(self.options.gap * abs(self.objective), absolute) if self.has_plan else 0.0

    @property
    def has_plan(self) -> bool:
        return self.objective > -math.inf

    @property
    def gap_is_closed(self) -> bool:
        return self.bound - self.objective <= self.tolerance

    def offer_plan(self, value: float, issues: Floats, short_issues: Floats | None = None) -> None:
        if value > self.objective:
            self.objective, self.issues, self.short_issues = value, issues, short_issues

    def offer_bound(self, bound: float) -> None:
        self.bound = min(self.bound, bound)

    def resume_from(self, checkpoint: Checkpoint) -> None:
        span = self.share.data.span
        # Nothing shows that a customization is still the same one, so its figures must be earned again.
        if self.options.customize is None:
            issues = checkpoint.issues[span.start : span.stop].copy()
            self.offer_plan(self.share.price(issues), issues)
            self.offer_bound(math.inf if checkpoint.bound is None else checkpoint.bound)
        self.history = list(checkpoint.history)
        self._first_iteration = self._last_progress = self.iterations
        self._earlier_seconds = self.history[-1].seconds
        if checkpoint.method == self.options.method:
            same_layout = checkpoint.subtree_size == self.share.layout.size
            self.resumed = {
                k: v for k, v in checkpoint.state.items() if same_layout or k.startswith(ANY_LAYOUT)
            }

    def start(self) -> bool:
        """Record the starting plan as iteration 0, unless resumed. True if there is nothing left to do."""
        return self.must_stop() if self.history else self.end_iteration({})

    def end_iteration(self, details: Mapping[str, float]) -> bool:
        """Record an iteration, and say whether to stop."""
        row = self.standing(self.iterations + 1 if self.history else 0, details)
        self.history.append(row)
        callback = self.options.callback if self.share.ranks.is_first else None
        return self.must_stop(callback is not None and callback(row) is True)

    def standing(self, iteration: int, details: Mapping[str, float]) -> Iteration:
        if self.objective - self.bound > CONTRADICTION * max(abs(self.objective), self.share.unit):
            raise SolverError(f"the bound {self.bound:.10g} lies below a plan's value {self.objective:.10g}")
        bound = max(self.bound, self.objective) if self.bound < math.inf else None
        gap = None
        if bound is not None and self.has_plan and (self.objective or not bound):
            gap = (bound - self.objective) / (abs(self.objective) or 1.0)
        return Iteration(iteration, self.seconds, self.objective, bound, gap, dict(details))

    def compare_with(self, ef: "Tracker") -> dict[str, Any]:
        """Whether the extensive form's optimum lies between this run's objective and its bound."""
        if ef.status not in ("optimal", "unbounded"):
            return {"agrees": None, "message": "The extensive form was interrupted, so nothing is validated."}
        if "unbounded" in (self.status, ef.status):
            message = f"{self.options.method} ended as {self.status}, the extensive form as {ef.status}."
            return {"agrees": self.status == ef.status, "message": message}
        slack = 1e-7 * max(abs(ef.objective), self.share.unit)
        agrees = self.objective - slack <= ef.objective <= self.bound + slack
        verdict = "Validated: the extensive form's optimum" if agrees else "VALIDATION FAILED: the optimum"
        place = f"{'within' if agrees else 'outside'} [{self.objective:.10g}, {self.bound:.10g}]"
        message = f"{verdict} {ef.objective:.10g} lies {place}."
        return {"agrees": agrees, "ef_objective": ef.objective, "message": message}

    def reason_to_stop_early(self) -> str | None:
        """This rank's own view of signals and the clock."""
        limit = self.options.time_limit
        if stop_requested():
            return "interrupted"
        return "time_limit" if limit is not None and time.perf_counter() - self._started >= limit else None

    def check_clock(self) -> None:
        """Raise `Stopped` on this rank alone if it should stop. The caller must then ask `must_stop`."""
        if self.reason_to_stop_early():
            raise Stopped

    def must_stop(self, callback_said_stop: bool = False) -> bool:
        """Decide together, set the status if so, and otherwise save a checkpoint if one is due."""
        due = time.perf_counter() - self._last_saved >= self.options.checkpoint_every
        views = self.share.ranks.gather_all(
            ("interrupted" if callback_said_stop else self.reason_to_stop_early(), due)
        )
        most = self.options.max_iterations
        if self.bound - self.objective < PROGRESS * self._gap_then:
            self._gap_then, self._last_progress = self.bound - self.objective, self.iterations
        if self.gap_is_closed:
            self.status = "optimal"
        elif reasons := [reason for reason, _ in views if reason]:
            self.status = min(reasons)
        elif most is not None and self.iterations - self._first_iteration >= most:
            self.status = "iteration_limit"
        elif self.iterations - self._last_progress >= ITERATIONS_WITHOUT_PROGRESS:
            self.status = "iteration_limit"
            self.notes.append(
                f"The gap hardly moved in {ITERATIONS_WITHOUT_PROGRESS} iterations. "
                "For an objective near 0, set --abs-gap."
            )
        elif views[0][1] and self.options.out is not None and self.options.method != "ef":
            checkpoint = self.checkpoint()
            self.share.ranks.on_first(lambda: self._save(checkpoint))
            self._last_saved = time.perf_counter()
        return self.status is not None

    def checkpoint(self) -> bytes:
        """The checkpoint file's content, on the first rank. Each array is the ranks' parts end to end."""
        parts = self.share.ranks.gather((self.issues, self.method_state()))
        if not parts:
            return b""
        issues, states = zip(*parts, strict=True)
        state = {name: np.concatenate([part[name] for part in states if name in part]) for name in states[0]}
        bound = self.bound if self.bound < math.inf else None
        method, size = self.options.method, self.share.layout.size
        return Checkpoint(
            self._fingerprint,
            method,
            size,
            bound,
            self.history,
            np.concatenate(issues),
            state or self.resumed,
        ).to_bytes()
