"""Turning SIGTERM, SIGUSR1 and Ctrl-C into a request to stop at the end of the iteration."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from alm_ph.errors import AlmError

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
# Set for ranks that alm-ph started itself. Launchers differ in which signals they pass on and how soon they
# kill, so the starting process creates this file instead.
STOP_FILE = "ALM_PH_STOP_FILE"
STARTER_ID = "ALM_PH_STARTER_ID"

_received: list[int] = []
_listeners: list[Callable[[], None] | None] = []


class Interrupted(AlmError):
    """A signal came before the work was done."""

    exit_status = 3


def stop_variables(stop_file: Path) -> dict[str, str]:
    """The variables that make a child stop once `stop_file` exists, or once this process is gone."""
    return {STOP_FILE: str(stop_file), STARTER_ID: str(os.getpid())}


def stop_requested() -> bool:
    if _received:
        return True
    return STOP_FILE in os.environ and (Path(os.environ[STOP_FILE]).exists() or _starter_is_gone())


def _starter_is_gone() -> bool:
    try:
        os.kill(int(os.environ[STARTER_ID]), 0)
    except ProcessLookupError:
        return True
    return False


def _note(number: int, _frame: object) -> None:
    _received.append(number)
    for listener in filter(None, _listeners):
        listener()


@contextmanager
def catching_stop_signals(
    listener: Callable[[], None] | None = None, pass_on: bool = False
) -> Iterator[None]:
    """Within this block, a stop signal only makes `stop_requested` true, and calls the `listener`.

    Blocks may be nested, and a request holds until the outermost one ends. Only the main thread gets signals.

    With `pass_on`, the outermost block raises the signal again at its end. Otherwise a script that solves
    in a loop would go on to its next solve.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.signal(number, _note) for number in STOP_SIGNALS}
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.pop()
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if not _listeners:
            pending = [number for number in _received if pass_on and number != signal.SIGUSR1]
            _received.clear()
            if pending:
                signal.raise_signal(pending[0])
