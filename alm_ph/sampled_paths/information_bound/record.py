"""What the bound found, and its file beside the result."""

import hashlib
import json
import math
from dataclasses import asdict, dataclass, fields
from pathlib import Path

from alm_ph.errors import InputError
from alm_ph.results.result import Result
from alm_ph.sampled_paths.simulation import errors_in_interval

FORMAT = 1
BOUND_FILE = "bound.json"


@dataclass(frozen=True, kw_only=True)
class Bound:
    """The fields of bound.json. No strategy's expected objective is more than `gap` above the plan's.

    `uncapped` names the instruments without a `max_issue`, and `plan_sha256` tells which plan it is for.
    """

    paths: int
    seed: int
    gap: float
    standard_error: float
    basis_point_value: float
    uncapped: list[str]
    plan_sha256: str

    @property
    def margin(self) -> float:
        """The half-width of the gap's 95 % interval."""
        return errors_in_interval(self.paths) * self.standard_error

    def to_json(self) -> bytes:
        content = {"format": FORMAT} | asdict(self)
        return json.dumps(content, indent=2, allow_nan=False, ensure_ascii=False).encode() + b"\n"

    @classmethod
    def beside(cls, result: Result, folder: Path) -> "Bound | None":
        """The bound in the result's `folder`, unless there is none or it was made for another plan."""
        file = folder / BOUND_FILE
        if not file.is_file():
            return None
        try:
            content = json.loads(file.read_bytes())
            if content["format"] != FORMAT:
                raise InputError(f"{file}: format {content['format']} needs a newer alm-ph")
            found = cls(**{field.name: content[field.name] for field in fields(cls)})
            if not math.isfinite(found.gap + found.margin + found.basis_point_value):
                raise ValueError("a figure is not finite")
        except (OSError, ValueError, TypeError, KeyError) as error:
            raise InputError(
                f"{file}: not a bound that alm-ph wrote ({error}); remove it, or run alm-ph bound again"
            ) from None
        return found if found.plan_sha256 == plan_digest(result) else None


def plan_digest(result: Result) -> str:
    """Of all that a bound depends on: the case, the market model, the rules and their amounts."""
    issues = result.plan[["node", "year", "bond", "amount"]].to_numpy().tolist()
    content = [result.case, result.input_sha256, result.policy, result.fixed_first_stage, issues]
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
