"""Refusing a solve that clearly cannot fit in memory, before anything large is built."""

import platform
from collections import defaultdict

from alm_ph.case import Case
from alm_ph.errors import InputError
from alm_ph.methods.ef import EXTENSIVE_FORM
from alm_ph.methods.method import Method
from alm_ph.methods.table import METHODS
from alm_ph.parallel.memory import available_bytes
from alm_ph.parallel.ranks import Ranks
from alm_ph.run.layout import Layout
from alm_ph.run.options import Options
from alm_ph.tree import Shape

# The estimates are rough, so one must be this far above the memory at hand to count.
MARGIN = 1.15


def memory_estimate(method: Method, case: Case, shape: Shape) -> float:
    """The peak bytes of a solve on one rank."""
    return method.memory(case, shape.scenarios, method.layout(shape, case.horizon.detailed_years, 1).size)


def require_memory(case: Case, shape: Shape, layout: Layout, options: Options, ranks: Ranks) -> None:
    """Refuse the solve if the ranks of any host together need more memory than it has. Collective."""
    method, needed = METHODS[options.method], 0.0
    if ranks.index < layout.working_ranks:
        scenarios = len(layout.scenarios_of(ranks.index))
        needed = method.memory(case, scenarios, min(layout.size, scenarios))
    for_check = memory_estimate(EXTENSIVE_FORM, case, shape) if options.validate and ranks.is_first else 0.0
    by_host, room = defaultdict[str, float](float), defaultdict[str, float](float)
    for host, need, available in ranks.gather_all((platform.node(), needed + for_check, available_bytes())):
        by_host[host] += need
        room[host] = max(available, room[host])
    host = max(by_host, key=lambda name: by_host[name] / max(room[name], 1))
    if by_host[host] <= MARGIN * room[host]:
        return
    estimates = {name: memory_estimate(other, case, shape) for name, other in METHODS.items()}
    remedies = [
        *["leave out --validate, which builds the extensive form"] * options.validate,
        *(
            f"use --method {name} (about {size / 1e9:,.1f} GB)"
            for name, size in estimates.items()
            if size < estimates[method.name]
        ),
        *["spread the ranks over more hosts"] * method.is_parallel,
        "use fewer scenarios",
    ]
    where = f" on {host}" if len(by_host) > 1 else ""
    raise InputError(
        f"not enough memory: {method.name} needs about {by_host[host] / 1e9:,.1f} GB{where} for "
        f"{shape.scenarios:,} scenarios, and {room[host] / 1e9:,.1f} GB is at hand. You can "
        f"{'; '.join(remedies)}; or try anyway with --no-memory-check."
    )
