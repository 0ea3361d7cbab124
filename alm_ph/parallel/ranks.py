"""The processes that work on one problem. A single process needs no MPI at all."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeVar

from alm_ph.errors import AlmError

if TYPE_CHECKING:
    import numpy as np
    from mpi4py import MPI

Value = TypeVar("Value")
Array = TypeVar("Array", bound="np.ndarray")


class Ranks:
    """A group of ranks. Its methods are collective: every rank must make the same calls in the same order."""

    def __init__(self, comm: "MPI.Intracomm | None" = None) -> None:
        self.comm = comm if comm is not None and comm.size > 1 else None
        self.index = self.comm.rank if self.comm else 0
        self.count = self.comm.size if self.comm else 1

    @property
    def is_first(self) -> bool:
        return self.index == 0

    def sum(self, part: Array) -> Array:
        if self.comm is None:
            return part
        total = part.copy()
        self.comm.Allreduce(part.copy(), total)
        return total

    def total(self, part: SupportsFloat) -> float:
        """A sum that is bit for bit the same on every rank, so it is safe to branch on."""
        return sum(self.gather_all(float(part)))

    def gather_all(self, part: Value) -> list[Value]:
        return self.comm.allgather(part) if self.comm else [part]

    def gather(self, part: Value) -> list[Value]:
        """Every rank's part on the first rank, and an empty list on the others."""
        return (self.comm.gather(part) or []) if self.comm else [part]

    def scatter(self, parts: Sequence[Any] | None) -> Any:
        """Each rank's entry of the first rank's `parts`."""
        return self.comm.scatter(parts) if self.comm else (parts or [None])[0]

    def exchange(self, parts: Sequence[Value]) -> list[Value]:
        """Send `parts[rank]` to each rank, and get the part that each rank has for this one."""
        return self.comm.alltoall(parts) if self.comm else list(parts)

    def broadcast(self, value: Any) -> Any:
        return self.comm.bcast(value) if self.comm else value

    def stream_to_first(self, chunks: Iterable[bytes], read: Callable[[Iterable[bytes]], None]) -> None:
        """The first rank reads all ranks' chunks in rank order, without ever holding them all."""
        comm = self.comm

        def in_order() -> Iterator[bytes]:
            yield from chunks
            for rank in range(1, self.count):
                while comm and (chunk := comm.recv(source=rank)) is not None:
                    yield chunk

        def read_all() -> None:
            stream = in_order()
            try:
                read(chunk for chunk in stream)
            finally:
                deque(stream, maxlen=0)  # the senders wait until all is taken

        if comm and not self.is_first:
            for chunk in [*chunks, None]:
                comm.send(chunk, dest=0)
        self.on_first(read_all)

    def on_first(self, work: Callable[[], Value]) -> Value | None:
        """Do `work` on the first rank while the others sleep. A foreseen error is raised on every rank."""
        return self.side_by_side(work)

    def from_first(self, work: Callable[[], Value]) -> Value:
        """As `on_first`, but every rank gets the value."""
        return self.broadcast(self.on_first(work))

    def side_by_side(self, *works: Callable[[], Any]) -> Any:
        """As `on_first`, but rank k does `works[k]`. Each rank gets the value of its own work, or None."""
        value = error = None
        if self.index < len(works):
            try:
                value = works[self.index]()
            except (AlmError, OSError) as caught:
                error = caught
        self.wait_asleep()
        for found in self.gather_all(error):
            if found:
                raise found
        return value

    def in_rounds(self, works: Sequence[Callable[[], Value]]) -> Iterator[list[Value]]:
        """Each rank does one of the `works` in each round. Every rank gets a round's values, in order."""
        for start in range(0, len(works), self.count):
            this_round = works[start : start + self.count]
            yield self.gather_all(self.side_by_side(*this_round))[: len(this_round)]

    def wait_asleep(self, seconds: float = 0.002, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Sleep until all ranks arrive. A blocking MPI call would spin on a core that another rank needs."""
        if self.comm:
            request = self.comm.Ibarrier()
            while not request.Test():
                time.sleep(seconds)
                meanwhile()

    @contextmanager
    def first(self, count: int) -> Iterator["Ranks | None"]:
        """The first `count` ranks as a group. The other ranks get None, and sleep until the block ends."""
        if self.comm is None or count >= self.count:
            yield self
            return
        group: Any = self.comm.Split(int(self.index < count), self.index)
        yield Ranks(group) if self.index < count else None
        self.wait_asleep()
        group.Free()
