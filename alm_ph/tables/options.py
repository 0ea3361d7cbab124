"""The settings that settle a table's form where the file itself does not."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, field_validator


class TableOptions(BaseModel):
    """How to read a table. A setting that is left unset is worked out from the file."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    sheet: str | None = None
    encoding: str | None = None
    delimiter: Literal[",", ";", "\t", "|"] | None = None
    decimal: Literal[".", ","] | None = None
    dates: Literal["day-first", "month-first"] | None = None

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, encoding: str | None) -> str | None:
        try:
            if encoding is not None:
                "a".encode(encoding).decode(encoding, "replace")
        except (LookupError, ValueError):
            raise ValueError('expected an encoding such as "utf-8", "cp1252" or "cp1250"') from None
        return encoding


def setting(assignment: str) -> str:
    """The words that tell the user to make one of these settings."""
    return f"set {assignment} beside the key that names this file"
