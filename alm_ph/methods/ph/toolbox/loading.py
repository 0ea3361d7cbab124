"""Attaching the user's extensions and rule for rho to PH."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from alm_ph.errors import AlmError, InputError
from alm_ph.methods.ph.core import Extension
from alm_ph.methods.ph.rho_rules import SETTERS
from alm_ph.methods.ph.toolbox.host import ExtendedPH
from alm_ph.methods.ph.toolbox.settings import extensions_of, settings_of
from alm_ph.methods.ph.toolbox.stock import runnable, stock_of
from alm_ph.run.run import Run

# The stock extensions and what they call, as opposed to our code and the user's.
LIBRARIES = ("mpisppy", "pyomo", "numpy", "pandas", "json")


def check_layout(run: Run) -> None:
    """Refuse an extension that knows only two stages, if the bundles share more than today's node."""
    years = run.problem.layout.shared_years
    if years == 1:
        return
    advice = "" if run.problem.shape.is_sampled else ", or a bundle_size that holds a whole year-1 node"
    for extension in run.options.extensions:
        if any(stock.is_two_stage for stock in stock_of(extension).values()):
            raise InputError(
                f"extensions: {extension.__name__} cannot apply: it knows only two stages, and these bundles "
                f"share the nodes of {years} years. Use XhatXbar or XhatSpecific{advice}."
            )


class PHWithExtensions(ExtendedPH):
    """The user's extensions and rule for rho run after the built-in ones."""

    def __init__(self, run: Run, *arguments: Any) -> None:
        super().__init__(run, *arguments)
        settings = settings_of(run.options)
        for key, value in (self.options | {"defaultPHrho": self.typical_rho}).items():
            settings.setdefault(key, value)
        self.options = settings
        extensions = extensions_of(run.options)
        self.extension_sets_rho = any(s.sets_rho for e in extensions for s in stock_of(e).values())
        with _blaming_options():
            self.extobject.extdict |= {e.__name__: runnable(e)(self) for e in extensions}
        if run.options.rho_rule in SETTERS:
            self.extobject.extdict[_KeepsChosenRho.__name__] = _KeepsChosenRho(self)

    def ph_main(self, finalize: bool = True) -> None:
        with _blaming_options():
            super().ph_main(finalize)
        if self.run.status is None:
            self.run.notes.append("An extension ended mpi-sppy's loop before the gap was closed.")
            self.run.must_stop(callback_said_stop=True)


class _KeepsChosenRho(Extension):
    """Restores the checkpoint's rho, if the same rule chose it before the run was resumed."""

    opt: ExtendedPH

    def pre_iter0(self) -> None:
        self._mark = f"rho_rule_{self.opt.run.options.rho_rule}"
        self._saved = self.opt.get("rho")

    def post_iter0(self) -> None:
        if self._mark in self.opt.run.checkpoints.resumed:
            self.opt.set("rho", self._saved)

    def miditer(self) -> None:
        if self.opt._PHIter == 1:
            checkpoints = self.opt.run.checkpoints
            state = self.opt.run.checkpoints.method_state
            checkpoints.method_state = lambda: state() | {self._mark: np.ones(1)}


@contextmanager
def _blaming_options() -> Iterator[None]:
    """Report an error inside a stock extension as a fault of its options. Other errors pass unchanged."""
    try:
        yield
    except (AlmError, MemoryError):
        raise
    except Exception as error:
        culprit = None
        for frame, _ in traceback.walk_tb(error.__traceback__):
            package = frame.f_globals.get("__name__", "").split(".")[0]
            owner = frame.f_locals.get("self")
            if package not in LIBRARIES:
                culprit = None
            elif isinstance(owner, Extension) and stock_of(type(owner)):
                culprit = type(owner).__name__
        if culprit is None:
            raise
        raise InputError(f"extension_options: {culprit} cannot work with its options: {error}") from error
