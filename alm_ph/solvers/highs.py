"""Setting up HiGHS, and saving a problem that no solver could solve."""

import tempfile
from pathlib import Path

import highspy
import numpy as np

from alm_ph.errors import SolverError

Status = highspy.HighsModelStatus


def new_highs(**options: bool | int | float | str) -> highspy.Highs:
    """Quiet, and serial: these methods use one thread unless told otherwise, and ranks fill the cores.

    `threads` is left alone because HiGHS refuses a value that differs from its first use in the process.
    """
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "parallel": "off", **options}.items():
        highs.setOptionValue(name, value)
    return highs


def indices(count: int) -> np.ndarray:
    return np.arange(count, dtype=np.int32)


def unsolved(highs: highspy.Highs, name: str, outcomes: list[str], folder: Path | None) -> SolverError:
    """Save the problem in `highs` for a post-mortem, and return the error that names the file."""
    folder = folder or Path(tempfile.mkdtemp(prefix="alm-ph-"))
    folder.mkdir(parents=True, exist_ok=True)
    file = folder / f"failed-{name}.mps"
    highs.writeModel(str(file))
    return SolverError(f"no solver could solve {name} ({'; '.join(outcomes)}). It is saved as {file}")
