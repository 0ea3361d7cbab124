"""A run's time, and whether a signal or the time limit asks it to stop."""

import math
import time

from alm_ph.parallel.signals import stop_requested


class Stopped(Exception):
    """A signal or the time limit came in the middle of a long step."""


class Clock:
    """One rank's own view. Ranks must agree before they stop, which `Run.must_stop` sees to."""

    def __init__(self, time_limit: float | None = None, already: float = 0.0) -> None:
        """`already` seconds have been spent on this run."""
        self._started = time.perf_counter() - already
        self._limit = math.inf if time_limit is None else time_limit
        self.earlier_runs = 0.0

    @property
    def seconds(self) -> float:
        """Of this run and those that it resumes."""
        return self.earlier_runs + time.perf_counter() - self._started

    def seconds_left(self) -> float:
        return self._limit - (time.perf_counter() - self._started)

    def reason_to_stop(self) -> str | None:
        if stop_requested():
            return "interrupted"
        return "time_limit" if self.seconds_left() <= 0 else None

    def check(self) -> None:
        if self.reason_to_stop():
            raise Stopped
