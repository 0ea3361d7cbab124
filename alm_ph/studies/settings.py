"""What every kind of study has: the common keys of its file, a list of runs, and tables made from them."""

from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Self, TypeVar

import pandas as pd
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from alm_ph.case import Case, with_changes
from alm_ph.case.values import Number, Whole
from alm_ph.errors import InputError

FORMAT = 1
MAX_RUNS = 100_000
UNSEEN_PATHS = 131_072

Record = dict[str, Any]
Records = Mapping[str, Record]
Runs = dict[str, Callable[[], Record]]
Tables = dict[str, pd.DataFrame]
# From the study's key to blame, a case's name or file, and changes to it.
CaseLoader = Callable[[str, str, Mapping[str, Any]], Case]
Entry = TypeVar("Entry")


def _distinct(entries: list) -> list:
    if repeated := [entry for place, entry in enumerate(entries) if entry in entries[:place]]:
        raise ValueError(f"{repeated[0]} is listed twice")
    return entries


Count = Annotated[Whole, Field(ge=1, le=MAX_RUNS)]
Positive = Annotated[Number, Field(gt=0)]
Seed = Annotated[Whole, Field(ge=0, le=2**62)]
UnseenPaths = Annotated[Whole, Field(ge=2, le=2**22)]
Branching = Annotated[list[Count], Field(min_length=1)]
Choices = Annotated[list[Entry], Field(min_length=1, max_length=1000), AfterValidator(_distinct)]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Settings(Keys):
    """Runs share nothing, so their figures cannot depend on which process does them, or when."""

    # The columns that tell one of its solves from another.
    named_by: ClassVar[tuple[str, ...]] = ("seed",)
    needs_tree: ClassVar[bool] = False
    has_one_case: ClassVar[bool] = True

    format: Whole = Field(ge=FORMAT, le=FORMAT)
    kind: str
    case: str
    title: str = ""
    changes: dict[str, Any] = {}
    gap: Number = Field(default=1e-4, ge=0)
    abs_gap: Number | None = Field(default=None, ge=0)

    def with_cases(self, load: CaseLoader) -> Self:
        """These settings with any further cases that they name. A study opened from its folder needs none."""
        return self

    def runs(self, case: Case) -> Runs:
        """Each run's work by its name. Raises `InputError` for settings that do not fit the case."""
        raise NotImplementedError

    def tables(self, case: Case, records: Records) -> Tables:
        """Each table by its file's stem. One with the column `status` has a row a solve."""
        raise NotImplementedError

    def faults(self, tables: Tables) -> list[str]:
        """Reasons not to trust those tables."""
        return []

    def cautions(self, tables: Tables) -> list[str]:
        """What else a reader of those tables must know."""
        return []


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML nests a dotted key unless it is quoted; both spellings mean the same change."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def varied(case: Case, changes: Mapping[str, Any], key: str) -> Case:
    """`case` with `changes`, whose faults are blamed on the study's `key`."""
    try:
        return with_changes(case, changes)
    except InputError as error:
        causes = (
            fault.removeprefix(f"{case.name}: ").removesuffix(" (from --set)") for fault in error.faults
        )
        raise InputError(*(f"{key}: {cause}" for cause in causes)) from None


def require_generated(case: Case, key: str) -> None:
    if case.scenarios.file is not None:
        raise InputError(
            f"{key}: needs generated trees or paths, but the case reads the table {case.scenarios.file}"
        )


def seeds(case: Case, first: int | None, trees: int) -> range:
    if trees > 1 or first is not None:
        require_generated(case, "trees" if trees > 1 else "first_seed")
    start = case.scenarios.seed if first is None else first
    return range(start, start + trees)


def with_seed(case: Case, seed: int) -> Case:
    return case if seed == case.scenarios.seed else with_changes(case, {"scenarios.seed": seed})


def branching_label(branching: list[int]) -> str:
    return "x".join(map(str, branching))
