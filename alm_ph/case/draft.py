"""The sound part of a faulty case, so that one fault does not hide the others."""

import pickle
from difflib import get_close_matches
from typing import Any, get_args, get_origin

from pydantic import BaseModel, TypeAdapter, ValidationError

# Where a key is in a case, as pydantic gives it.
Place = tuple[str | int, ...]


class FaultyKeyError(Exception):
    """The key that was asked for is absent or wrong, which has been reported already."""


class Draft:
    """Reads like an instance of `model`, but only the keys of `data` that passed validation."""

    def __init__(self, model: type[BaseModel], data: Any, faults: list[Place]) -> None:
        self._model = model
        self._data = data
        self._faults = faults

    @classmethod
    def of(cls, model: type[BaseModel], data: Any, faults: list[Place]) -> Any:
        """A draft that passes for a `model`."""
        return cls(model, data, faults)

    def __reduce__(self) -> tuple[Any, ...]:
        """A change made from Python can hold any object. The error must reach another process regardless."""
        try:
            pickle.dumps(self._data)
        except (pickle.PicklingError, TypeError, AttributeError):
            return Draft, (self._model, None, [])
        return Draft, (self._model, self._data, self._faults)

    def __getattr__(self, key: str) -> Any:
        if key.startswith("__") or key in ("_model", "_data", "_faults"):
            raise AttributeError(key)
        if key not in self._model.model_fields:
            # A property or a method, which then reads the draft's keys.
            return getattr(self._model, key).__get__(self)
        if not isinstance(self._data, dict) or (key,) in self._faults:
            raise FaultyKeyError
        field = self._model.model_fields[key]
        if key not in self._data:
            # A key that is absent beside a misspelling of it has not been left to its default.
            unknown = [str(place[0]) for place in self._faults if len(place) == 1]
            if get_close_matches(key, set(unknown) - self._model.model_fields.keys()):
                raise FaultyKeyError
            return field.default
        value = self._data[key]
        below = _below(self._faults, key)
        is_list = get_origin(field.annotation) is list
        kind = get_args(field.annotation)[0] if is_list else field.annotation
        if not (isinstance(kind, type) and issubclass(kind, BaseModel)):
            if below:
                raise FaultyKeyError
            try:
                return TypeAdapter(field.rebuild_annotation()).validate_python(value)
            except ValidationError:
                raise FaultyKeyError from None
        if is_list:
            return [Draft(kind, entry, _below(below, index)) for index, entry in enumerate(value)]
        return Draft(kind, value, below)


def _below(faults: list[Place], part: str | int) -> list[Place]:
    return [location[1:] for location in faults if location[:1] == (part,)]
