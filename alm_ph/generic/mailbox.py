"""The folder through which mpi-sppy's ranks get their tree, and hand back their iterates."""

import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from alm_ph.arrays import Floats


@dataclass(frozen=True)
class Step:
    """An iteration on one of the hub's ranks, in the solvers' unit."""

    bound: float  # may be infinite
    iterates: list[Floats]  # each holds the issues of that rank's scenarios, as [scenario, decision]


@dataclass(frozen=True)
class Mailbox:
    """Each message is a file, which appears whole by one rename. So no process waits for another."""

    folder: Path

    def put(self, name: str, content: Any) -> None:
        draft = self.folder / f"{name}.draft"
        draft.write_bytes(pickle.dumps(content))
        draft.replace(self.folder / name)

    def get(self, name: str) -> Any:
        return pickle.loads((self.folder / name).read_bytes())

    def put_step(self, number: int, rank: int, step: Step) -> None:
        self.put(f"{number}-{rank}", step)

    def take_steps(self, number: int, ranks: int) -> list[Step]:
        """That iteration from each of the hub's ranks, or nothing until all have sent it."""
        names = [f"{number}-{rank}" for rank in range(ranks)]
        if not all((self.folder / name).exists() for name in names):
            return []
        steps = list(map(self.get, names))
        for name in names:
            (self.folder / name).unlink()
        return steps
