"""Names for the array types in signatures, and a setting that makes NumPy quick on blocks."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


@contextmanager
def unbuffered() -> Iterator[None]:
    """Keep NumPy from copying rows of a few thousand numbers into its buffers, which halves its speed."""
    with np.errstate():
        np.setbufsize(512)
        yield
