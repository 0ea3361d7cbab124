"""What a simulation found."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

FORMAT = 1
SUMMARY, ISSUES = "simulation.json", "issues.csv"
PLAN, SHORT_ONLY, FIXED_PLAN = "the plan", "short debt only", "the best fixed plan"
# The standard errors on each side of a 95 % interval.
Z_95 = 1.959964


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """A plan's value on unseen paths, with the fields of simulation.json.

    `strategies` has a dict for each strategy by name. Its `gain` is the plan's lead over it, whose standard
    error is small because both meet the same paths. A gain divided by `basis_point_value` is in basis points
    a year of the plan's average debt.
    """

    paths: int
    objective: float
    standard_error: float
    short_only_objective: float
    promised: float
    source: str
    strategies: dict[str, dict[str, float]]
    basis_point_value: float = 0.0
    notes: list[str] = field(default_factory=list)
    # On the first rank of a solve, the tables that its result gets from these paths.
    _tables: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)

    @property
    def interval(self) -> tuple[float, float]:
        """The 95 % interval of `objective`."""
        return self.objective - Z_95 * self.standard_error, self.objective + Z_95 * self.standard_error

    def verdict(self) -> str:
        """One sentence on whether the plan beats short debt alone."""
        short = self.strategies[SHORT_ONLY]
        if abs(short["gain"]) <= Z_95 * short["gain_standard_error"]:
            return "The plan's gain over short debt alone cannot be told from 0."
        outcome = "better" if short["gain"] > 0 else "worse"
        return f"The plan does {outcome} than short debt alone, beyond the interval."

    def as_dict(self) -> dict[str, Any]:
        content = {"format": FORMAT} | asdict(self)
        return content | {"tables": tables} if (tables := content.pop("_tables")) else content

    def to_json(self) -> bytes:
        return json.dumps(self.as_dict(), indent=2, allow_nan=False, ensure_ascii=False).encode() + b"\n"

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Simulation":
        return cls(**{name: content[name] for name in cls.__dataclass_fields__ if name in content})
