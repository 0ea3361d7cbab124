"""The entries of a test set: its instances, and the solvers that are run on them."""

import hashlib
import json
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, Field, StrictBool, StrictInt, StrictStr

from alm_ph.case.values import Name, Number
from alm_ph.errors import InputError
from alm_ph.solvers.ph import PROGRESSIVE_HEDGING
from alm_ph.solvers.run.options import PYTHON_ONLY
from alm_ph.solvers.table import checked_options
from alm_ph.studies.keys import Count, Keys, Positive
from alm_ph.studies.settings import Record, flattened
from alm_ph.studies.solvers.child_solve import as_flags

# Every solver has the study's gap and limits, and a folder of its own.
SET_BY_THE_STUDY = ("gap", "abs_gap", "time_limit", "out", "resume")


def _fit_for_a_file(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,79}", name):
        message = "expected letters, digits, dots and dashes, up to 80, since files are named after it"
        raise ValueError(message)
    return name


class Instance(Keys):
    """A named problem of a test set."""

    name: Annotated[str, AfterValidator(_fit_for_a_file)]
    case: str | None = None  # by default the study's
    changes: dict[str, Any] = Field(default={})
    optimum: Number | None = None  # no run may contradict it
    nodes: str | None = None  # on sampled paths, the checksum of the nodes for which the optimum holds
    time_limit: Positive | None = None  # by default the study's


class Solver(Keys):
    """A named way to solve. Its `options` are the keyword arguments of `alm_ph.solve`."""

    name: Name
    ranks: Annotated[Count, Field(le=4096)] = 1
    options: dict[str, StrictBool | StrictInt | Number | StrictStr] = Field(default={})
    time_limit: Positive | None = None  # applies if it is shorter than the instance's
    max_scenarios: Annotated[StrictInt, Field(ge=1)] | None = None  # a larger instance counts as unsolved

    def check(self) -> None:
        key = f"solver.{self.name}.options"
        for name in self.options:
            if name in (*SET_BY_THE_STUDY, *PYTHON_ONLY):
                raise InputError(f"{key}.{name}: is not for a solver of a study to set; remove it")
        try:
            checked_options(**self.options)
        except InputError as error:
            raise InputError(*(f"{key}: {fault}" for fault in error.faults)) from None

    def flags(self) -> list[str]:
        return as_flags({"ranks": self.ranks, **self.options})

    @property
    def shows_disagreement(self) -> bool:
        """Whether this is default PH without polishing. Polishing would hide how far bundles disagree."""
        return self.options in ({"polish": False}, {"polish": False, "method": PROGRESSIVE_HEDGING.name})


def solve_command(case: str, changes: Mapping[str, Any]) -> str:
    """The command that solves one instance. It still needs --out."""
    assignments = [word for key, value in flattened(changes) for word in ("--set", f"{key}={_toml(value)}")]
    return shlex.join(["alm-ph", "solve", case, *assignments])


def _toml(value: Any) -> str:
    """`value` as one line of TOML, which tomli_w cannot write."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{json.dumps(key)}={_toml(entry)}" for key, entry in value.items()) + "}"
    return f"[{','.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value, default=str)


def nodes_checksum(splits: Sequence[Record]) -> str:
    """Thresholds are rounded, because their last digits differ from one machine to another."""
    rounded = [split | {"threshold": f"{split['threshold']:.6g}"} for split in splits]
    return hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()[:12]
