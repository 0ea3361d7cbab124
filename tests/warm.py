"""Processes that have already imported the large libraries, which takes longer than most tests' own work.

Tests of how a process starts, and of signals, use fresh processes instead.
"""

import atexit
import gc
import multiprocessing
import os
import runpy
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from multiprocessing.connection import Client, Connection
from pathlib import Path
from types import SimpleNamespace

# alm_ph is not among them, so each command still imports what it needs, in its own order.
LIBRARIES = [
    "highspy",
    "jinja2",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "matplotlib.backends.backend_svg",
    "matplotlib.figure",
    "openpyxl",
    "pandas",
    "piqp",
    "pydantic.main",
    "pyomo.environ",
    "rich.progress",
    "scipy.stats",
    "typer",
]
PATIENCE = 240
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload([__name__, *LIBRARIES])


def run_forked(arguments, timeout, cwd=None):
    """`python -m alm_ph`, in a fork of a process that has imported `LIBRARIES`."""
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, "stdout"), Path(folder, "stderr")]
        place = cwd or Path.cwd(), dict(os.environ)
        process = FORKS.Process(target=_command, args=(arguments, streams, *place))
        process.start()
        process.join(timeout)
        if process.exitcode is None:
            process.kill()
            raise subprocess.TimeoutExpired(arguments, timeout)
        return subprocess.CompletedProcess(arguments, process.exitcode, *map(Path.read_text, streams))


def _run_line_forked(line, *, timeout, **_):
    assert line[:3] == [sys.executable, "-m", "alm_ph"]
    return run_forked(line[3:], timeout)


subprocess_with_forks = SimpleNamespace(run=_run_line_forked)


def _command(arguments, streams, cwd, env):
    gc.freeze()  # collecting would copy every page that the fork shares
    for number, file in enumerate(streams, 1):
        os.dup2(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_APPEND), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.argv[1:] = arguments
    runpy.run_module("alm_ph", run_name="__main__", alter_sys=True)


class StandingRanks:
    """An MPI job that stays up between tests. Each of its ranks calls `alm_ph.solve` when asked."""

    def __init__(self, launcher, count):
        with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as server:
            server.bind(address := f"{folder}/socket")
            server.listen(count)
            server.settimeout(PATIENCE)
            command = [*launcher, sys.executable, "-P", __file__, address]
            self._job, self._links = subprocess.Popen(command, stdin=subprocess.DEVNULL), []
            atexit.register(self.close)
            self._links += (Connection(server.accept()[0].detach()) for _ in range(count))
        self._links.sort(key=Connection.recv)  # each rank first sends its number

    @property
    def is_up(self):
        return self._job.poll() is None

    def solve(self, *arguments, **options):
        """The first rank's result. Any error ends the job, so that it cannot spoil a later test."""
        try:
            for link in self._links:
                link.send((arguments, options))
            assert all(link.poll(PATIENCE) for link in self._links), "the ranks hang"
            answers = [link.recv() for link in self._links]
            for error in (answer for answer in answers if isinstance(answer, Exception)):
                raise error
        except BaseException:
            self.close()
            raise
        return answers[0]

    def close(self):
        for link in self._links:
            link.close()
        with suppress(subprocess.TimeoutExpired):
            self._job.wait(5)
        self._job.terminate()
        self._job.wait()


def _serve(address):
    from mpi4py import MPI

    import alm_ph

    with Client(address) as link, suppress(EOFError):
        link.send(MPI.COMM_WORLD.rank)
        while True:
            arguments, options = link.recv()
            try:
                link.send(alm_ph.solve(*arguments, **options))
            except alm_ph.AlmError as error:
                link.send(error)


if __name__ == "__main__":
    _serve(sys.argv[1])
