"""Import this before mpi-sppy, which otherwise prints a banner and a line for each of its steps."""

import contextlib
import io

with contextlib.redirect_stdout(io.StringIO()):
    import mpisppy


def silence_mpisppy() -> None:
    mpisppy.tt_timer.toc = lambda *_, **__: None
