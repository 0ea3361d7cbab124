"""Subclasses of mpi-sppy's extensions that work with bundles, with many stages, and without spokes.

Each class overrides only what would otherwise fail, and keeps the name of mpi-sppy's.
"""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from alm_ph.errors import InputError, did_you_mean
from alm_ph.solvers.ph.extensions.extended_ph import ExtendedPH

# isort: split
from mpisppy.extensions import (
    diagnoser,
    fixer,
    phtracker,
    scenario_lp_mps_files,
    slammer,
    w_oscillation,
    xhatbase,
    xhatclosest,
    xhatlooper,
    xhatspecific,
    xhatxbar,
)
from mpisppy.utils.w_utils import wxbarreader, wxbarwriter


@contextmanager
def _plain_names(ph: ExtendedPH) -> Iterator[None]:
    """Call a hedged issue `issue[0,bond]` in every bundle, without its first scenario's name in front."""
    firsts = [ph.scenarios_in(bundle)[0] for bundle in ph.local_scenarios.values()]
    parents = [first._parent for first in firsts]
    for first in firsts:
        first._parent = None
    try:
        yield
    finally:
        for first, parent in zip(firsts, parents, strict=True):
            first._parent = parent


def _new_folder(ph: ExtendedPH, folder: str | Path) -> str:
    """Collective. With minimum sizes, PH runs once for each branch. Later branches get a sub-folder."""

    def choose() -> str:
        later = (Path(folder, f"branch-{number}") for number in itertools.count(2))
        is_taken = Path(folder).is_dir() and any(Path(folder).iterdir())
        chosen = next(path for path in later if not path.exists()) if is_taken else Path(folder)
        chosen.mkdir(parents=True, exist_ok=True)
        return str(chosen)

    return ph.problem.ranks.from_first(choose)


class Diagnoser(diagnoser.Diagnoser):
    def __init__(self, ph: ExtendedPH) -> None:
        """mpi-sppy's constructor exits if the folder exists, even if the first rank has only just made it."""
        xhatbase.XhatBase.__init__(self, ph)
        self.options = ph.options["diagnoser_options"]
        self.dirname = _new_folder(ph, self.options["diagnoser_outdir"])


class Scenario_lp_mps_files(scenario_lp_mps_files.Scenario_lp_mps_files):
    def __init__(self, ph: ExtendedPH) -> None:
        options = ph.options["write_lp_mps_extension_options"]
        self.ph = ph
        self.cfg = options.get("cfg")
        self.dirname = _new_folder(ph, options["write_scenario_lp_mps_files_dir"])


class PHTracker(phtracker.PHTracker):
    def __init__(self, ph: ExtendedPH) -> None:
        super().__init__(ph)
        if self.tracker_options.get("track_reduced_costs"):
            raise InputError("extension_options: track_reduced_costs needs a spoke, and PH runs without any")

    def _get_bounds(self) -> tuple[float, float, None]:
        bracket = self.opt.run.bracket
        return bracket.bound, bracket.objective, None


class Fixer(fixer.Fixer):
    def populate(self, local_scenarios: dict[str, Any]) -> None:
        """An issue without an upper bound cannot be fixed at it."""
        super().populate(local_scenarios)
        for rules in (self.iter0_fixer_tuples, self.fixer_tuples):
            for model, listed in rules.items():
                issues = model._mpisppy_data.nonant_indices.values()
                capped = {id(issue) for issue in issues if issue.has_ub()}
                rules[model] = [(*rule[:4], rule[4] if rule[0] in capped else None) for rule in listed or ()]

    def miditer(self) -> None:
        """mpi-sppy raises if the bundles have different numbers of fixed issues, as later nodes may."""
        try:
            super().miditer()
        except RuntimeError as error:
            if not (self.ph.multistage and str(error).startswith("Variation in fixing")):
                raise


class Slammer(slammer.Slammer):
    def pre_iter0(self) -> None:
        with _plain_names(self.opt):
            super().pre_iter0()
        # mpi-sppy looks for the first bundle's nodes in every bundle, but only the root is in all of them.
        self._directive_of: dict[Any, Any] = {k: v for k, v in self._directive_of.items() if k[0] == "ROOT"}
        if not self._directive_of:
            raise InputError("extension_options: no directive of Slammer lets it fix one of today's issues")


class WOscillationMonitor(w_oscillation.WOscillationMonitor):
    def pre_iter0(self) -> None:
        """As for `Slammer`, only the root works. Later issues are marked as surrogates, which are skipped."""
        record = next(iter(self.opt.local_scenarios.values()))._mpisppy_data
        later = [issue for (node, _), issue in record.nonant_indices.items() if node != "ROOT"]
        record.all_surrogate_nonants.update(later)
        with _plain_names(self.opt):
            super().pre_iter0()
        record.all_surrogate_nonants.clear()


class WXBarReader(wxbarreader.WXBarReader):
    def pre_iter0(self) -> None:
        if not self.not_active:
            with _plain_names(self.PHB):
                super().pre_iter0()


class WXBarWriter(wxbarwriter.WXBarWriter):
    def post_everything(self) -> None:
        if self.active:
            with _plain_names(self.PHB):
                super().post_everything()


class _RecordsValue:
    """An extension that ends by solving with the hedged issues fixed. The result's facts get the value."""

    opt: ExtendedPH
    value_attribute: str

    def post_everything(self) -> None:
        super().post_everything()  # type: ignore[misc]
        if (value := getattr(self, self.value_attribute)) is not None:
            self.opt.run.facts[f"{type(self).__name__}_objective"] = float(value)


class XhatXbar(_RecordsValue, xhatxbar.XhatXbar):
    value_attribute = "_xhat_xbar_obj_final"

    def _fix_nonants_xhat(self) -> None:
        self.opt._save_nonants()
        super()._fix_nonants_xhat()

    def _restore_nonants(self) -> None:
        """mpi-sppy calls this on the extension, but has it only on PH."""
        self.opt._restore_nonants()


class XhatSpecific(_RecordsValue, xhatspecific.XhatSpecific):
    value_attribute = "_xhat_specific_obj_final"

    def __init__(self, ph: ExtendedPH) -> None:
        """A node that is not listed takes the issues of its first bundle."""
        super().__init__(ph)
        through = ph.scenario_names_to_rank
        chosen = self.options["xhat_scenario_dict"]
        place = 'extension_options["xhat_specific_options"]["xhat_scenario_dict"]'
        for node, bundle in chosen.items():
            if node not in through:
                raise InputError(f"{place}: no shared node is called '{node}'; {did_you_mean(node, through)}")
            if bundle not in through[node]:
                hint = did_you_mean(str(bundle), through[node])
                raise InputError(f"{place}: no bundle '{bundle}' passes through {node}; {hint}")
        firsts = {node: next(iter(bundles)) for node, bundles in through.items()}
        self.options["xhat_scenario_dict"] = firsts | chosen


class XhatLooper(_RecordsValue, xhatlooper.XhatLooper):
    value_attribute = "_xhat_looper_obj_final"


class XhatClosest(_RecordsValue, xhatclosest.XhatClosest):
    value_attribute = "_final_xhat_closest_obj"

    def post_iter0(self) -> None:
        """mpi-sppy passes the root of a broadcast as a float, which mpi4py refuses."""
        comm = self.opt.comms["ROOT"]
        lenient = SimpleNamespace(
            size=comm.size, Allreduce=comm.Allreduce, bcast=lambda value, root: comm.bcast(value, int(root))
        )
        self.comms = {"ROOT": lenient}
