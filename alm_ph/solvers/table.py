"""The table of methods, and the check that a solve's options suit its method."""

from typing import Any

from alm_ph.errors import InputError, did_you_mean
from alm_ph.solvers.ef import EXTENSIVE_FORM
from alm_ph.solvers.lshaped import L_SHAPED
from alm_ph.solvers.method import Method
from alm_ph.solvers.ph import PROGRESSIVE_HEDGING
from alm_ph.solvers.run.options import Options, flag_of

METHODS = {method.name: method for method in (PROGRESSIVE_HEDGING, EXTENSIVE_FORM, L_SHAPED)}


def method_named(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"--method: unknown method '{name}'; {did_you_mean(str(name), METHODS)}")
    return METHODS[name]


def checked_options(**keywords: Any) -> Options:
    """The options of a solve. One that its method would ignore is refused."""
    options = Options.from_keywords(keywords)
    method, faults = method_named(options.method), []
    for name in dict.fromkeys(name for other in METHODS.values() for name in other.options):
        if name not in method.options and getattr(options, name) not in (None, False, (), [], {}):
            takers = [other.name for other in METHODS.values() if name in other.options]
            faults.append(
                f"{flag_of(name)}: applies to {' and '.join(takers)}, not to {method.name}; "
                f"use {' or '.join(takers)}, or leave it out"
            )
    if faults:
        raise InputError(*faults)
    method.check(options)
    return options
