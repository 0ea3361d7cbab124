"""A case made ready to solve, once or many times."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from alm_ph.arrays import Floats
from alm_ph.case import Case, with_changes
from alm_ph.debt import Coefficients
from alm_ph.debt.proposal import check_proposal, with_first_stage
from alm_ph.errors import AlmError, SolverError
from alm_ph.parallel.failure import failing_together
from alm_ph.parallel.ranks import Ranks
from alm_ph.parallel.signals import catching_stop_signals
from alm_ph.parallel.world import world
from alm_ph.results.conclusion import conclude
from alm_ph.results.folder import check_writable, recover, replace_files
from alm_ph.results.result import Result
from alm_ph.solvers.checkpoint import CHECKPOINT, Checkpoint, fingerprint_of, read_checkpoint
from alm_ph.solvers.cutting_planes import CuttingPlanes
from alm_ph.solvers.layout import Layout
from alm_ph.solvers.lshaped import solve_lshaped
from alm_ph.solvers.methods import layout_for
from alm_ph.solvers.options import Options
from alm_ph.solvers.share import Share, typical_amount
from alm_ph.solvers.source import TreeSource
from alm_ph.solvers.tracker import Tracker
from alm_ph.solvers.unbounded import Unbounded
from alm_ph.tree import Paths, Shape


class Problem:
    """Keeps the tree, the coefficients, the last plan and the cuts that still hold from solve to solve.

    Under mpiexec every rank must make the same calls. With `alone=True` each process solves by itself.
    """

    def __init__(self, case: Case, *, alone: bool = False, _tree: tuple[Shape, Paths] | None = None) -> None:
        began = time.perf_counter()
        self._case, self._ranks = case, Ranks() if alone else world()
        with failing_together(self._ranks):
            self._source = TreeSource(case, self._ranks, _tree)
        self._setup_seconds = time.perf_counter() - began
        self._fixed: dict[str, float] = {}
        self._part: tuple[Layout, Coefficients] | None = None
        self._last_plan: Floats | None = None
        self._planes: CuttingPlanes | None = None

    @property
    def case(self) -> Case:
        return self._case

    def set_penalties(
        self, insolvency_penalty: float | None = None, leverage_penalties: Sequence[float] | None = None
    ) -> None:
        """Change p, θ or both for later solves. Raising them keeps the cuts of `lshaped`, so sweep upward."""
        changes: dict[str, Any] = {}
        if insolvency_penalty is not None:
            changes["objective.insolvency_penalty"] = float(insolvency_penalty)
        if leverage_penalties is not None:
            changes["objective.leverage_penalties"] = [float(penalty) for penalty in leverage_penalties]
        self._case = with_changes(self._case, changes)

    def fix_first_stage(self, issues: Mapping[str, float] | None) -> None:
        """Fix today's issues by bond name, or free them again with None.

        Long bonds that are not named are not issued. The short bond, unless named, covers what is left.
        """
        self._fixed = {} if issues is None else check_proposal(self._case, issues)

    def solve(self, method: str = "ph", **options: Any) -> Result:
        """`options` are the fields of `Options`. Under mpiexec, only the first rank's result has tables."""
        return self._solve(Options.from_keywords({"method": method, **options}), keep_paths=True)

    def _solve(self, options: Options, keep_paths: bool) -> Result:
        started, self._setup_seconds = time.perf_counter() - self._setup_seconds, 0.0
        ranks = self._ranks
        with failing_together(ranks), catching_stop_signals(pass_on=True):
            customized = options.customize is not None
            fingerprint = fingerprint_of(self._case, self._source.digest, self._fixed, customized)
            checkpoint = self._open_folder(options, fingerprint)
            layout, result, error = self._layout(options, checkpoint), None, None
            with ranks.first(layout.working_ranks) as workers:
                if workers is not None:
                    try:
                        with failing_together(workers):
                            tracker = self._tracker(
                                layout, workers, options, started, fingerprint, checkpoint
                            )
                            result = self._run(tracker, keep_paths)
                    except AlmError as shared_by_all_workers:
                        error = shared_by_all_workers
            error, summary = ranks.broadcast((error, result and replace(result, _tables={})))
            if error is not None:
                raise error
            if summary.status == "contradicted":
                raise SolverError(summary.validation["message"])
        return result if result is not None and ranks.is_first else summary

    def _layout(self, options: Options, checkpoint: Checkpoint | None) -> Layout:
        """A checkpoint's layout keeps most of its state, so it wins unless it would leave ranks idle."""
        tree = options.method, self._source.shape, self._case.horizon.detailed_years, self._ranks.count
        layout = layout_for(*tree, options.bundle_size)
        if options.bundle_size or checkpoint is None or checkpoint.method != options.method:
            return layout
        saved = layout_for(*tree, checkpoint.subtree_size)
        return saved if saved.working_ranks >= layout.working_ranks else layout

    def _open_folder(self, options: Options, fingerprint: str) -> Checkpoint | None:
        if options.out is None:
            return None
        folder = Path(options.out)
        self._ranks.on_first(lambda: check_writable(folder))
        self._ranks.on_first(lambda: recover(folder))
        return read_checkpoint(folder / CHECKPOINT, fingerprint) if options.resume else None

    def _tracker(
        self,
        layout: Layout,
        workers: Ranks,
        options: Options,
        started: float,
        fingerprint: str,
        checkpoint: Checkpoint | None,
    ) -> Tracker:
        def save(content: bytes) -> None:
            replace_files(Path(options.out or "."), {CHECKPOINT: [content]})

        known = self._part is not None and self._part[0].key == layout.key
        if not all(workers.gather_all(known)):
            self._part = self._planes = self._last_plan = None
            self._part = layout, self._source.coefficients(layout, workers)
        assert self._part is not None
        share = self._share(*self._part, workers, options)
        tracker = Tracker(share, options, started, fingerprint, save)
        if options.customize is None:
            tracker.offer_plan(share.price(tracker.issues), tracker.issues)
            if share.data.decisions == 0:
                tracker.offer_bound(tracker.objective)
            if self._last_plan is not None:
                plan = np.clip(self._last_plan, share.data.least_issue, share.data.most_issue)
                tracker.offer_plan(share.price(plan), plan)
        if checkpoint is not None:
            tracker.resume_from(checkpoint)
        return tracker

    def _share(self, layout: Layout, data: Coefficients, ranks: Ranks, options: Options) -> Share:
        unit = options.scale or typical_amount(data, ranks)
        data = with_first_stage(replace(data, objective=self._case.objective), self._case, self._fixed)
        folder = None if options.out is None else Path(options.out)
        return Share(self._case, self._source.shape, layout, ranks, data, unit, folder)

    def _run(self, tracker: Tracker, keep_paths: bool) -> Result:
        options, cause, validation = tracker.options, None, None
        try:
            self._run_method(tracker)
            self._last_plan = tracker.issues
        except Unbounded as unbounded:
            tracker.status, cause = "unbounded", unbounded.cause()
        if options.validate and tracker.status in ("optimal", "unbounded"):
            validation = tracker.share.ranks.on_first(lambda: self._validate(tracker))
            validation = tracker.share.ranks.broadcast(validation)
        inputs = {"input_sha256": self._source.digest, "fixed_first_stage": self._fixed or None}
        return conclude(tracker, self._ranks.count, keep_paths, cause=cause, validation=validation, **inputs)

    def _run_method(self, tracker: Tracker) -> None:
        # Pyomo and mpi-sppy take longer to import than lshaped takes to solve.
        if tracker.options.method == "lshaped":
            earlier, self._planes = self._planes, None
            self._planes = solve_lshaped(tracker, earlier)
        elif tracker.options.method == "ef":
            from alm_ph.solvers.ef import solve_ef

            solve_ef(tracker)
        else:
            from alm_ph.solvers.ph import solve_ph

            solve_ph(tracker)

    def _validate(self, tracker: Tracker) -> dict[str, Any]:
        """Solve the extensive form on this rank, and compare."""
        options, share = tracker.options, tracker.share
        layout = layout_for("ef", share.shape, share.data.detailed_years, 1, None)
        whole = self._share(layout, self._source.coefficients(layout, Ranks()), Ranks(), options)
        same_model = Options(method="ef", customize=options.customize, solver=options.solver)
        check = Tracker(whole, same_model, time.perf_counter(), "", lambda _: None)
        try:
            self._run_method(check)
        except Unbounded:
            check.status, check.objective = "unbounded", math.inf
        return tracker.compare_with(check)
