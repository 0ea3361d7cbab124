"""Collecting faults, so that one run names many of them."""

from collections.abc import Iterable

from alm_ph.errors import InputError

MAX_SHOWN = 20


class Faults:
    """The first faults found in one file. A mistake repeated in every row must not fill the screen."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._messages: list[str] = []

    @property
    def is_full(self) -> bool:
        return len(self._messages) > MAX_SHOWN

    def add(self, message: str) -> None:
        if not self.is_full:
            self._messages.append(message)

    def extend(self, messages: Iterable[str]) -> None:
        """Takes no more of `messages` than will be shown."""
        for message in messages:
            if self.is_full:
                break
            self.add(message)

    def raise_any(self) -> None:
        if self._messages:
            more = [f"{self._source}: more faults follow these"] if self.is_full else []
            raise InputError(*self._messages[:MAX_SHOWN], *more)
