"""The combinations of solver settings that a comparison tries."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import product
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool

from alm_ph.generic.algorithms import ALGORITHMS
from alm_ph.methods.ph.rho_rules import RHO_RULES, SETTERS
from alm_ph.methods.table import METHODS
from alm_ph.studies.child import as_flags
from alm_ph.studies.settings import Branching, Choices, Count, Keys, Positive

# In a list of rules for rho, this stands for a solve without --rho-rule.
DEFAULT_RULE = "default"
MethodName: Any = Literal[(*METHODS, *ALGORITHMS)]
RuleName: Any = Literal[(DEFAULT_RULE, *RHO_RULES)]


@dataclass(frozen=True)
class Choice:
    """How one run solves its tree. None leaves it to the solver."""

    method: str
    ranks: int = 1
    bundle_size: int | None = None
    rho: float | None = None
    adaptive_rho: bool | None = None
    rho_rule: str | None = None
    polish: bool | None = None

    def flags(self) -> list[str]:
        return as_flags(asdict(self))

    def label(self) -> str:
        parts = [self.method]
        if self.ranks > 1:
            parts.append(f"{self.ranks} ranks")
        if self.bundle_size:
            parts.append(f"bundles of {self.bundle_size}")
        if self.rho:
            parts.append(f"rho {self.rho:g}")
        if self.rho_rule:
            parts.append(f"{self.rho_rule} rule")
        if self.adaptive_rho is False:
            parts.append("fixed")
        if self.adaptive_rho and self.rho:
            parts.append("adaptive")
        return with_polish(", ".join(parts), self.polish)


def with_polish(label: str, polish: bool | None) -> str:
    """Add to a label whether PH was polished. The labels of older stored runs do not say."""
    if polish is None or label.endswith("polish"):
        return label
    return f"{label}, {'with' if polish else 'no'} polish"


class Sweep(Keys):
    """Every combination of these lists. A method ignores the lists that mean nothing to it."""

    methods: Choices[MethodName] = Field(default=list(METHODS))
    branchings: Choices[Branching] | None = None
    ranks: Choices[Annotated[Count, Field(le=4096)]] = Field(default=[1])
    bundle_sizes: Choices[Count] | None = None
    rhos: Choices[Positive] | None = None
    adaptive_rho: Choices[StrictBool] | None = None
    rho_rules: Choices[RuleName] = Field(default=[DEFAULT_RULE])
    polish: Choices[StrictBool] = Field(default=[True])
    time_limit: Positive | None = None
    max_iterations: Count | None = None
    memory_limit_gb: Positive | None = None

    def choices(self) -> Iterator[Choice]:
        optional: list[list] = [
            given or [None] for given in (self.bundle_sizes, self.rhos, self.adaptive_rho)
        ]
        combinations: Iterator = product(self.methods, self.ranks, *optional, self.rho_rules, self.polish)
        for method, ranks, size, rho, adaptive, rule, polish in combinations:
            if method in ALGORITHMS:
                yield Choice(method, ALGORITHMS[method].ranks_for(ranks), rho=rho)
            elif "rho" not in METHODS[method].options:
                yield Choice(method, ranks, size) if METHODS[method].is_parallel else Choice(method)
            elif rule == DEFAULT_RULE:
                adapts = rho is None if adaptive is None else adaptive
                yield Choice(method, ranks, size, rho, adapts, polish=polish)
            else:
                start = None if rule in SETTERS else rho
                yield Choice(method, ranks, size, start, rho_rule=rule, polish=polish)
