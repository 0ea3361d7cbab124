"""What each rank of `alm-ph doctor`'s check runs: it exits 0 only if all ranks can add up their numbers."""

import sys

import numpy as np

from alm_ph.errors import AlmError
from alm_ph.parallel.ranks import Ranks
from alm_ph.parallel.world import launched, world


def ranks_can_talk(ranks: Ranks) -> bool:
    return ranks.count > 1 and ranks.sum(np.array([ranks.index + 1]))[0] == sum(range(ranks.count + 1))


if __name__ == "__main__":
    try:
        sys.exit(0 if ranks_can_talk(world()) else 1)
    except AlmError as error:
        sys.exit(f"alm-ph: {error}" if launched()[1] == 0 else 1)
