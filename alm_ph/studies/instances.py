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
from alm_ph.methods.ph import PROGRESSIVE_HEDGING
from alm_ph.methods.table import checked_options
from alm_ph.run.options import PYTHON_ONLY, flag_of
from alm_ph.studies.settings import Count, Keys, Positive, Record, flattened

# Every solver has the study's gap and limits, and a folder of its own.
SET_BY_THE_STUDY = ("gap", "abs_gap", "time_limit", "out", "resume")
SWITCHED_OFF = {"adaptive_rho": "--fixed-rho", "validate": None}


def _fit_for_a_file(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,79}", name):
        raise ValueError(
            "expected letters, digits, dots and dashes, up to 80, since files are named after it"
        )
    return name


class Instance(Keys):
    """A named problem: `case`, or else the study's, with `changes` to its keys.

    No run may contradict the `optimum`. On sampled paths it holds only for the decision nodes whose
    checksum is `nodes`, since other versions of the libraries may grow others. `time_limit` takes the
    place of the study's.
    """

    name: Annotated[str, AfterValidator(_fit_for_a_file)]
    case: str | None = None
    changes: dict[str, Any] = Field(default={})
    optimum: Number | None = None
    nodes: str | None = None
    time_limit: Positive | None = None


class Solver(Keys):
    """A named way to solve: the `options` of `alm-ph solve`, as Python spells them, on so many `ranks`.

    Its `time_limit` holds where it is shorter than the instance's. It is not run on an instance of more than
    `max_scenarios`, which then counts as unsolved.
    """

    name: Name
    ranks: Annotated[Count, Field(le=4096)] = 1
    options: dict[str, StrictBool | StrictInt | Number | StrictStr] = Field(default={})
    time_limit: Positive | None = None
    max_scenarios: Annotated[StrictInt, Field(ge=1)] | None = None

    def check(self) -> None:
        key = f"solver.{self.name}.options"
        for name in (name for name in self.options if name in (*SET_BY_THE_STUDY, *PYTHON_ONLY)):
            raise InputError(f"{key}.{name}: is not for a solver of a study to set; remove it")
        try:
            checked_options(**self.options)
        except InputError as error:
            raise InputError(*(f"{key}: {fault}" for fault in error.faults)) from None

    def flags(self) -> list[str]:
        def flag(name: str, value: Any) -> str | None:
            if value is False:
                return SWITCHED_OFF.get(name, flag_of(f"no_{name}"))
            return flag_of(name) if value is True else f"{flag_of(name)}={value}"

        return [f"--ranks={self.ranks}", *filter(None, (flag(*option) for option in self.options.items()))]

    @property
    def shows_disagreement(self) -> bool:
        """Whether this is PH with nothing changed but that polishing, which would hide it, is off."""
        method = {"method": PROGRESSIVE_HEDGING.name}
        return method | self.options == method | {"polish": False}


def solve_command(case: str, changes: Mapping[str, Any]) -> str:
    """The command that solves an instance by itself, but for its --out."""
    assignments = [word for key, value in flattened(changes) for word in ("--set", f"{key}={_toml(value)}")]
    return shlex.join(["alm-ph", "solve", case, *assignments])


def _toml(value: Any) -> str:
    """On one line, which tomli_w does not offer."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{json.dumps(key)}={_toml(entry)}" for key, entry in value.items()) + "}"
    return f"[{','.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value, default=str)


def nodes_checksum(splits: Sequence[Record]) -> str:
    """Thresholds are rounded, because their last digits differ from one machine to another."""
    rounded = [split | {"threshold": f"{split['threshold']:.6g}"} for split in splits]
    return hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()[:12]
