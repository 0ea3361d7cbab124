"""Ending the whole job when one rank fails, since MPI would leave the others waiting for ever."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from alm_ph.errors import describe, exit_status
from alm_ph.parallel.ranks import Ranks

SECONDS_TO_AGREE = 1.5
SECONDS_TO_DELIVER = 0.3


@contextmanager
def failing_together(ranks: Ranks) -> Iterator[None]:
    """If all ranks raise, the error propagates. If only some do, it is printed once and the job aborts."""
    if ranks.comm is None:
        yield
        return
    side_channel = ranks.comm.Dup()
    try:
        yield
    except Exception as error:
        if not _all_failed(side_channel):
            _abort(side_channel, error)
        side_channel.Free()
        raise
    side_channel.Free()


def _all_failed(channel: Any) -> bool:
    everyone = channel.Ibarrier()
    deadline = time.monotonic() + SECONDS_TO_AGREE
    while time.monotonic() < deadline:
        if everyone.Test():
            return True
        time.sleep(0.005)
    return False


def _abort(channel: Any, error: Exception) -> None:
    if not _speaks_for_all(channel):
        time.sleep(10 * SECONDS_TO_AGREE)
    print(f"alm-ph: rank {channel.rank}: {describe(error)}", file=sys.stderr, flush=True)
    time.sleep(SECONDS_TO_DELIVER)
    # MPICH would add a line of its own.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    channel.Abort(exit_status(error))


def _speaks_for_all(channel: Any) -> bool:
    """Whether this rank prints the error: the first to fail, or the lowest of those that failed at once."""
    if channel.Iprobe():
        return False
    notices = [channel.isend(None, other) for other in range(channel.size) if other != channel.rank]
    time.sleep(SECONDS_TO_DELIVER)
    for notice in notices:
        notice.Test()
    return not any(channel.Iprobe(source=lower) for lower in range(channel.rank))
